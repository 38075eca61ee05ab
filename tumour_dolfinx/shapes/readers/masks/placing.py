"""Where an image's voxels lie, given its header and shape.spacing."""

from dataclasses import replace

import numpy as np

from ....arrays import Floats
from ...contents import Request, Unusable
from ...space import CENTRE, CORNER, PIXEL, Space, sizes
from .image import Grid, Image, Scan


def scan_of(image: Image, request: Request) -> Scan:
    if image.is_traced and request.run:  # it has no voxels for the run's spacing to mend
        request = replace(request, run=replace(request.run, spacing=None))
    placed = place(image.grid, request)
    return Scan(image.grid, placed, tuple(request.doubts))


def place(stored: Grid, request: Request) -> Grid:
    """The grid with as many axes as the problem has dimensions."""
    kept = list(range(len(stored.shape)))
    if len(kept) == 3 and 1 in stored.shape:
        del kept[stored.shape.index(1)]
        request.notes.append("it is a single slice, so the problem is a plane one")
    grid = replace(stored, shape=tuple(stored.shape[a] for a in kept), axes=stored.axes[:, kept])
    if not np.isfinite([*grid.axes.flat, *grid.origin]).all() or not _spans(grid.axes):
        raise Unusable("has a damaged header: its voxel sizes or directions span no volume.")
    spacing = request.spacing
    if isinstance(spacing, tuple) and len(spacing) == len(stored.shape):
        spacing = tuple(spacing[axis] for axis in kept)
    grid = _sized(grid, spacing, request)
    if request.run:
        request.doubts.extend(request.run.doubts_of_reference(grid.space))
    grid = _in_its_plane(grid, request) if grid.axes.shape == (3, 2) else grid
    return _anchored(grid, request.run) if len(kept) == 2 and grid.is_plain else grid


def _anchored(grid: Grid, run: Space | None) -> Grid:
    """Over a run from an annotation, the picture's corner is the origin."""
    if run and run.anchor == CORNER:
        return replace(grid, origin=grid.sizes / 2, space=replace(grid.space, anchor=CORNER))
    is_in_pixels = np.allclose(grid.sizes, grid.space.spacing or 1)
    return replace(grid, space=replace(grid.space, anchor=CENTRE)) if is_in_pixels else grid


def _spans(axes: Floats) -> bool:
    return len(axes) >= len(axes.T) and bool(np.linalg.cond(axes) <= 1e6)


def _sized(grid: Grid, spacing: tuple[float, ...] | str | None, request: Request) -> Grid:
    dim, space = len(grid.shape), grid.space
    is_plane_picture = grid.is_picture and dim == 2
    if isinstance(spacing, tuple):
        if len(spacing) != dim:
            raise Unusable(f"has {dim} axes, so shape.spacing must be a list of {dim} sizes.")
        return _resized(grid, spacing, None if grid.is_picture else space.unit)
    if spacing == "file" and is_plane_picture:
        if grid.doubt:
            raise Unusable(
                'has no calibration for shape.spacing = "file". Give the size of a pixel, as in '
                "shape.spacing = [0.5, 0.5]."
            )
        return _resized(grid, tuple(grid.sizes.tolist()), space.unit)
    if spacing is None and (run := request.run) and run.spacing and len(run.spacing) == dim:
        return _sized_like(run, grid, request)
    if is_plane_picture:
        return _in_pixels(grid, request)
    if grid.doubt:
        request.doubts.append(
            f"{grid.doubt}, and {sizes(grid.sizes)} was taken. Give the true size of a voxel as "
            "shape.spacing"
        )
    return grid


def _resized(grid: Grid, spacing: tuple[float, ...], unit: str | None) -> Grid:
    space = replace(grid.space, unit=unit, spacing=spacing, replaced=tuple(grid.sizes.tolist()))
    return replace(grid, axes=grid.axes / grid.sizes * spacing, space=space)


def _sized_like(run: Space, grid: Grid, request: Request) -> Grid:
    """A run's shape.spacing holds for a scan that has no size, or the one that the run mended."""
    assert run.spacing is not None
    is_alike = run.replaced is not None and np.allclose(grid.sizes, run.replaced, 1e-5, 0)
    if grid.doubt or is_alike:
        return _resized(grid, run.spacing, run.unit)
    if not (run.unit and grid.space.unit) and not np.allclose(grid.sizes, run.spacing, 1e-3, 0):
        request.doubts.append(
            f"its own voxel size, {sizes(grid.sizes)}, was taken, and not the run's "
            f"{sizes(run.spacing)}. If the two are in different units, give spacing"
        )
    return grid


def _in_pixels(grid: Grid, request: Request) -> Grid:
    if not grid.doubt:
        own = f"{sizes(grid.sizes)} {grid.space.unit or ''}".strip()
        cure = 'shape.spacing = "file" takes that size'
        if np.isclose(grid.sizes[0], grid.sizes[1], rtol=0.01, atol=0):
            request.notes.append(f"it stays in pixels, which it says are {own}; {cure}")
        else:
            request.doubts.append(
                f"it stays in pixels, and so is distorted: it says that they are {own}; {cure}"
            )
    return replace(grid, axes=np.eye(2), space=Space(PIXEL))


def _in_its_plane(grid: Grid, request: Request) -> Grid:
    if np.abs(grid.axes[2]).max() <= 1e-6 * np.abs(grid.axes).max():
        return replace(grid, origin=grid.origin[:2], axes=grid.axes[:2])
    plane, axes = np.linalg.qr(grid.axes)
    words = "the slice is not one of constant z, so x and y lie in its own plane"
    if request.run is None:
        request.notes.append(words)
    else:
        request.doubts.append(f"{words}. They are the run's only if its slice had these directions")
    space = replace(grid.space, frame=None)
    return replace(grid, origin=plane.T @ grid.origin, axes=axes, space=space)
