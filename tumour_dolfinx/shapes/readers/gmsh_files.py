"""Meshes and geometries that gmsh reads: .msh, .geo and STEP."""

import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats, Ints, length
from ...errors import MeshingError
from ...geometry import reference
from ...meshing.gmsh_model import extract_mesh, gmsh_model
from ...text import decode
from ..contents import Contents, Facets, Request, Unusable
from ..preparation.flattening import flatten, is_plane, outer_facets
from ..space import Space, unit_named
from .limits import check_claim, truncated
from .naming import Region, chosen_groups

type Tags = list[tuple[int, int]]  # gmsh names a thing by its dimension and its number

_MSH_START = re.compile(rb"\$(MeshFormat|NOD|NOE|Comments)")
_MSH_COUNTS = re.compile(rb"^\$(Nodes|Elements|NOD|ELM)\r?\n *(\d+)(?: +(\d+))?", re.MULTILINE)


def read_msh(path: Path, request: Request) -> Contents:
    data = _plain_bytes(path)
    # gmsh would run anything else as a script.
    if not _MSH_START.match(data):
        raise Unusable("is not a gmsh mesh: it does not start with $MeshFormat or $NOD.")
    if not re.search(rb"\$End\w+\s*$", data[-200:].rstrip(), re.IGNORECASE):
        raise truncated("its last section does not end")
    for section, first, second in _MSH_COUNTS.findall(data):
        check_claim(int(second or first), "nodes" if b"N" in section else "cells")
    with _model_of(data, ".msh") as gmsh:
        groups, taken = _groups(gmsh, request)
        if groups and not re.match(rb"\$MeshFormat\s+4", data):
            # Before version 4 each cell names its group, and gmsh gives that to a whole entity.
            gmsh.clear()
            gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
            _merge(gmsh, data, ".msh")
            _keep_only(gmsh, groups)
        elif groups:
            _keep_only(gmsh, _members(gmsh, groups))
        found = _meshed(gmsh)
    comments = b" ".join(re.findall(rb"\$Comments\b([^$]*)", data[:4096] + data[-4096:]))
    return replace(found, taken=taken, space=Space.of_header(comments.decode("latin-1")))


def _groups(gmsh: Any, request: Request) -> tuple[Tags, str]:
    """The chosen physical groups. A name may also be that of a closed boundary."""
    model, groups = gmsh.model, gmsh.model.getPhysicalGroups()
    top = max((dim for dim, _ in groups), default=0)
    names = {label.casefold() for label in request.labels if isinstance(label, str)}
    regions = [Region(tag, model.getPhysicalName(dim, tag), dim) for dim, tag in groups]
    outer = [region for region in regions if region.key == top]
    if not names <= {region.name.casefold() for region in outer}:
        outer += [region for region in regions if region.key == top - 1 and region.name]
    elif not request.labels and top < model.getDimension():
        outer = []  # they mark parts of the boundary
    wanted, taken = chosen_groups(outer, request)
    if len({group.key for group in wanted}) > 1:
        raise Unusable("has those groups in different dimensions. Give shape.label of one kind.")
    return [(group.key, int(group.number or 0)) for group in wanted], taken


def _members(gmsh: Any, groups: Tags) -> Tags:
    members = gmsh.model.getEntitiesForPhysicalGroup
    return sorted({(dim, int(tag)) for dim, group in groups for tag in members(dim, group)})


def _keep_only(gmsh: Any, entities: Tags) -> None:
    for other in set(gmsh.model.getEntities()) - set(entities):
        gmsh.model.mesh.removeElements(*other)


def read_step(path: Path, request: Request) -> Contents:
    data = _plain_bytes(path)
    if not data.startswith(b"ISO-10303"):
        raise Unusable("is not a STEP file: it does not start with ISO-10303-21.")
    if b"END-ISO-10303" not in data[-4096:]:
        raise truncated("it does not end with END-ISO-10303-21")
    with _model_of(data, ".step") as gmsh:
        found = _modelled(gmsh, [])
    taken = "its solids"
    if (unit := _step_unit(data)) != "mm":  # OpenCASCADE converts it
        taken += f", converted from {unit or 'its own unit'} to mm"
    return replace(found, taken=taken, space=Space("mm"))


def _step_unit(data: bytes) -> str | None:
    if converted := re.search(rb"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)'[^;]*LENGTH_UNIT", data):
        return unit_named(converted[1].decode())
    metric = re.search(rb"SI_UNIT\s*\(\s*(?:\$|\.(\w+)\.)\s*,\s*\.METRE\.", data)
    return unit_named((metric[1] or b"").decode() + "metre") if metric else None


def read_geo(path: Path, request: Request) -> Contents:
    data = _plain_bytes(path) + b"\n"
    # A script that names other files must run where it lies.
    in_place = re.search(rb"\b(Include|Merge|ShapeFromFile)\b", data)
    with _model_of(path if in_place else data, ".geo") as gmsh:
        groups, taken = _groups(gmsh, request)
        found = _modelled(gmsh, _members(gmsh, groups))
    return replace(found, taken=taken if groups else "its whole model")


def _plain_bytes(path: Path) -> bytes:
    """The file without what a Windows editor puts round its text."""
    data = path.read_bytes()
    is_binary = b"\0" in data[:4096] and b"$MeshFormat" in data[:4096]
    return data if is_binary else decode(data).lstrip().encode()


@contextmanager
def _model_of(source: bytes | Path, suffix: str) -> Iterator[Any]:
    try:
        with gmsh_model({"Mesh.SwitchElementTags": 0}) as gmsh:
            _merge(gmsh, source, suffix)
            yield gmsh
    except MeshingError as error:
        cause = re.sub(r"'[^']*', (?=line)", "", str(error))
        raise Unusable(f"cannot be read, and may be damaged ({cause}).") from None


def _merge(gmsh: Any, source: bytes | Path, suffix: str) -> None:
    """gmsh picks its reader by the name, and runs an option file that lies beside: so, a copy."""
    with tempfile.TemporaryDirectory() as folder:
        path = source if isinstance(source, Path) else Path(folder, "shape" + suffix)
        if isinstance(source, bytes):
            path.write_bytes(source)
        gmsh.merge(str(path))


def _meshed(gmsh: Any) -> Contents:
    dim = max((d for d in (1, 2, 3) if len(gmsh.model.mesh.getElementTypes(d))), default=0)
    if dim == 0:
        raise Unusable("holds no cells.")
    points, index = _nodes(gmsh)
    used = index(np.concatenate(gmsh.model.mesh.getElements(dim)[2]))
    if dim == 1 or (dim == 2 and not is_plane(points[used])):
        return Contents(replace(_facets_of(gmsh, [(dim, -1)]), oriented=dim == 2))
    try:
        return Contents(extract_mesh(gmsh, dim), solid=True)
    except MeshingError:
        pass
    # Cells of other kinds: their boundary is all that is needed.
    mesh, sides = gmsh.model.mesh, []
    for kind in mesh.getElementTypes(dim):
        if dim == 2:
            sides.append(mesh.getElementEdgeNodes(kind, primary=True).reshape(-1, 2))
        else:
            sides += [
                mesh.getElementFaceNodes(kind, n, primary=True).reshape(-1, n) for n in (3, 4)
            ]
    facets = outer_facets([index(side) for side in sides])
    note = "its cells are not all triangles or all tetrahedra, so it was meshed anew"
    return Contents(Facets(points[:, :dim], facets), (note,), solid=True)


def _modelled(gmsh: Any, chosen: Tags) -> Contents:
    """The boundary of a model, meshed finely whatever sizes its file asks for."""
    model = gmsh.model
    dim = chosen[0][0] if chosen else model.getDimension()
    if dim < 1:
        raise Unusable("defines no curve, surface or volume.")
    solids = [solid for solid in model.occ.getEntities(3) if not chosen or solid in chosen]
    if len(solids) > 1:
        fused, _ = model.occ.fuse(solids[:1], solids[1:])
        model.occ.synchronize()
        chosen = chosen and fused
    entities = chosen or model.getEntities(dim)
    corners = np.reshape([model.getBoundingBox(*entity) for entity in entities], (-1, 3))
    sides = np.ptp(corners, axis=0)
    extent = float(length(sides))
    if dim == 3 or (dim == 2 and sides[2] < 1e-4 * extent):
        entities, dim = model.getBoundary(entities, oriented=False), dim - 1
    options: Mapping[str, float] = {
        # On the surfaces of gmsh's own kernel, sizing by curvature takes minutes.
        "MeshSizeFromCurvature": 24 if model.occ.getEntities(dim) else 0,
        "MinimumCirclePoints": 24,
        "MeshSizeFromPoints": 0,
        "MeshSizeFactor": 1,
        "MeshSizeMin": extent / (300 if dim == 2 else 3000),
        "MeshSizeMax": extent / (25 if dim == 2 else 200),
        "ElementOrder": 2,
        "HighOrderOptimize": 0,
        "SecondOrderLinear": 0,
        "RecombineAll": 0,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    for field in model.mesh.field.list():
        model.mesh.field.remove(field)
    model.mesh.removeConstraints()
    model.mesh.generate(dim)
    return Contents(_facets_of(gmsh, entities), solid=True)


def _nodes(gmsh: Any) -> tuple[Floats, Any]:
    """The points, and a function from gmsh's tags to their rows."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    if not np.isfinite(coordinates).all():
        raise Unusable("has coordinates that are not finite numbers.")
    return coordinates.reshape(-1, 3), lambda nodes: order[np.searchsorted(tags[order], nodes)]


def _facets_of(gmsh: Any, entities: Tags) -> Facets:
    """The elements of some curves or of some surfaces, as flat facets."""
    points, index = _nodes(gmsh)
    blocks: dict[int, list[Ints]] = {}
    for dim, tag in entities:
        kinds, _, tags = gmsh.model.mesh.getElements(dim, abs(tag) if tag != -1 else tag)
        for kind, nodes in zip(kinds, tags, strict=True):
            blocks.setdefault(kind, []).append(index(nodes))
    if not blocks:
        raise Unusable("has no boundary that gmsh can mesh.")
    polygons = []
    for kind, nodes in blocks.items():
        _, dim, degree, count, local, corners = gmsh.model.mesh.getElementProperties(kind)
        cells = np.concatenate(nodes).reshape(-1, count)
        if dim == 1 and not is_plane(points[cells.ravel()]):
            raise Unusable("holds only curves, and they do not lie in a plane of constant z.")
        if len(blocks) == 1 and corners == dim + 1 and count == len(reference.nodes(dim, degree)):
            local = local.reshape(count, dim)
            order = reference.nodes_at((local + 1) / 2 if dim == 1 else local, degree)
            return flatten(points[:, : dim + 1], cells[:, np.argsort(order)], degree)
        polygons.append(cells[:, :corners])
    return Facets(points[:, : dim + 1], outer_facets(polygons))
