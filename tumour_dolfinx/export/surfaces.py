"""Closed surfaces and outlines. A surface names its frame where 3D Slicer looks for it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Floats, Ints
from ..files import PROGRAM
from ..geometry.facets import encloses, loops, volume_shares
from ..shapes.formats import FORMATS, format_of
from ..shapes.space import Space, unit_ratio


def for_slicer(space: Space, scan: Path | None, states_unit: bool) -> Space:
    """The space in which a surface lies on its scan in 3D Slicer, which knows only RAS and LPS.

    It takes a surface's numbers as mm. It converts the unit of NIfTI, and that of no other scan.
    """
    is_nifti = format_of(scan) == FORMATS[".nii"] if scan else space.frame == "RAS"
    unit = "mm" if is_nifti and states_unit and unit_ratio(space.unit, "mm") != 1 else space.unit
    return replace(space, unit=unit, frame="LPS" if space.frame == "LAS" else space.frame)


def write_surface(path: Path, points: Floats, facets: Ints, space: Space) -> None:
    import pyvista

    surface = pyvista.PolyData.from_regular_faces(points, facets)
    if path.suffix in (".vtp", ".vtk"):
        for key, value in space.tags().items():
            surface.field_data[key] = [value]
    surface.save(path)
    data, header = path.read_bytes(), f"{PROGRAM} {space.header()}".strip().encode()
    if path.suffix == ".stl":
        data = header.ljust(80) + data[80:]
    elif path.suffix == ".obj":
        data = b"# " + header + b"\n" + data
    elif path.suffix == ".ply":
        data = data.replace(b"\ncomment ", b"\ncomment " + header + b"\ncomment ", 1)
    elif path.suffix == ".vtk":
        version, _, rest = data.split(b"\n", 2)
        data = b"\n".join([version, header, rest])
    path.write_bytes(data)


def write_table(path: Path, points: Floats, segments: Ints, space: Space) -> None:
    """Each loop ends with its first point."""
    rows = [f"{x!r},{y!r}\n" for loop in loops(segments) for x, y in _ring(points, loop)]
    path.write_text("x,y\n" + "".join(rows), encoding="utf-8")


def write_geojson(path: Path, points: Floats, segments: Ints, space: Space) -> None:
    rings = [(loop, np.column_stack([loop, np.roll(loop, -1)])) for loop in loops(segments)]
    areas = [volume_shares(points, sides).sum() for _, sides in rings]
    # A hole belongs to the smallest loop round it.
    outer = [index for index in np.argsort(areas).tolist() if areas[index] > 0]
    polygons = {index: [_ring(points, rings[index][0])] for index in outer}
    for (loop, _), area in zip(rings, areas, strict=True):
        if area <= 0:
            owner = next(i for i in outer if encloses(points, rings[i][1], points[loop[0]]))
            polygons[owner].append(_ring(points, loop))
    parts = list(polygons.values())
    kind, coordinates = ("Polygon", parts[0]) if len(parts) == 1 else ("MultiPolygon", parts)
    geometry = {"type": kind, "coordinates": coordinates}
    feature = {"type": "Feature", "geometry": geometry, "properties": {"objectType": "annotation"}}
    path.write_text(json.dumps(feature) + "\n", encoding="utf-8")


def _ring(points: Floats, loop: Ints) -> list[list[float]]:
    return points[np.append(loop, loop[0])].tolist()
