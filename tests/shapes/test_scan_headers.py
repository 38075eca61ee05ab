"""What the headers of NIfTI, NRRD and DICOM say of a voxel's size and place, and of segments."""

import nibabel
import nrrd
import numpy as np
import pytest
from pydicom import uid
from scan_files import (
    PATIENT,
    circle,
    contours_of,
    saved,
    segmentation,
    structures,
    write_scan,
    write_series,
)
from shape_files import balls, read

import tumour_dolfinx as td
from tumour_dolfinx.shapes.readers.masks import cutout
from tumour_dolfinx.shapes.space import Space

pytestmark = pytest.mark.usefixtures("in_process")

BALL, OTHER = (balls((21, 19, 17), ball) for ball in [((10, 9, 7), 5.2), ((13, 9, 9), 3.2)])
THICK = np.diag([1, 1, 2.5, 1])


def nifti(path, sform=None, qform=None, zooms=None):
    image = nibabel.Nifti1Image(BALL, None)
    if qform is not None:
        image.set_qform(qform, 1)
    if sform is not None:
        image.set_sform(sform, 1)
    if zooms:
        image.header["pixdim"][1:4] = zooms
    image.to_filename(path)
    return path


def plain_nrrd(path, mask=BALL, **header):
    nrrd.write(str(path), mask, {key.replace("_", " "): value for key, value in header.items()})
    return path


@pytest.mark.parametrize(
    "write",
    [
        lambda p: nifti(p / "a.nii", np.eye(4), THICK),
        lambda p: nifti(p / "a.nii", zooms=(1, 1, 0)),
        lambda p: plain_nrrd(p / "a.nrrd"),
        lambda p: plain_nrrd(p / "a.nrrd", spacings=[1, 1, np.nan]),
    ],
)
def test_a_doubtful_size_gives_a_warning_that_spacing_ends(tmp_path, write):
    assert "shape.spacing" in read(write(tmp_path)).warnings
    found = read(write(tmp_path), spacing=[1, 1, 2.5])
    assert (found.volume, found.warnings) == (pytest.approx(2.5 * BALL.sum()), "")


def test_forms_that_mirror_each_other_give_a_warning(tmp_path):
    assert "mirrors" in read(nifti(tmp_path / "a.nii", THICK, THICK * [-1, 1, 1, 1])).warnings


def test_nifti_without_forms_is_neither_mirrored_nor_shifted(tmp_path):
    assert read(nifti(tmp_path / "a.nii", zooms=(2, 3, 4))).centre == pytest.approx([20, 27, 28])


@pytest.mark.parametrize(
    ("header", "centre"),
    [
        ({"axis_maxs": [120, 118, 180], "centerings": ["node"] * 3}, [110, 109, 135]),
        ({"axis_maxs": [121, 119, 185], "centers": "cell cell cell"}, [110.5, 109.5, 137.5]),
        ({"spacings": [1, 1, -5], "centers": "node node node"}, [110, 109, 65]),
    ],
)
def test_nrrd_placed_by_the_ends_of_its_axes(tmp_path, header, centre):
    found = read(plain_nrrd(tmp_path / "a.nrrd", axis_mins=[100] * 3, **header))
    assert (found.volume, *found.centre) == pytest.approx([5 * BALL.sum(), *centre])


def test_nrrd_with_a_unit_for_each_axis(tmp_path):
    found = read(plain_nrrd(tmp_path / "a.nrrd", spacings=[1, 1, 0.002], units=["um", "um", "mm"]))
    assert (found.volume, found.space.unit) == (pytest.approx(2 * BALL.sum()), "µm")


@pytest.mark.parametrize("kind", ["i1", "u1", ">i2", "u2", "i4", ">u4", "i8", "u8", ">f4", "f8"])
def test_nrrd_of_each_number_type(tmp_path, kind):
    path = plain_nrrd(tmp_path / "a.nrrd", (100 * BALL).astype(kind), spacings=[1, 1, 1])
    assert read(path, label=100).volume == BALL.sum()


def test_nrrd_of_colours_is_a_plane_mask(tmp_path):
    colours = np.multiply.outer(np.uint8([255, 40, 0]), BALL[..., 7])
    kinds = ["RGB-color", "domain", "domain"]
    found = read(plain_nrrd(tmp_path / "a.nrrd", colours, kinds=kinds, spacings=[np.nan, 1, 2]))
    assert (found.volume, *found.centre) == pytest.approx([2 * BALL[..., 7].sum(), 10, 18])


def test_the_first_note_names_the_frame_and_results_can_read_it(tmp_path):
    assert "frame: RAS" in read(write_scan(tmp_path / "a.nii", BALL, THICK)).notes
    shape = td.read_shape(write_scan(tmp_path / "a.nrrd", BALL, THICK), spacing=[0.125, 1e-5, 3])
    assert Space.of_notes(shape.notes) == Space(None, "LPS", (0.125, 1e-5, 3), (1, 1, 2.5))
    assert shape.table()["spacing"] == [0.125, 1e-5, 3]


def test_an_inverted_mask_gives_a_warning(tmp_path):
    path = write_scan(tmp_path / "a.nii", 1 - BALL, np.eye(4))
    assert "shape.label = 0" in read(path).warnings
    assert read(path, label=0).volume == BALL.sum()


def slicer(path, values, *segments):
    header = {"space": "left-posterior-superior", "space directions": np.eye(3)}
    if values.ndim == 4:
        header["space directions"] = np.vstack([np.full(3, np.nan), np.eye(3)])
    for index, fields in enumerate(segments):
        header |= {f"Segment{index}_{key}": value for key, value in fields.items()}
    nrrd.write(str(path), values, header)
    path.write_bytes(path.read_bytes().replace(b"Lesion", "Läsion".encode()))
    return path


def test_slicer_segments_by_name(tmp_path):
    first, second = {"Name": "Lesion 1", "LabelValue": 1}, {"Name": "node", "LabelValue": 2}
    one = slicer(tmp_path / "a.seg.nrrd", np.maximum(BALL, 2 * OTHER), first, second)
    assert read(one, label="Node").volume == OTHER.sum()
    assert read(one, label=["Läsion 1", 2]).volume == (BALL | OTHER).sum()
    with pytest.raises(td.InputError, match=r'several labels: 1 "Läsion 1".*2 "node"'):
        td.read_shape(one)
    with pytest.raises(td.InputError, match='Did you mean "node"'):
        td.read_shape(one, label="nodes")


@pytest.mark.parametrize("layers", [[{"Layer": 0}, {"Layer": 1}], [{}, {}]], ids=["new", "old"])
def test_slicer_segments_that_overlap(tmp_path, layers):
    segments = [{"Name": name, **layer} for name, layer in zip("ab", layers, strict=True)]
    path = slicer(tmp_path / "a.seg.nrrd", np.stack([BALL, OTHER]), *segments)
    volumes = [read(path, label=label).volume for label in ("a", "b", ["a", "b"])]
    assert volumes == [BALL.sum(), OTHER.sum(), (BALL | OTHER).sum()]
    with pytest.raises(td.InputError, match="several segments with the number 1"):
        td.read_shape(path, label=1)


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP", "packed"])
def test_dicom_segments(tmp_path, kind):
    masks = {"rest": BALL & ~OTHER, "node": OTHER}
    if kind == "FRACTIONAL":
        masks = {name: 100 * mask + 100 * (BALL | OTHER) for name, mask in masks.items()}
    dataset = segmentation(masks, THICK, kind.replace("packed", "LABELMAP"))
    if kind == "packed":
        dataset.compress(uid.RLELossless)
    path = saved(dataset, tmp_path / "1.2.840.7")
    found = read(path, label="node")
    assert (found.volume, *found.centre) == pytest.approx([2.5 * OTHER.sum(), -13, -9, 22.5])
    assert read(path, label=[1, 2]).volume == pytest.approx(2.5 * (BALL | OTHER).sum())


@pytest.mark.slow
def test_dicom_slices_that_are_left_out_stay_empty(tmp_path):
    two = balls((15, 15, 30), ((7, 7, 5), 4.2), ((7, 7, 20), 4.2))
    found = read(saved(segmentation({"a": two}, THICK), tmp_path / "a.dcm"))
    assert (found.volume, found.parts, found.warnings) == (pytest.approx(2.5 * two.sum()), 2, "")
    found = read(saved(structures({"a": contours_of(two, THICK)}), tmp_path / "b.dcm"))
    assert (found.volume, found.parts) == (pytest.approx(2.5 * two.sum(), rel=0.02), 2)
    assert "left empty" in found.warnings


def test_dicom_slices_are_as_far_apart_as_they_lie(tmp_path):
    dataset = segmentation({"a": BALL}, THICK)
    dataset.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].SpacingBetweenSlices = 1
    found = read(saved(dataset, tmp_path / "a.dcm"))
    assert found.volume == pytest.approx(2.5 * BALL.sum())
    assert "shape.spacing" in found.warnings


@pytest.mark.slow
def test_contours_with_holes_and_with_uneven_slices(tmp_path):
    tube = [circle(radius, z) for z in (0, 2, 4, 6) for radius in (10, 4)]
    uneven = [circle(10, z) for z in (0, 2, 4, 9, 14)]
    path = saved(structures({"tube": tube, "uneven": uneven}), tmp_path / "a.dcm")
    assert read(path, label="tube").volume == pytest.approx(np.pi * 84 * 8, rel=2e-3)
    found = read(path, label=2)
    assert found.volume == pytest.approx(np.pi * 100 * 17.5, rel=2e-3)
    assert "from 2 to 5 mm apart" in found.warnings


def test_no_name_or_number_of_a_patient_is_repeated(tmp_path):
    masks = {"GTV_quixote": BALL, f"node{PATIENT['PatientID']}": OTHER}
    contours = {name: contours_of(mask, THICK) for name, mask in masks.items()}
    said = []
    for dataset in segmentation(masks, THICK), structures(contours):
        said.append(read(path := saved(dataset, tmp_path / "a.dcm"), label="GTV_quixote").notes)
        with pytest.raises(td.InputError, match="several") as caught:
            td.read_shape(path)
        said.append(str(caught.value))
    assert all("GTV_" in text for text in said)
    assert not any(word in " ".join(said).lower() for word in ("quixote", "alonso", "7734019"))


def test_segments_that_are_shown_alike_stay_apart(tmp_path):
    path = saved(segmentation({"Alonso": BALL, "Quixote": OTHER}, np.eye(4)), tmp_path / "a.dcm")
    assert read(path, label="Quixote").volume == pytest.approx(OTHER.sum())


def test_a_dicom_image_is_no_mask(tmp_path):
    with pytest.raises(td.InputError, match="not a segmentation"):
        td.read_shape(write_series(tmp_path / "ct", BALL, THICK) / "IM7")


def test_a_huge_tumour_is_coarsened_with_its_volume_and_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr(cutout, "_MOST_INSIDE", 10_000)
    monkeypatch.setattr(cutout, "_COARSE_BOX", 10_000)
    mask = balls((70, 64, 60), ((36.3, 30, 31), 25))
    found = read(write_scan(tmp_path / "a.tif", mask, THICK))
    assert "blocks of" in found.notes
    assert found.volume == pytest.approx(2.5 * mask.sum(), rel=2e-4)
    assert found.centre == pytest.approx([36.3, 30, 77.5], abs=0.15)
