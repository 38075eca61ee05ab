"""A mask, or a map of chances, on the grid of a scan.

Of the scan's header, only the geometry is copied.
"""

import gzip
import io
import re
import zlib
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints, Mask, length, unit
from ..errors import InputError
from ..geometry.facets import volume_shares
from ..shapes.raster import filled
from ..shapes.readers.masks.image import Grid, Scan
from ..shapes.space import Space, unit_ratio

_NIFTI_UNITS = {"m": "meter", "mm": "mm", "µm": "micron"}
_NRRD_SPACES = {
    "RAS": "right-anterior-superior",
    "LAS": "left-anterior-superior",
    "LPS": "left-posterior-superior",
}
_NO_ID = "urn:uuid:00000000-0000-0000-0000-000000000000"  # so that all ranks write the same bytes

type Layer = np.ndarray  # a mask, or chances in single precision


def mask_on(scan: Scan, points: Floats, facets: Ints) -> tuple[Mask, list[str]]:
    """The voxels whose centres are inside, and what a user should know of them."""
    grid, doubts = scan.placed, []
    indices = np.linalg.solve(grid.axes, (points - grid.origin).T).T
    mask = filled(indices[facets], grid.shape)
    count, expected = np.count_nonzero(mask), abs(volume_shares(indices, facets).sum())
    if count == 0:
        raise InputError(
            "The shape covers no voxel of that scan, so the mask would be empty. Give a scan of "
            "the same place, in the same unit."
        )
    if (indices < -1).any() or (indices > grid.shape).any():
        doubts.append(
            f"the shape reaches beyond the scan, and the mask holds {min(count / expected, 1):.0%} "
            "of it. For all of it, give a larger scan with --like (like= in Python)"
        )
    return mask.reshape(scan.stored.shape), doubts


def write_nifti(path: Path, mask: Layer, grid: Grid) -> None:
    import nibabel

    kind = nibabel.Nifti1Image if max(mask.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(_stored(mask), None)
    if grid.forms:
        for field, value in grid.forms.items():
            image.header[field] = value
    else:
        own = grid.space.unit
        space = Space(own if own is None or own in _NIFTI_UNITS else "mm", "RAS")
        affine = _affine(grid, space)
        image.set_sform(affine, "scanner")
        image.set_qform(affine, "unknown" if is_sheared(grid) else "scanner")
        image.header.set_xyzt_units(_NIFTI_UNITS.get(space.unit or "", "unknown"))
    _write(path, image.to_bytes())


def write_mgh(path: Path, mask: Layer, grid: Grid) -> None:
    import nibabel

    affine = _affine(grid, Space("mm", "RAS"))
    _write(path, nibabel.MGHImage(np.atleast_3d(_stored(mask)), affine).to_bytes())


def write_nrrd(path: Path, mask: Layer, grid: Grid) -> None:
    import nrrd

    header = {"space directions": grid.axes.T, "space origin": grid.origin}
    about: dict[str, object] = {"space dimension": len(grid.origin)}
    if grid.space.frame and len(grid.origin) == 3:
        about = {"space": _NRRD_SPACES[grid.space.frame]}
    if name := grid.space.tags().get("UNIT"):
        about["space units"] = [name] * len(grid.origin)
    file = io.BytesIO()
    nrrd.write(file, _stored(mask), {**header, **about}, compression_level=3)
    path.write_bytes(re.sub(rb"# on [^\n]*\n", b"", file.getvalue(), count=1))  # the date


def write_metaimage(path: Path, mask: Layer, grid: Grid) -> None:
    dim = len(grid.origin)
    affine = _affine(grid, Space("mm", "LPS"))
    axes, data = affine[:dim, :dim].T, zlib.compress(mask.tobytes(order="F"), 3)
    fields = {
        "ObjectType": ["Image"],
        "NDims": [dim],
        "BinaryData": [True],
        "CompressedData": [True],
        "CompressedDataSize": [len(data)],
        "TransformMatrix": unit(axes).ravel().tolist(),
        "Offset": affine[:dim, 3].tolist(),
        "ElementSpacing": length(axes).tolist(),
        "DimSize": [*mask.shape, 1][:dim],
        "ElementType": ["MET_UCHAR" if mask.dtype == bool else "MET_FLOAT"],
        "ElementDataFile": ["LOCAL"],
    }
    if grid.space.unit:
        fields = {"ObjectType": ["Image"], "NDims": [dim], "DistanceUnits": ["mm"]} | fields
    header = "".join(f"{key} = {' '.join(map(str, value))}\n" for key, value in fields.items())
    path.write_bytes(header.encode() + data)


def write_tiff(path: Path, mask: Layer, grid: Grid) -> None:
    import tifffile

    is_ome = path.name.endswith((".ome.tif", ".ome.tiff"))
    about: dict[str, object] = {"axes": "ZYX"[-mask.ndim :]} | ({"UUID": _NO_ID} if is_ome else {})
    sizes, resolution = grid.sizes.tolist(), None
    if not grid.doubt or len(set(sizes)) > 1 or grid.space.unit:
        resolution = (1 / sizes[0], 1 / sizes[1])
        if is_ome:
            in_microns = unit_ratio(grid.space.unit, "µm") * grid.sizes
            about |= {
                f"PhysicalSize{a}": s for a, s in zip("XYZ", in_microns.tolist(), strict=False)
            }
        else:
            about |= {"unit": grid.space.tags().get("UNIT", "unit")}
            about |= {"spacing": sizes[2]} if mask.ndim == 3 else {}
    tifffile.imwrite(
        path,
        mask.T * np.uint8(255) if mask.dtype == bool else mask.T,
        imagej=not is_ome,
        ome=is_ome,
        photometric="minisblack",
        compression="zlib",
        resolution=None if is_ome else resolution,
        metadata=about,
    )


def write_png(path: Path, mask: Layer, grid: Grid) -> None:
    from PIL import Image

    Image.fromarray(np.rint(mask.squeeze().T * np.uint8(255)).astype(np.uint8)).save(path)


def _stored(mask: Layer) -> np.ndarray:
    return mask.view(np.uint8) if mask.dtype == bool else mask


def _affine(grid: Grid, space: Space) -> Floats:
    """From the indices to `space`. A plane grid gets a third axis."""
    affine, (rows, columns) = np.eye(4), grid.axes.shape
    affine[:rows, :columns], affine[:rows, 3] = grid.axes, grid.origin
    if columns == 2:
        affine[:3, 2] = unit(np.cross(affine[:3, 0], affine[:3, 1]))
    affine[:3] *= grid.space.factors_to(space, 3)[:, None]
    return affine


def is_sheared(grid: Grid) -> bool:
    """As by a tilted gantry. NIfTI's qform holds no shear."""
    directions = unit(grid.axes.T)
    return not np.allclose(directions @ directions.T, np.eye(len(directions)), atol=1e-4)


def _write(path: Path, data: bytes) -> None:
    is_packed = path.suffix in (".gz", ".mgz")
    path.write_bytes(gzip.compress(data, 3, mtime=0) if is_packed else data)
