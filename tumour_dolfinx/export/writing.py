"""Choose the writer by the file's name, and replace nothing unasked."""

import filecmp
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..environment import under_launcher
from ..errors import InputError
from ..files import replacing
from ..geometry.frame import Frame
from ..results.folder import PathLike, as_path, blaming
from ..settings.checks import Checks
from ..shapes.file_options import FileOptions, checked_file
from ..shapes.formats import format_of
from ..shapes.readers import blamed_on, read_scan, request_for
from ..shapes.readers.masks.image import Grid, Scan
from ..shapes.space import CENTRE, CORNER, unit_ratio
from . import masks, meshes, surfaces
from .boundary import flat_boundary, stretched
from .source import Source, warn_of


@dataclass(frozen=True)
class _Writer:
    kind: str
    write: Callable[..., None]
    dims: tuple[int, ...] = (2, 3)


_WRITERS = {
    ".stl .obj .ply .vtp .vtk": _Writer("surface", surfaces.write_surface, (3,)),
    ".csv": _Writer("outline", surfaces.write_table, (2,)),
    ".geojson": _Writer("outline", surfaces.write_geojson, (2,)),
    ".vtu": _Writer("mesh", meshes.write_vtu),
    ".msh": _Writer("mesh", meshes.write_msh),
    ".nii .nii.gz": _Writer("mask", masks.write_nifti),
    ".nrrd": _Writer("mask", masks.write_nrrd),
    ".mha": _Writer("mask", masks.write_metaimage),
    ".mgz .mgh": _Writer("mask", masks.write_mgh),
    ".tif .tiff": _Writer("mask", masks.write_tiff),
    ".png": _Writer("mask", masks.write_png, (2,)),
}


class Export:
    """Making one checks all that needs no frame."""

    def __init__(
        self,
        source: Source,
        dim: int,
        path: PathLike,
        like: PathLike | None,
        spacing: Any,
        overwrite: bool,
        kind: str | None = None,  # if only one will do
    ) -> None:
        self._source, self._dim = source, dim
        with Checks() as check:
            self._overwrite = check.flag("overwrite", overwrite)
            self.path = as_path(path, "the file to export to")
            self._writer = _writer_for(self.path, dim, kind)
            options = FileOptions(spacing=spacing)
            if like is None and self._writer.kind == "mask":
                like = _own_scan(source, self.path)
            self._like = None if like is None else _checked_scan(like)
            if spacing is not None and like is None:
                check.fail("spacing", "goes only with a scan: give --like (like= in Python).")
            self._spare([self._like, source.file])
        self._scan = None if self._like is None else self._read(self._like, options)

    def write(self, frame: Frame) -> None:
        self._save(lambda draft: self._draft(draft, frame))

    def grid(self) -> Grid:
        """That of a mask, in the model's coordinates."""
        assert self._scan is not None and self._like is not None
        grid = self._scan.placed
        factors = self._source.factors_to(grid.space, self._dim, self._like.name)
        return Grid(grid.shape, grid.origin / factors, grid.axes / factors[:, None])

    def write_layer(self, values: masks.Layer) -> None:
        """With a value for each voxel of the `grid`."""
        scan = self._scan
        assert scan is not None
        warn_of(_losses(scan, self.path), self.path.name)
        stored = values.reshape(scan.stored.shape)
        self._save(lambda draft: self._writer.write(draft, stored, scan.stored))

    def _spare(self, inputs: Iterable[Path | None]) -> None:
        for given in inputs:
            if given and given.exists() and self.path.exists() and self.path.samefile(given):
                raise InputError(
                    f"{self.path} is an input, and is never replaced. Rename the output."
                )

    def require_free(self, inputs: Iterable[Path] = ()) -> None:
        self._spare(inputs)
        if os.path.lexists(self.path) and not self._overwrite:
            raise InputError(
                f"{self.path} exists. Choose another name, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )

    def _save(self, write: Callable[[Path], None]) -> None:
        with blaming(self.path, "write"), tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, self.path.name.lower())
            write(draft)
            if os.path.lexists(self.path) and not self._overwrite:
                # Each rank writes the same bytes, and must not take another's for the user's.
                if under_launcher() and filecmp.cmp(draft, self.path, shallow=False):
                    return
                self.require_free()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("rb") as old, replacing(self.path) as new:
                shutil.copyfileobj(old, new)

    def _read(self, like: Path, options: FileOptions) -> Scan:
        request = request_for(options, self._source.space)
        if self._writer.kind != "mask" and self._dim == 3 and options.spacing is None:
            request = replace(request, needs_grid=False)
        with blamed_on(f"the scan {like}"):
            scan = read_scan(like, request)
        if len(scan.placed.shape) != self._dim:
            raise InputError(
                f"The scan {like} is {len(scan.placed.shape)}D, and the run is {self._dim}D. "
                "Give a scan like the one that the run began from."
            )
        warn_of(scan.doubts, like.name)
        return scan

    def _draft(self, path: Path, frame: Frame) -> None:
        source, scan, writer = self._source, self._scan, self._writer
        space, factors = source.space, np.full(self._dim, 1 / source.scale)
        if scan and self._like:
            factors = source.factors_to(scan.placed.space, self._dim, self._like.name)
            other = scan.placed.space
            space = replace(space, unit=other.unit or space.unit, frame=other.frame or space.frame)
        if writer.kind == "surface":
            is_stated = scan is None or scan.placed.space.unit is not None
            shown = surfaces.for_slicer(space, self._like or source.file, is_stated)
            space, factors = shown, factors * space.factors_to(shown, 3)
        mesh = stretched(frame.mesh, factors)
        if self._dim == 2 and writer.kind != "mask":
            mesh = mesh.moved(self._on_picture(mesh.points, path))
        if writer.kind == "mesh":
            turned = {k: v * np.sign(factors) if v.ndim == 2 else v for k, v in frame.bulk.items()}
            writer.write(path, replace(frame, mesh=mesh, bulk=turned), space)
            return
        points, facets = flat_boundary(mesh)
        if writer.kind == "mask":
            assert scan is not None
            mask, doubts = masks.mask_on(scan, points, facets)
            warn_of([*doubts, *_losses(scan, path)], self.path.name)
            writer.write(path, mask, scan.stored)
            return
        if (
            path.suffix in (".stl", ".ply")
            and np.abs(points).max() > 2e3 * np.ptp(points, axis=0).min()
        ):
            warn_of(
                ["it lies far from the origin for a file of seven digits. Use .vtp"], self.path.name
            )
        writer.write(path, points, facets, space)

    def _on_picture(self, points: Floats, path: Path) -> Floats:
        """Outlines on a picture are in its pixels, which QuPath counts from the corner."""
        own, grid = self._source.space, self._scan.placed if self._scan else None
        is_qupath = path.suffix == ".geojson"
        if grid and grid.is_picture:
            points = points - grid.origin
            is_outline = self._writer.kind == "outline"
            return points / grid.sizes + 0.5 * is_qupath if is_outline else points
        if is_qupath and own.anchor == CORNER:
            return points / (own.spacing or 1.0)
        return points + 0.5 * (is_qupath and own.anchor == CENTRE and not own.spacing)


def _writer_for(path: Path, dim: int, only: str | None) -> _Writer:
    known = {s: w for suffixes, w in _WRITERS.items() for s in suffixes.split() if dim in w.dims}
    known = {suffix: writer for suffix, writer in known.items() if only in (None, writer.kind)}
    if writer := next((known[s] for s in known if path.name.lower().endswith(s)), None):
        return writer
    kinds = dict.fromkeys(writer.kind for writer in known.values())
    choices = (f"{kind} {' '.join(s for s in known if known[s].kind == kind)}" for kind in kinds)
    what = f"A {dim}D {'map of chances' if only else 'run'}"
    raise InputError(f"{what} cannot be saved as {path}. Choose from: {'; '.join(choices)}.")


def _own_scan(source: Source, path: Path) -> Path:
    file = source.file
    if file and file.is_file() and (found := format_of(file)) and found.kind == "mask":
        return file
    raise InputError(
        f"{path} is a mask, and needs the grid of a scan: give --like (like= in Python)."
    )


def _checked_scan(like: PathLike) -> Path:
    path = as_path(like, "like")
    return path.absolute() if path.is_dir() else checked_file(path, "the scan")


def _losses(scan: Scan, path: Path) -> list[str]:
    grid = scan.stored
    if path.name.lower().endswith((".nii", ".nii.gz")) and masks.is_sheared(grid):
        return [
            "the scan's grid is sheared, as by a tilted gantry, and ITK and 3D Slicer may refuse "
            "such a NIfTI file. Use .nrrd"
        ]
    if path.suffix == ".nrrd" and grid.forms and unit_ratio(grid.space.unit, "mm") != 1:
        return [
            f"it is in {grid.space.unit}, like its scan. ITK and 3D Slicer heed that unit only in "
            "NIfTI, so there the two lie apart. Use .nii.gz"
        ]
    if path.suffix in (".png", ".tif", ".tiff") and not (grid.is_picture or grid.is_plain):
        return ["a picture keeps the scan's voxels, but not their place. NIfTI and NRRD keep both"]
    return []
