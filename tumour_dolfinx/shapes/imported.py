"""A shape from a mask, a surface, a mesh, an outline or a level-set function."""

import os
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Mask, length
from ..environment import under_launcher
from ..errors import InputError, MeshingError, warn
from ..errors.public import public
from ..geometry.curved_mesh import CurvedMesh, InitialMesh
from ..geometry.facets import part_labels
from ..geometry.quality import cell_quality
from ..geometry.recovery import recover, roughness
from ..isolation import release
from ..meshing.sizing import Sizing, TooManyUnknowns, check_affordable
from ..settings.checks import Checks
from .contents import Contents, Voxels
from .file_options import FileOptions, check_keys_apply, checked_file
from .formula import ShapeFormula
from .origin import Origin
from .readers import blamed_on, read_file, request_for
from .shape import Shape
from .size_check import size_warning
from .space import Space

if TYPE_CHECKING:
    from ..settings.model import Model
    from ..settings.numerics import Numerics
    from .preparation.prepare import Prepared, Report
    from .preparation.redrawing import OutlineError

_VOXELS_PER_WIDTH = 3  # when a surface or an outline is drawn again


@public
def read_shape(
    file: Any = None,
    *,
    scale: float = 1.0,
    label: float | str | Iterable[float | str] | None = None,
    smoothing: float | None = None,
    parts: str = "all",
    cavities: str | None = None,
    spacing: Iterable[float] | str | None = None,
    bounds: Any = None,
    formula: str | None = None,
) -> "ImportedShape":
    """Read and check a tumour's shape. Under MPI each rank may call this: it does not communicate.

    Args:
        file: the path of a mask, surface, mesh, geometry or outline; or a pyvista data set; or a
            level-set function, negative inside, as `f(x)` with `x[0]`, `x[1]`, ... or `f(x, y, z)`.
        scale: model lengths per unit of the file. Nothing is shifted.
        label: which part of the file is the tumour: a value, the name of a segment, an outline or
            a physical group, or a colour such as "#ff0000". A list joins several.
        smoothing: the length below which detail is removed, in the file's units. By default it
            follows from the voxels or facets.
        parts: "all", or "largest" to drop the others.
        cavities: "fill" or "keep". By default those of masks, surfaces and outlines are filled,
            and those of volume meshes, geometries and functions are kept.
        spacing: the size of a pixel or voxel along x, y and z, in place of the file's. "file" takes
            the calibration of a plane picture, which otherwise stays in pixels.
        bounds: a (low, high) pair for each axis, of a box that holds a level-set function's shape.
        formula: in place of `file`, a level-set function as text in x, y, z and r.
    """
    if formula is not None:
        if file is not None:
            raise InputError("shape has both file and formula. Keep one.")
        file = ShapeFormula(formula, bounds)
    is_file = isinstance(file, str | os.PathLike) or not (callable(file) or hasattr(file, "points"))
    with Checks("shape") as check:
        with check.gathering():
            options = FileOptions(scale, label, smoothing, parts, cavities, spacing)
        with check.gathering():
            check_keys_apply(file, label, spacing)
        if bounds is not None and not callable(file):
            check.fail("bounds", "goes only with a formula or a level-set function.")
        path = checked_file(file) if is_file else None
    name = path.name if path else "the level-set function" if callable(file) else "the data set"
    name = name if formula is None else "shape.formula"
    with blamed_on(f"shape.file {path}" if path else name):
        if path:
            contents = read_file(path, request_for(options))
        else:
            from .readers.objects import read_object

            contents = read_object(file, bounds, request_for(options))
    if under_launcher():
        release()  # or every rank would keep an idle reader
    for doubt in contents.doubts:
        warn(f"{name}: {doubt}.")
    return ImportedShape(contents, options, name, path, None if formula is None else file.table())


class ImportedShape(Shape):
    """What `read_shape` returns. It is smoothed when first meshed, so on one rank only."""

    def __init__(
        self,
        contents: Contents,
        options: FileOptions,
        name: str,
        file: Path | None,
        formula: dict[str, Any] | None = None,  # and its bounds, as keys of [shape]
    ) -> None:
        self._contents, self._options, self._formula = contents, options, formula
        self.name, self.file, self.scale = name, file, options.scale

    def __repr__(self) -> str:
        return f"<{self.dim}D shape from {self.name}, scale {self.scale:g}>"

    @property
    def dim(self) -> int:
        return self._contents.dim

    def table(self) -> dict[str, Any]:
        keys = {key: value for key, value in asdict(self._options).items() if value is not None}
        keys |= {key: list(value) for key, value in keys.items() if isinstance(value, tuple)}
        if self._formula is not None:
            return self._formula | keys
        return {"file": str(self.file), **keys} if self.file else keys

    @property
    def space(self) -> Space:
        """The unit and the frame of the file's coordinates."""
        return self._contents.space

    @property
    def origin(self) -> Origin:
        if earlier := self._contents.origin:
            return replace(earlier, scale=earlier.scale * self.scale)
        return Origin(self.scale, self.file, self.space)

    @property
    def resolution(self) -> float:
        geometry = self._contents.geometry
        if isinstance(geometry, CurvedMesh) and geometry.degree > 1:
            return 0.0
        # A surface's facets may be as large as its sides, so their smoothing stands for them.
        grain = self.report.smoothing if self.file else 0.0
        grain = float(length(geometry.axes.T).max()) if isinstance(geometry, Voxels) else grain
        return self.scale * max(grain, self.report.moved)

    @property
    def notes(self) -> list[str]:
        """What was taken from the file, and what was doubtful."""
        found = self._contents
        notes = [f"read {found.taken} {found.space.words()}", *found.doubts, *found.notes]
        if found.origin:
            scale = self.origin.scale
            notes.append(f"a run's frame, so exports go back to that run's file (scale {scale:g})")
        return notes

    @property
    def report(self) -> "Report":
        """What smoothing changes, in the file's units. A mesh that is used as it is skips that."""
        return self._prepared.report

    def initial_mesh(self, numerics: "Numerics", model: "Model | None" = None) -> InitialMesh:
        geometry, notes = self._contents.geometry, self.notes
        if isinstance(geometry, CurvedMesh):
            reason = self._reason_to_smooth(geometry, numerics)
            if reason is None:
                return self._unsmoothed(
                    geometry.moved(self.scale * geometry.points), numerics, model
                )
            notes.append(f"rebuilt from its boundary, because {reason}")
        from ..meshing.generate import mesh_surface
        from .preparation.prepare import remembered

        prepared, key = (
            self._prepared,
            repr([numerics, Sizing.choose(numerics, self.dim, 1, model)]),
        )
        try:
            mesh = partial(mesh_surface, prepared.surface, numerics, model)
            initial = deepcopy(remembered(prepared.meshes, key, mesh))
        except TooManyUnknowns as error:
            raise TooManyUnknowns(
                f"{error}. For {self.name}, a shape.smoothing above "
                f"{prepared.report.smoothing:.3g} may also do."
            ) from None
        except MeshingError as error:
            raise InputError(
                f"{self.name} cannot be meshed: {error}. Try a shape.smoothing above "
                f"{prepared.report.smoothing:.3g}, or a smaller numerics.mesh_size."
            ) from None
        for loss in prepared.losses:
            warn(f"{self.name}: {loss}.")
        return self._with_notes(initial, [*notes, *prepared.notes])

    @property
    def voxels(self) -> Voxels | None:
        return found if isinstance(found := self._contents.geometry, Voxels) else None

    @property
    def is_segmented(self) -> bool:
        """Whether it is a mask, a surface or an outline, and so known only roughly."""
        return self.file is not None and not isinstance(self._contents.geometry, CurvedMesh)

    def redrawn(
        self, error: "OutlineError", is_allowed: Callable[[Floats], Mask] | None = None
    ) -> "ImportedShape":
        """As another segmentation might have given it. `is_allowed` takes the file's units."""
        from .preparation.redrawing import redrawn, within_chords

        width, body = self.report.smoothing, self._prepared.surface.body
        axes = self.voxels.axes if self.voxels else np.eye(self.dim) * width / _VOXELS_PER_WIDTH
        if not self.voxels:
            body = within_chords(body, self._prepared.surface.edge)
        if error.reach < width:  # smoothing leaves the same of either, and this cannot fold over
            size = error.size * (error.reach / width) ** ((self.dim - 1) / 2)
            error = error._replace(size=size, reach=width)
        voxels = redrawn(body, axes, error, is_allowed)
        if not voxels.inside.any():
            raise InputError(f"{self.name} is so thin that other voxels may miss it.")
        cavities = "keep" if self.report.cavities[1] else "fill"
        options = replace(self._options, smoothing=width, cavities=cavities)
        return ImportedShape(
            replace(self._contents, geometry=voxels), options, self.name, self.file
        )

    def doubt_of_size(self, model: "Model", mesh: CurvedMesh) -> str | None:
        return size_warning(self.name, self.scale, model, mesh)

    @cached_property
    def _prepared(self) -> "Prepared":
        from .preparation.prepare import prepare_once

        with blamed_on(self.name):
            return prepare_once(self._contents, self._options)

    def _reason_to_smooth(self, mesh: CurvedMesh, numerics: "Numerics") -> str | None:
        if mesh.degree == 1:
            return "its cells are straight"
        inverted = int((cell_quality(mesh.points, mesh.cells, mesh.degree) <= 0).sum())
        if inverted:
            return f"{inverted} of its {len(mesh.cells)} curved cells are inverted"
        if fault := roughness(mesh):
            return fault
        if self._options.smoothing is not None:
            return "shape.smoothing is given"
        chosen = self._options.parts == "largest" or self._options.cavities == "fill"
        if chosen and part_labels(mesh.facets).max() > 0:
            return "shape.parts or shape.cavities is given"
        if mesh.degree != numerics.degree:
            converted = mesh.with_degree(numerics.degree)
            if cell_quality(converted.points, converted.cells, converted.degree).min() <= 0:
                return f"some of its cells would be inverted at degree {numerics.degree}"
        return None

    def _unsmoothed(
        self, mesh: CurvedMesh, numerics: "Numerics", model: "Model | None"
    ) -> InitialMesh:
        if numerics.mesh_size is not None:
            from ..geometry.curved_surface import CurvedSurface
            from ..meshing.generate import mesh_surface

            own = recover(mesh, max(mesh.degree, numerics.degree))
            initial = mesh_surface(
                CurvedSurface(own.mesh, own.normal, own.curvature), numerics, model
            )
            note = "meshed anew within its own boundary, because numerics.mesh_size is given"
        else:
            growth = (numerics.degree / mesh.degree) ** mesh.dim
            check_affordable(growth * len(mesh.points), numerics)
            initial = recover(mesh, numerics.degree)
            note = "used as it is, with normal and curvature recovered from its boundary"
            if mesh.degree != numerics.degree:
                note = f"converted from degree {mesh.degree} to {numerics.degree}, and then {note}"
        return self._with_notes(initial, [*self.notes, note])

    def _with_notes(self, initial: InitialMesh, notes: list[str]) -> InitialMesh:
        return replace(
            initial, notes=(*(f"{self.name}: {note}." for note in notes), *initial.notes)
        )
