"""Contours and frames as clinics' programs write them: repeated, sparse, uneven or compressed."""

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from scan_files import circle, compressed, item, saved, segmentation, structures, write_series
from scipy.spatial.transform import Rotation
from shape_files import balls, read

import tumour_dolfinx as td
from tumour_dolfinx.shapes.contents import Request
from tumour_dolfinx.shapes.readers import read_map
from tumour_dolfinx.shapes.readers.masks import dicom_structures

pytestmark = pytest.mark.usefixtures("in_process")

TURN = Rotation.from_rotvec([0.3, -0.9, 0.2]).as_matrix()
LENS = 2 * 100 * np.arccos(0.3) - 3 * np.sqrt(364)  # that two circles of radius 10 share, 6 apart
RING = [*circle(10, 0), circle(10, 0)[0], *circle(4, 0)[[0, *range(99, -1, -1)]]]


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr(dicom_structures, "_PIXELS", 90)


def traced(tmp_path, loops, **attributes):
    return read(saved(structures({"a": loops}, **attributes), tmp_path / "a.dcm"), cavities="keep")


PLANES = {  # the contours of one plane, their area, and a word that is said
    "repeated": ([circle(10, 0), circle(10, 0)[::-1]], np.pi * 100, "repeated"),
    "traced twice": ([np.tile(circle(10, 0), (2, 1))], np.pi * 100, ""),
    "overlapping": ([circle(10, 0), circle(10, 0, 6)], np.pi * 200 - LENS, "joined"),
    "hole in both": (
        [circle(10, 0), circle(10, 0, 6), circle(4, 0, 3)],
        np.pi * 184 - LENS,
        "hole",
    ),
    "repeated ring": (2 * [circle(10, 0), circle(4, 0)], np.pi * 84, "hole"),
    "island": ([circle(3, 0), circle(10, 0), circle(6, 0)], np.pi * 73, "hole"),
    "two holes": ([circle(20, 0), circle(10, 0), circle(10, 0, 6)], np.pi * 200 + LENS, "hole"),
    "keyhole": ([np.array(RING)], np.pi * 84, ""),
}


@pytest.mark.parametrize("name", PLANES)
def test_the_contours_of_a_tilted_plane_are_combined(tmp_path, name):
    loops, area, word = PLANES[name]
    found = traced(tmp_path, [np.add(loop, [0, 0, z]) @ TURN for z in (0, 2) for loop in loops])
    assert found.volume == pytest.approx(4 * area, rel=0.01)
    assert word in found.notes


def test_a_thin_ring_gives_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(dicom_structures, "_PIXELS", 256)
    found = traced(tmp_path, [circle(r, z) for z in (0, 2) for r in (10, 9)])
    assert found.volume == pytest.approx(4 * np.pi * 19, rel=0.01)
    assert "drawn twice" in found.warnings


def test_contours_cancel_only_where_the_file_says_so(tmp_path):
    loops = [circle(10, z, x) for z in (0, 2) for x in (0, 6)]
    found = traced(tmp_path, loops, ContourGeometricType="CLOSEDPLANAR_XOR")
    assert (found.volume, found.warnings) == (pytest.approx(8 * (np.pi * 100 - LENS), 0.01), "")


@pytest.mark.filterwarnings("ignore:The value length")
@pytest.mark.parametrize(("kind", "height"), [("INTERPOLATED_PLANAR", 6), ("OPEN_PLANAR", 4)])
def test_an_interpolated_contour_counts_and_an_open_one_is_named(tmp_path, kind, height):
    dataset = structures({"a": [circle(10, z) for z in (0, 2, 4)]})
    dataset.ROIContourSequence[0].ContourSequence[2].ContourGeometricType = kind
    found = read(saved(dataset, tmp_path / "a.dcm"))
    assert found.volume == pytest.approx(np.pi * 100 * height, rel=0.01)
    assert ("open" in found.warnings) == (kind == "OPEN_PLANAR")


@pytest.mark.parametrize(
    ("heights", "slab", "length", "parts", "word"),
    [
        ((0, 20), 2, 4, 2, "left empty"),
        ((0, 3, 16), 3, 9, 2, "left empty"),
        ((0, 2, 4), 5, 9, 1, "made to meet"),
        ((0, 20), None, 40, 1, "that thick"),
        ((0, 3, 6, 12, 15), None, 18, 1, "half way"),
        ((0, 2, 22, 42, 44), None, 10, 3, "left empty"),
    ],
)
def test_the_slab_of_a_contour(tmp_path, heights, slab, length, parts, word):
    found = traced(tmp_path, [circle(10, z) for z in heights], ContourSlabThickness=slab)
    assert (found.volume, found.parts) == (pytest.approx(np.pi * 100 * length, rel=0.01), parts)
    assert word in found.warnings


def test_a_slab_lies_where_its_offset_says(tmp_path):
    slab = {"ContourSlabThickness": 2, "ContourOffsetVector": [0, 0, 1]}
    found = traced(tmp_path, [circle(10, 0), circle(10, 2)], **slab)
    assert (found.centre[2], found.warnings) == (pytest.approx(2), "")


def test_an_empty_slice_between_two_lesions_stays_empty(tmp_path):
    tips = [circle(r, z) for r, z in [(10, 0), (5, 2), (5, 6), (10, 8)]]
    aside = [circle(5, z, x) for z, x in [(0, 0), (2, 0), (6, 12), (8, 12)]]
    assert [traced(tmp_path, loops).parts for loops in (tips, aside)] == [2, 2]


@pytest.mark.parametrize(("radius", "step"), [(0.5, 0.02), (0.05, 0.002), (20, 0.04)])
def test_fine_contours_keep_their_planes(tmp_path, radius, step):
    found = traced(tmp_path, [circle(radius, step * z) for z in range(12)])
    assert found.volume == pytest.approx(np.pi * radius**2 * 12 * step, rel=0.01)


@pytest.mark.parametrize(
    ("aside", "body", "length", "word"),
    [(20, True, 2, "left empty"), (0, True, 16, "that thick"), (20, False, 16, "that thick")],
)
def test_two_lone_contours_take_the_slices_of_the_file(tmp_path, aside, body, length, word):
    contours = {"a": [circle(5, 0), circle(5, 8, aside)]}
    contours |= {"body": [circle(50, z) for z in range(4)]} if body else {}
    found = read(saved(structures(contours), tmp_path / "a.dcm"), label="a")
    assert found.volume == pytest.approx(np.pi * 25 * length, rel=0.02)
    assert word in found.warnings


@pytest.mark.parametrize(("heights", "warns"), [((0, 2, 6), 1), ((1, 3, 5), 1), ((2, 4), 0)])
def test_a_slice_that_one_of_two_lesions_skips_is_named(tmp_path, heights, warns):
    loops = [circle(10, z) for z in (0, 2, 4, 6)] + [circle(10, z, 25) for z in heights]
    assert ("one lesion has no contour" in traced(tmp_path, loops).warnings) == warns


def test_each_structure_keeps_its_own_slices(tmp_path):
    contours = {
        "fine": [circle(10, z) for z in (0, 2, 4, 6)],
        "thick": [circle(10, z, 22) for z in (1, 5)],
        "lone": [circle(10, 30)],
        "far": [circle(10, 50)],
    }
    path = saved(structures(contours), tmp_path / "a.dcm")
    for labels, length in (["fine", "thick"], 16), (["lone", "far"], 4):
        found = read(path, label=labels)
        assert (found.volume, found.parts) == (pytest.approx(np.pi * 100 * length, rel=0.01), 2)


def test_tilted_contours_may_have_one_decimal_but_must_be_parallel(tmp_path):
    loops = [np.round(circle(10, z) @ TURN, 1) for z in (0, 2, 4)]
    found = traced(tmp_path, loops)
    assert (found.volume, found.warnings) == (pytest.approx(np.pi * 600, rel=0.01), "")
    with pytest.raises(td.InputError, match="parallel planes"):
        traced(tmp_path, [*loops, circle(10, 20)])


def squares(path, heights, turn=TURN, **stated):
    """A SEG with 16 pixels at each height, and only the `stated` measures of its slices."""
    affine = np.eye(4)
    affine[:3, :3] = turn
    mask = np.pad(np.ones((4, 4, len(heights)), np.uint8), [(2, 2), (2, 2), (0, 0)])
    dataset = segmentation({"a": mask}, affine)
    shared = dataset.SharedFunctionalGroupsSequence[0]
    shared.PixelMeasuresSequence = [item(PixelSpacing=[1, 1], **stated)]
    for groups, z in zip(dataset.PerFrameFunctionalGroupsSequence, heights, strict=True):
        place = z * turn[:, 2] * (-1, -1, 1)
        groups.PlanePositionSequence[0].ImagePositionPatient = place.round(5).tolist()
    return saved(dataset, path)


@pytest.mark.parametrize(
    ("heights", "stated", "length", "parts", "word"),
    [
        ((0, 20), {"SpacingBetweenSlices": 2}, 4, 2, ""),
        ((0, 20), {"SliceThickness": 2}, 4, 2, "stand alone"),
        ((0, 21), {"SliceThickness": 2}, 4, 2, "stand alone"),
        ((0, 4), {"SpacingBetweenSlices": 2}, 4, 2, "stand alone"),
        ((0, 20, 40), {"SpacingBetweenSlices": 2}, 6, 3, ""),
        ((0, 2, 6, 8), {}, 8, 2, ""),
        ((0, 20), {}, 40, 1, "does not say how thick"),
        ((0, 5, 10), {"SliceThickness": 4}, 15, 1, ""),
        ((0, 1, 2), {"SliceThickness": 2}, 3, 1, ""),
        ((0, 3, 6), {"SliceThickness": 1}, 9, 1, "shape.spacing"),
        ((0, 2, 4, 7, 10), {"SliceThickness": 2}, 12.5, 1, "not evenly spaced"),
        ((0, 2, 4, 8, 12, 16), {"SliceThickness": 2}, 19, 1, "not evenly spaced"),
    ],
)
def test_the_slab_of_a_frame(tmp_path, heights, stated, length, parts, word):
    found = read(squares(tmp_path / "a.dcm", heights, **stated))
    assert (found.volume, found.parts) == (pytest.approx(16 * length, rel=0.02), parts)
    assert word in found.warnings if word else not found.warnings


def test_fine_frames_keep_their_planes(tmp_path):
    path = saved(segmentation({"a": BALL}, np.diag([0.004, 0.004, 0.005, 1])), tmp_path / "a.dcm")
    found = read(path)
    assert (found.volume, found.warnings) == (pytest.approx(BALL.sum() * 8e-8), "")


def test_segments_that_take_turns_on_the_slices_are_named(tmp_path):
    even = BALL & (np.arange(BALL.shape[2]) % 2 == 0)
    path = saved(segmentation({"a": even, "b": BALL & ~even}, np.eye(4)), tmp_path / "a.dcm")
    assert "file of its own" in read(path, label="a").warnings


def test_frames_may_each_state_a_thickness(tmp_path):
    dataset = pydicom.dcmread(squares(tmp_path / "a.dcm", (0, 3, 7, 30)))
    for groups, size in zip(dataset.PerFrameFunctionalGroupsSequence, (2, 4, 4, 2), strict=True):
        groups.PixelMeasuresSequence = [item(PixelSpacing=[1, 1], SliceThickness=size)]
    found = read(saved(dataset, tmp_path / "b.dcm"))
    assert (found.volume, found.parts) == (pytest.approx(16 * 12), 2)


BALL = balls((13, 11, 9), ((6, 5, 4), 3.2))


def test_a_plain_mask_that_is_stored_as_fractions(tmp_path):
    path = saved(segmentation({"a": BALL}, np.eye(4), "FRACTIONAL"), tmp_path / "a.dcm")
    assert read(path).volume == pytest.approx(BALL.sum())
    assert read_map(path, Request())[0].values.sum() == BALL.sum()


CODECS = {
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEGLosslessSV1: imagecodecs.ljpeg_encode,
}


@pytest.mark.parametrize("syntax", CODECS, ids=["JPEG-LS", "lossless JPEG"])
def test_compressed_segments_and_images(tmp_path, syntax):
    dataset = segmentation({"a": 200 * BALL}, np.eye(4), "FRACTIONAL")
    compressed(dataset, syntax, map(CODECS[syntax], dataset.pixel_array))
    assert read(saved(dataset, tmp_path / "a.dcm")).volume == pytest.approx(BALL.sum())
    grey = np.random.default_rng(0).integers(-1000, 3000, (8, 7, 3), dtype=np.int16)
    for file in write_series(tmp_path / "ct", grey, np.eye(4)).iterdir():
        dataset = pydicom.dcmread(file)
        data, dataset.PixelRepresentation = CODECS[syntax](dataset.pixel_array), 1
        saved(compressed(dataset, syntax, [data]), file)
    assert np.array_equal(read_map(tmp_path / "ct", Request())[0].values, grey.T)


def test_a_compression_without_a_decoder_is_named(tmp_path):
    dataset = compressed(segmentation({"a": BALL}, np.eye(4), "LABELMAP"), uid.MPEG2MPML, [b"00"])
    with pytest.raises(td.InputError, match=r'compressed as "MPEG2.*uncompressed'):
        td.read_shape(saved(dataset, tmp_path / "a.dcm"))
