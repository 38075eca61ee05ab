"""The kinds of file that can be read, by the ends of their names."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Format:
    kind: Literal["mask", "outline", "mesh", "surface"]
    reader: str  # a function under `readers`, named so that its libraries load only when needed


_FORMATS = {
    ".nii .nii.gz": Format("mask", "masks.nifti.open_nifti"),
    ".nrrd .nhdr": Format("mask", "masks.nrrd_files.open_nrrd"),
    ".mha .mhd": Format("mask", "masks.metaimage.open_metaimage"),
    ".mgz .mgh": Format("mask", "masks.mgh.open_mgh"),
    ".dcm .dicom": Format("mask", "masks.dicom.open_dicom"),
    ".tif .tiff .btf": Format("mask", "masks.any_picture.open_any_picture"),
    ".png .jpg .jpeg": Format("mask", "masks.any_picture.open_any_picture"),
    ".stl .obj .ply": Format("surface", "vtk_files.read_vtk"),
    ".vtk .vtp .vtu": Format("mesh", "vtk_files.read_vtk"),
    ".msh": Format("mesh", "gmsh_files.read_msh"),
    ".xdmf .xmf": Format("mesh", "xdmf.read_xdmf"),
    ".geo": Format("mesh", "gmsh_files.read_geo"),
    ".step .stp": Format("surface", "gmsh_files.read_step"),
    ".csv .tsv .txt": Format("outline", "outlines.tables.read_table"),
    ".geojson .json": Format("outline", "outlines.geojson.read_geojson"),
    ".roi .zip": Format("outline", "outlines.imagej.read_rois"),
}
FORMATS = {suffix: found for suffixes, found in _FORMATS.items() for suffix in suffixes.split()}
ZARR = "is OME-Zarr, which is not read. Save one level of it as OME-TIFF or NRRD."
_ZARR_FILES = ("zarr.json", ".zattrs", ".zgroup", ".zarray")


def format_of(path: Path) -> Format | None:
    """DICOM files often have no extension, so they are also known by their first bytes."""
    for suffix, found in FORMATS.items():
        if path.name.lower().endswith(suffix):
            return found
    return FORMATS[".dcm"] if is_dicom(path) else None


def is_zarr(path: Path) -> bool:
    """A store is a folder, which a user may also name by a file in it, or pack."""
    if path.name.lower().endswith((".zarr", ".zarr.zip", ".ozx")) or path.name in _ZARR_FILES:
        return True
    return any(os.path.isfile(path / name) for name in _ZARR_FILES)


def is_dicom(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
    except (OSError, ValueError):
        return False
