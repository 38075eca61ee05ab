"""NIfTI-1 and NIfTI-2, placed by the three methods of nifti1.h."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ....arrays import Floats, length
from ...contents import Request, Unusable
from ...space import Space, sizes
from .image import Grid, Image, Values
from .streams import checked_shape, several_images, slabs_in, unpacked

_UNITS = {1: "m", 2: "mm", 3: "µm"}
_FORMS = (
    "pixdim xyzt_units qform_code sform_code quatern_b quatern_c quatern_d "
    "qoffset_x qoffset_y qoffset_z srow_x srow_y srow_z"
).split()


def open_nifti(path: Path, request: Request) -> Image:
    with unpacked(path) as file:
        start = file.read(540)
    kinds = [nibabel.Nifti1Header, nibabel.Nifti2Header]
    kind: Any = next((kind for kind in kinds if kind.may_contain_header(start)), None)
    if kind is None:
        raise Unusable("is not a NIfTI image, or is truncated: it has no NIfTI header.")
    # Checking mends a header quietly: a voxel size of 0 becomes 1.
    header, unmended = (kind(start[: kind.sizeof_hdr], check=check) for check in (True, False))
    shape = checked_shape(header.get_data_shape())
    slope, intercept = header.get_slope_inter()

    def slabs() -> Iterator[np.ndarray]:
        if math.prod(shape[3:]) > 1:
            raise several_images(shape)
        with unpacked(path) as file:
            file.seek(max(header.get_data_offset(), kind.single_vox_offset))
            for slab in slabs_in(file, shape[:3], header.get_data_dtype()):
                is_scaled = slope is not None and (slope, intercept) != (1, 0)
                yield _rescaled(slab, slope, intercept, request) if is_scaled else slab

    grid = _grid(header, unmended["pixdim"][1:4], shape[:3], request)
    return Image(grid, lambda: Values(slabs, request.labels))


def _grid(header: Any, pixdim: Floats, shape: tuple[int, ...], request: Request) -> Grid:
    has_sform, has_qform = header["sform_code"] > 0, header["qform_code"] > 0
    used = np.flatnonzero(np.array(shape) > 1)
    is_sized, doubt = (np.abs(pixdim[used]) > 0).all(), None
    if has_sform or has_qform:
        affine = header.get_best_affine()
    else:
        affine = np.diag([*np.nan_to_num(header["pixdim"][1:4], nan=1), 1]).astype(float)
        request.notes.append("it has no sform or qform, so its first voxel lies at the origin")
    own = length(affine[:3, :3].T)
    if not has_sform and not is_sized:
        doubt = "its header gives no voxel size"
    elif is_sized and not np.allclose(own[used], np.abs(pixdim[used]), rtol=0.01, atol=0):
        doubt = (
            f"its sform gives voxels of {sizes(own[used])}, "
            f"but its {'qform' if has_qform else 'pixdim'} {sizes(np.abs(pixdim[used]))}"
        )
    elif has_sform and has_qform:
        _compare_forms(header, shape, request)
    unit = _UNITS.get(int(header["xyzt_units"]) & 7)
    space = Space(unit, "RAS" if has_sform or has_qform else None)
    forms = {field: header[field].copy() for field in _FORMS}
    return Grid(shape, affine[:3, 3], affine[:3, : len(shape)], space, doubt, forms=forms)


def _compare_forms(header: Any, shape: tuple[int, ...], request: Request) -> None:
    sform = header.get_sform()
    try:
        qform = header.get_qform()
    except ValueError:  # it is no rotation, and the sform needs none
        return
    gap = np.abs(sform - qform)[:3] @ (*shape, 1, 1)[:4]
    if gap.max() > length(sform[:3, :3].T).min():
        # Forms with different codes are meant to differ: the scanner's, and an atlas's.
        mirrored = np.linalg.det(sform) * np.linalg.det(qform) < 0
        contradict = mirrored or header["sform_code"] == header["qform_code"]
        (request.doubts if contradict else request.notes).append(
            f"its qform {'mirrors it' if mirrored else 'places it elsewhere'}; the sform was "
            "taken. If that is the wrong one, save the file again without it"
        )


def _rescaled(slab: np.ndarray, slope: float, intercept: float, request: Request) -> Floats:
    """Scaling on saving leaves whole numbers, zero among them, off by up to half a step."""
    values = slab * float(slope) + float(intercept)
    if request.as_map:
        return values
    whole = np.rint(values)
    return np.where(np.abs(values - whole) <= min(0.51 * abs(slope), 0.05), whole, values)
