"""PNG and JPEG. x is the column and y the row, as in an image viewer."""

from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps, UnidentifiedImageError

from ...contents import Request, Unusable
from ...space import Space
from ..limits import MOST_PIXELS, check_claim
from .image import Grid, Image, Values
from .plane_pictures import picture_values

_ORIENTATION = 0x0112


def open_picture(path: Path, request: Request) -> Image:
    with _opened(path) as picture:
        check_claim(picture.width * picture.height, "pixels", MOST_PIXELS)
        is_jpeg, dpi = picture.format != "PNG", picture.info.get("dpi")
        order = -1 if is_jpeg and picture.getexif().get(_ORIENTATION, 1) > 4 else 1
        grid = picture_grid(picture.size[::order], *calibration_of_print(dpi and dpi[::order]))

    def values() -> Values:
        with _opened(path) as picture:
            if not is_jpeg and getattr(picture, "n_frames", 1) > 1:
                raise Unusable("is an animation. Save one picture, or save the stack as TIFF.")
            shown = ImageOps.exif_transpose(picture) if is_jpeg else picture
            palette = np.reshape(shown.getpalette() or (), (-1, 3)).astype(np.uint8)
            pixels = np.asarray(shown if len(shown.getbands()) == 1 else shown.convert("RGBA"))
        if not is_jpeg:
            with _opened(path) as picture:
                picture.verify()  # decoding skips the checksums
        return picture_values(
            pixels, request, palette=palette if shown.mode == "P" else None, lossy=is_jpeg
        )

    return Image(grid, values)


def picture_grid(
    shape: tuple[int, ...],
    sizes: tuple[float, ...] | None,
    unit: str | None,
    doubt: str | None = None,
) -> Grid:
    if sizes is None or not all(0 < size < np.inf for size in sizes):
        sizes, unit, doubt = (1.0,) * len(shape), None, "it gives no size for its voxels"
    return Grid(shape, np.zeros(len(shape)), np.diag(sizes), Space(unit), doubt, is_picture=True)


def calibration_of_print(dpi: tuple[float, float] | None) -> tuple[tuple[float, ...] | None, str]:
    """The size of a pixel. Programs write these few resolutions whatever a picture shows."""
    if (
        not dpi
        or min(dpi) <= 0
        or (dpi[0] == dpi[1] and round(dpi[0]) in (1, 72, 96, 100, 150, 300))
    ):
        return None, "mm"
    return (25.4 / float(dpi[0]), 25.4 / float(dpi[1])), "mm"


def _opened(path: Path) -> Pillow.Image:
    Pillow.MAX_IMAGE_PIXELS = None  # the limit is checked here, to name it
    try:
        return Pillow.open(path, formats=["PNG", "JPEG"])
    except UnidentifiedImageError:
        raise Unusable("is not a PNG or JPEG picture, or is truncated.") from None
