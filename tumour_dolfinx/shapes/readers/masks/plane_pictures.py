"""The values of a plane picture, after its colours, its transparency and any frame."""

import re
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...contents import Labels, Request, Unusable
from ..naming import listed, several
from .census import FEW_LABELS, grey
from .cutout import box_round
from .image import Values
from .scalars import grey_values

_SAME_COLOUR = 48  # of 255: so far JPEG may move a colour
_THIN_FRAME = 0.05  # of the picture


def picture_values(
    pixels: np.ndarray, request: Request, *, palette: np.ndarray | None = None, lossy: bool = False
) -> Values:
    """`pixels` has rows, columns and perhaps channels. `palette` has the colour of each value."""
    if request.as_map:
        return Values(lambda: [grey_values(pixels if palette is None else palette[pixels]).T])
    labels, picked = request.labels, ""
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(1 if 1 in labels else 255)
    if any(isinstance(label, str) for label in labels):
        coloured = pixels if palette is None else palette[pixels]
        pixels, picked = _of_colours(_channels(coloured), colour_codes(labels), lossy)
        labels = (255,)
    elif pixels.ndim == 3:
        pixels = _one_channel(_channels(pixels), labels, lossy)
    plane = _unframed(pixels, labels, request).T
    values = Values(lambda: [plane], labels, picked=picked, either_tone=True, lossy=lossy)
    if palette is not None and not picked and len(palette) <= 256:
        values = replace(values, names=dict(enumerate(map(_hex, packed(palette).tolist()))))
    return values


def colour_codes(labels: Labels) -> tuple[int, ...]:
    for label in labels:
        if not (isinstance(label, str) and re.fullmatch(r"#([0-9a-fA-F]{3}){1,2}", label)):
            raise Unusable(
                f"has no names, so shape.label = {label!r} does not apply. Give values, or else "
                'colours such as "#ff0000".'
            )
    digits = [str(label)[1:] for label in labels]
    return tuple(int(d if len(d) == 6 else "".join(2 * c for c in d), 16) for d in digits)


def packed(rgb: np.ndarray) -> np.ndarray:
    """Each colour as the number 0xRRGGBB."""
    red, green, blue = (_bytes(rgb[..., channel]).astype(np.int32) for channel in range(3))
    return red << 16 | green << 8 | blue


def _bytes(values: np.ndarray) -> np.ndarray:
    if values.dtype == np.uint8:
        return values
    top = 1 if values.dtype.kind == "f" and values.max() <= 1 else 255
    return np.rint(values * (255 / (65535 if values.max() > 255 else top))).astype(np.uint8)


def _hex(code: int) -> str:
    return f"#{code:06x}"


def _rgb(codes: np.ndarray) -> np.ndarray:
    return np.stack([codes >> 16, codes >> 8 & 255, codes & 255], axis=-1).astype(np.float32)


def _channels(pixels: np.ndarray) -> np.ndarray:
    """Red, green and blue, and alpha if any pixel is wholly transparent."""
    pixels = _bytes(np.atleast_3d(pixels))
    if pixels.shape[2] < 3:
        pixels = pixels[..., [0, 0, 0, 1][: pixels.shape[2] + 2]]
    return pixels[..., :4] if pixels.shape[2] > 3 and pixels[..., 3].min() == 0 else pixels[..., :3]


def _main_colours(codes: np.ndarray, lossy: bool) -> tuple[np.ndarray, bool]:
    """The colours that were painted, the commonest first, and whether there are no others."""
    distinct, counts = np.unique(codes, return_counts=True)
    is_level = (codes[1:, 1:] == codes[1:, :-1]) & (codes[1:, 1:] == codes[:-1, 1:])
    level, level_counts = np.unique(codes[1:, 1:][is_level], return_counts=True)
    if len(distinct) <= 3 or (not lossy and len(level) >= 0.8 * len(distinct)):
        return distinct[np.argsort(-counts, kind="stable")], True
    # Blends along an edge, and the noise of JPEG, are seldom level.
    main: list[int] = []
    for index in np.argsort(-level_counts, kind="stable")[:1000]:
        gaps = np.abs(_rgb(np.array(main, dtype=int)) - _rgb(level[index])).max(axis=1)
        if (gaps > _SAME_COLOUR).all() and level_counts[index] >= (20 if lossy else 4):
            main.append(level[index])
    # A small region in a JPEG is nowhere level, but it is wider than an edge.
    while 0 < len(main) <= FEW_LABELS:
        is_far = _nearest(codes, np.array(main))[1] > 1.5 * _SAME_COLOUR
        core = codes[ndimage.binary_erosion(is_far, iterations=4)]
        if len(core) == 0:
            break
        rough, counts = np.unique(core & 0xE0E0E0, return_counts=True)
        alike = core[core & 0xE0E0E0 == rough[counts.argmax()]]
        main.append(int(packed(np.median(_rgb(alike), axis=0).astype(np.uint8))))
    return np.array(main, dtype=int), False


def _nearest(codes: np.ndarray, main: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel the nearest main colour, and how far that is."""
    distinct, which = np.unique(codes, return_inverse=True)
    gaps = np.array([np.linalg.norm(_rgb(distinct) - colour, axis=1) for colour in _rgb(main)])
    return main[gaps.argmin(axis=0)][which], gaps.min(axis=0)[which]


def _painted(channels: np.ndarray, lossy: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """The main colour of each pixel, those colours, and whether the picture has no others."""
    codes = packed(channels)
    main, is_exact = _main_colours(codes, lossy)
    if is_exact:
        return codes, main, True
    if 2 <= len(main) <= FEW_LABELS:
        nearest, gaps = _nearest(codes, main)
        if np.mean(gaps > _SAME_COLOUR) < 0.1:
            return nearest, main, False
    raise grey(str(len(np.unique(codes))))


def _of_colours(
    channels: np.ndarray, wanted: tuple[int, ...], lossy: bool
) -> tuple[np.ndarray, str]:
    codes, main, is_exact = _painted(channels, lossy)
    shown = np.ones(codes.shape, dtype=bool)
    if channels.shape[2] == 4:
        shown = channels[..., 3] > channels[..., 3].max() // 2
        main = main[np.isin(main, codes[shown])]
    nearest, gaps = _nearest(np.array(wanted), main)
    if gaps.max() > (0 if is_exact else _SAME_COLOUR):
        raise Unusable(
            f'has no pixel with shape.label = "{_hex(wanted[gaps.argmax()])}". '
            f"Its colours: {listed(_quoted(main))}."
        )
    inside = np.isin(codes, nearest) & shown
    if not is_exact and len(main) > 2:  # a blend of two other colours may be nearest to this one
        inside = ndimage.binary_propagation(ndimage.binary_erosion(inside), mask=inside)
    return inside * np.uint8(255), f"the colour {listed(_quoted(nearest))}"


def _quoted(codes: np.ndarray) -> list[str]:
    return [f'"{_hex(code)}"' for code in codes.tolist()]


def _one_channel(channels: np.ndarray, labels: Labels, lossy: bool) -> np.ndarray:
    """The opacity of a shape on a transparent ground, which may even be black. Else brightness."""
    if channels.shape[2] == 4:
        if not labels:
            _refuse_separate_colours(channels)
        return channels[..., 3]
    brightness = _brightness(channels)
    if labels or _are_shades(channels, brightness):
        return brightness
    codes, main, _ = _painted(channels, lossy)
    if len(main) > 2:
        raise several(_quoted(main), "colour")
    # Two colours may be equally bright.
    tones = _brightness(_rgb(main).astype(np.uint8)).astype(int)
    if np.ptp(tones) == 0 and len(main) == 2:
        tones[1] ^= 1
    return np.where(codes == main[0], tones[0], tones[-1]).astype(np.uint8)


def _are_shades(channels: np.ndarray, brightness: np.ndarray) -> bool:
    """Whether all is grey, or a blend of two colours that brightness tells apart."""
    if (channels == channels[..., :1]).all():
        return True
    colours = _rgb(np.unique(packed(channels)))
    colours -= colours.mean(axis=0)
    line = np.linalg.eigh(colours.T @ colours)[1][:, -1]
    is_straight = np.abs(colours - np.outer(colours @ line, line)).max() < 4
    return bool(is_straight and len(colours) > FEW_LABELS and np.ptp(brightness) > 32)


def _refuse_separate_colours(channels: np.ndarray) -> None:
    """A fill and its stroke, or a photograph that was cut out, are one shape. Two blots are not."""
    parts, count = ndimage.label(channels[..., 3] > channels[..., 3].max() // 2)
    if count > 1:
        own = ndimage.median(packed(channels), parts, np.arange(1, count + 1))
        colours = np.unique(np.asarray(own).astype(int))
        if np.ptp(_rgb(colours), axis=0).max() > _SAME_COLOUR:
            raise several(_quoted(colours), "colour")


def _brightness(rgb: np.ndarray) -> np.ndarray:
    """The luma of ITU-R 601, rounded as by Pillow."""
    weighted = sum(rgb[..., i] * np.int32(w) for i, w in enumerate((19595, 38470, 7471)))
    return (np.asarray(weighted) + 0x8000 >> 16).astype(np.uint8)


def _unframed(pixels: np.ndarray, labels: Labels, request: Request) -> np.ndarray:
    """A screenshot or a figure may have a frame in the tumour's own tone. Paint it over."""
    if pixels.dtype.kind not in "iuf":
        return pixels
    half = (float(pixels.min()) + float(pixels.max())) / 2
    is_light = pixels[0, 0] > half
    ground = (pixels > half) != is_light
    if not ground.any():
        return pixels
    box = box_round(ground)
    within = ground[box]
    widths = np.array([(s.start, n - s.stop) for s, n in zip(box, pixels.shape, strict=True)])
    is_ringed = np.r_[within[0], within[-1], within[:, 0], within[:, -1]].mean() > 0.99
    if not is_ringed or widths.min() == 0 or not ndimage.binary_erosion(~within).any():
        return pixels
    frame, inner = pixels[0, 0], pixels[box][0, within.shape[1] // 2]
    if labels and not all(abs(float(label) - frame) < abs(half - frame) / 2 for label in labels):
        return pixels
    is_frame = bool(labels) or widths.max() <= max(_THIN_FRAME * min(pixels.shape), 1)
    if labels:
        request.notes.append("the frame round the picture was left out")
    else:
        request.doubts.append(
            "it holds either a shape within a frame, or a rectangle with a hole, and the "
            f"{'shape' if is_frame else 'rectangle'} was taken. Settle it with shape.label: "
            f"{frame:g} is the shape, and {inner:g} the rectangle"
        )
    return np.pad(pixels[box], widths, constant_values=inner) if is_frame else pixels
