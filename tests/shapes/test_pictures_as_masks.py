"""Which pixels are the tumour: stacks, calibrations, colours, frames and soft edges."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scan_files import write_scan
from scipy import ndimage
from shape_files import balls, read

import tumour_dolfinx as td

pytestmark = pytest.mark.usefixtures("in_process")

DISK, SPOT = balls((90, 120), ((40, 70), 28)), balls((90, 120), ((65, 20), 10))
BALL = balls((20, 26, 30), ((9, 12, 16), 7.3))  # slices, rows, columns
RADIUS = np.linalg.norm(np.indices((40, 40, 40)) - 19.3, axis=0)


def picture(path, pixels, **options):
    Image.fromarray(np.uint8(pixels)).save(path, **options)
    return path


def tiff(path, pixels, **options):
    tifffile.imwrite(path, pixels, **options)
    return path


def assert_is_the_disk(found, error=1e-9):
    assert found.volume == pytest.approx(DISK.sum(), rel=error)
    assert found.centre == pytest.approx([70, 40], abs=0.1)


def test_white_is_zero_has_its_stored_values(tmp_path):
    path = tiff(tmp_path / "a.tif", 255 * DISK, photometric="miniswhite")
    assert_is_the_disk(read(path, label=255))
    assert_is_the_disk(read(tiff(tmp_path / "b.tif", DISK > 0)))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turned_tiff_lies_as_a_viewer_shows_it(tmp_path, orientation):
    path = tiff(tmp_path / "a.tif", DISK, extratags=[(274, "H", 1, orientation)], compression="lzw")
    shown = np.argwhere(np.asarray(Image.open(path))).mean(axis=0)[::-1]
    assert read(path).centre == pytest.approx(shown)


def test_a_border_of_both_tones_gives_a_warning(tmp_path):
    dark = np.zeros_like(DISK)
    dark[20:, 3:-3] = 1
    path = picture(tmp_path / "a.png", 255 - 255 * dark)
    assert "shape.label" in read(path).warnings
    assert (read(path, label=0).volume, read(path, label=0).warnings) == (dark.sum(), "")


@pytest.mark.parametrize("tone", [0, 255])
def test_a_frame_is_not_the_tumour(tmp_path, tone):
    pixels = np.where(np.pad(DISK[2:-2, 2:-2], 2, constant_values=1), tone, 255 - tone)
    assert_is_the_disk(found := read(picture(tmp_path / "a.png", pixels)))
    assert "shape.label" in found.warnings
    assert_is_the_disk(read(tmp_path / "a.png", label=tone))
    assert read(tmp_path / "a.png", label=255 - tone).volume == 86 * 116


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "palette.png", "clear.png", "a.tif"])
def test_colours_are_chosen_and_never_joined(tmp_path, name):
    colours = DISK[..., None] * np.uint8([255, 0, 0, 255]) + SPOT[..., None] * np.uint8(
        [0, 130, 0, 255]
    )
    image = Image.fromarray(colours if "clear" in name else colours[..., :3])
    (image.quantize(3) if "palette" in name else image).save(path := tmp_path / name)
    with pytest.raises(td.InputError, match=r"several.*#f[ef]000.*shape\.label"):
        td.read_shape(path)
    assert_is_the_disk(read(path, label="#FF0000"), 0.02 if ".jpg" in name else 1e-9)
    assert read(path, label=["#f00", "#008200"]).parts == 2
    with pytest.raises(td.InputError, match=r'no pixel with shape\.label = "#0000ff"'):
        td.read_shape(path, label="#0000ff")


def test_two_colours_that_are_equally_bright(tmp_path):
    pixels = np.where(DISK[..., None], [255, 0, 0], [0, 130, 0])
    assert_is_the_disk(read(picture(tmp_path / "a.png", pixels)))


@pytest.mark.parametrize("quality", [30, 75, 95])
@pytest.mark.parametrize(("tumour", "ground"), [(255, 0), (40, 200), ([250, 20, 20], [255] * 3)])
def test_a_mask_that_was_saved_as_jpeg(tmp_path, quality, tumour, ground):
    pixels = np.where(DISK[..., None], tumour, ground).squeeze()
    assert_is_the_disk(read(picture(tmp_path / "a.jpg", pixels, quality=quality)), 0.01)
    Image.open(tmp_path / "a.jpg").save(tmp_path / "a.png")
    assert_is_the_disk(read(tmp_path / "a.png"), 0.01)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_plane_picture_stays_in_pixels_unless_asked(tmp_path, name):
    options = {"imagej": True, "resolution": (2, 0.5), "metadata": {"unit": "micron"}}
    if "ome" in name:
        sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 2000, "PhysicalSizeYUnit": "nm"}
        options = {"metadata": sizes}
    assert_is_the_disk(found := read(path := tiff(tmp_path / name, DISK, **options)))
    assert "shape.spacing" in found.warnings
    found = read(path, spacing="file")
    assert (*found.centre, found.space.unit, found.warnings) == pytest.approx([35, 80, "µm", ""])
    assert read(path, spacing=[3, 1]).centre == pytest.approx([210, 40])


def test_a_resolution_for_printing_is_no_calibration(tmp_path):
    for name in "a.png", "a.tif":
        with pytest.raises(td.InputError, match="no calibration"):
            td.read_shape(picture(tmp_path / name, DISK, dpi=(72, 72)), spacing="file")


def one_by_one(path, stack):
    for rows in stack:
        tifffile.imwrite(path, rows, append=True)


def by_pillow(path, stack):
    first, *rest = map(Image.fromarray, stack)
    first.save(path, save_all=True, append_images=rest, compression="packbits")


STACKS = {
    "plain": tiff,
    "one by one": one_by_one,
    "pillow": by_pillow,
    "dark on light": lambda p, stack: tiff(p, 255 - 255 * stack),
    "tiles": lambda p, stack: tiff(p, stack, tile=(16, 16, 16), volumetric=True, bigtiff=True),
    "colours": lambda p, stack: tiff(p, stack[..., None] * np.uint8([9, 200, 0])),
    "one description": lambda p, stack: tiff(
        p, np.uint16(stack), imagej=True, truncate=True, byteorder=">", metadata={"axes": "ZYX"}
    ),
}


@pytest.mark.parametrize("kind", STACKS)
def test_a_stack_without_a_calibration(tmp_path, kind):
    STACKS[kind](path := tmp_path / "a.tif", BALL)
    assert "shape.spacing" in read(path).warnings
    found = read(path, spacing=[1, 2, 3])
    assert (found.volume, *found.centre) == pytest.approx([6 * BALL.sum(), 16, 24, 27])
    whole = path.read_bytes()
    path.write_bytes(whole[: int(0.6 * len(whole))])
    with pytest.raises(td.InputError, match="truncated"):
        td.read_shape(path)


def test_times_and_channels_are_not_taken_for_slices(tmp_path):
    path = tiff(tmp_path / "a.tif", BALL, imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(td.InputError, match=r"called frames.*shape\.spacing"):
        td.read_shape(path)
    assert read(path, spacing=[1, 1, 1]).volume == BALL.sum()
    tiff(path, np.stack([BALL, BALL], 1), imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(td.InputError, match="several images"):
        td.read_shape(path, spacing=[1, 1, 1])


def test_slices_that_tifffile_calls_channels_or_colours(tmp_path):
    found = read(tiff(tmp_path / "a.tif", BALL, imagej=True, metadata={"spacing": 2}))
    assert (found.volume, "shape.spacing" in found.warnings) == (2 * BALL.sum(), True)
    path = tiff(tmp_path / "b.tif", BALL[8:12], photometric="rgb", planarconfig="separate")
    assert "shape.spacing" in read(path).warnings
    assert read(path, spacing=[1, 1, 1]).volume == BALL[8:12].sum()


def test_a_pyramid_is_read_at_its_full_size(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(DISK)
        file.write(DISK[::2, ::2], subfiletype=1)
    assert_is_the_disk(read(tmp_path / "a.tif"))


def scan(folder, values, **keys):
    return read(write_scan(folder / "a.nii", values, np.eye(4)), **keys)


SOFT = {
    "sharp probability": np.float32(1 / (1 + np.exp(2 * (RADIUS - 12)))),
    "vague probability": np.float32(1 / (1 + np.exp((RADIUS - 12) / 2))),
    "bytes": np.uint8(255 / (1 + np.exp(RADIUS - 12))),
    "linear": ndimage.shift(np.float32(RADIUS < 12), (0.3, 0.4, 0.2), order=1),
    "half a voxel": ndimage.shift(np.float32(RADIUS < 12), (0.5, 0, 0), order=1),
    "cubic": ndimage.shift(np.float32(255 * (RADIUS < 12)), (0.3, 0.4, 0.2), order=3),
}


@pytest.mark.parametrize("kind", SOFT)
def test_a_soft_edge_is_cut_at_half(tmp_path, kind):
    found = scan(tmp_path, SOFT[kind])
    assert (found.volume, found.parts) == (pytest.approx(4 / 3 * np.pi * 12**3, rel=0.01), 1)
    assert "cut at half" in found.notes


def test_a_map_that_is_nowhere_probable_gives_a_warning(tmp_path):
    assert "no map of probabilities" in scan(tmp_path, 0.4 * SOFT["sharp probability"]).warnings


def test_labels_that_are_nearly_whole_or_were_blended(tmp_path):
    labels = np.float32(RADIUS < 12) + (RADIUS < 7)
    noise = np.random.default_rng(0).normal(0, 0.004, labels.shape)
    assert scan(tmp_path, labels + noise, label=2).volume == (RADIUS < 7).sum()
    blended = ndimage.shift(labels, (0.3, 0.4, 0.2), order=1)
    found = scan(tmp_path, blended, label=[1, 2])
    assert found.volume == pytest.approx((RADIUS < 12).sum(), rel=0.01)
    assert "blended" in found.warnings
    with pytest.raises(td.InputError, match="several labels"):
        scan(tmp_path, blended)


def test_tissues_and_many_labels_are_no_soft_edge(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.03, RADIUS.shape)
    for tissue in 0.3, 0.5, 0.7:
        with pytest.raises(td.InputError, match="grey-value"):
            scan(tmp_path, np.abs(tissue * (RADIUS < 17) + (1 - tissue) * (RADIUS < 6) + noise))
    cells = ndimage.label(np.tile(balls((12, 12), ((6, 6), 4.5)), (12, 12)))[0]
    with pytest.raises(td.InputError, match="several labels"):
        td.read_shape(picture(tmp_path / "cells.png", cells))
    assert read(tmp_path / "cells.png", label=144).volume == (cells == 144).sum()
