"""Carry a run over to a new mesh.

Each new boundary node is a material point of the old boundary, so its past is that point's. Inner
nodes have no past of their own, and are given the harmonic extension of the boundary's.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, unit
from ..domain.domain import Domain
from ..errors import InputError, InstallationError, MeshingError
from ..levels.history import Level
from ..meshing import reference
from ..meshing.curved_mesh import CurvedMesh, InitialMesh
from ..meshing.curved_surface import CurvedSurface, evaluate
from ..meshing.generate import described, mesh_surface
from ..meshing.sizing import Sizing
from ..parallel import on_root
from ..settings.fields import Field
from ..settings.numerics import Numerics
from ..stepping.schemes import PublishedScheme

type Trace = dict[str, Floats]  # one level's fields on the whole boundary


def remesh(
    domain: Domain,
    fields: Sequence[Field],
    levels: list[Level],
    numerics: Numerics,
    sizing: Sizing,
    longest: Callable[[CurvedSurface, Floats], Floats] | None,
) -> tuple[CurvedMesh | None, list[Trace] | None]:
    """A new mesh and the levels on its boundary, both on rank 0. Changes nothing.

    `longest` gives a further limit on the edges, from the boundary and its velocity.
    """
    old = domain.gather_mesh(levels[0].position)
    traces = [
        {
            f.name: domain.boundary.nodes.gather(domain.on_boundary(f, level.values[f.name]))
            for f in fields
        }
        for level in levels
    ]

    def work() -> tuple[CurvedMesh, list[Trace]]:
        assert old is not None
        surface = CurvedSurface(old, traces[0]["normal"], traces[0]["curvature"])
        edges = longest(surface, traces[0]["velocity"]) if longest else None
        try:
            return _remesh_whole(old, surface, traces, numerics, sizing, edges)
        except (InputError, InstallationError):
            raise
        except Exception as failure:
            raise MeshingError(described(failure)) from failure

    return on_root(domain.comm, work) or (None, None)


def _remesh_whole(
    old: CurvedMesh,
    surface: CurvedSurface,
    traces: list[Trace],
    numerics: Numerics,
    sizing: Sizing,
    longest: Floats | None,
) -> tuple[CurvedMesh, list[Trace]]:
    def keep_volume(initial: InitialMesh) -> InitialMesh:
        mesh, boundary = initial.mesh, initial.mesh.boundary_nodes
        points = mesh.points.copy()
        points[boundary] += surface.offsets(mesh)[:, None] * initial.normal
        moved = replace(initial, mesh=mesh.moved(points))
        change = np.abs(np.divide(moved.mesh.volume_and_area(), old.volume_and_area()) - 1).max()
        if not change < max(0.1 * sizing.angle**4, 10 * numerics.tolerance):
            raise MeshingError(f"the new mesh changes volume or area by {change:.1e}")
        return moved

    initial = mesh_surface(surface, numerics, sizing=sizing, longest=longest, finish=keep_volume)
    mesh, points, boundary = initial.mesh, initial.mesh.points, initial.mesh.boundary_nodes
    nodes, local = surface.locate(points[boundary], initial.normal)
    basis, _ = reference.tabulate(old.degree, local)
    carried = []
    for trace in traces:
        found = {name: evaluate(values, nodes, basis) for name, values in trace.items()}
        moved = evaluate(trace["position"] - traces[0]["position"], nodes, basis)
        carried.append(
            found | {"position": points[boundary] + moved, "normal": unit(found["normal"])}
        )
    return mesh, carried


def levels_on(
    scheme: PublishedScheme, times: list[float], traces: list[Trace] | None
) -> list[Level]:
    """The levels on the scheme's new mesh, from their traces on rank 0."""
    domain, levels = scheme.domain, list[Level]()
    now = domain.bulk.position[: domain.bulk.nodes.owned]
    for i, t in enumerate(times):
        trace = {
            field.name: domain.boundary.nodes.scatter(traces[i][field.name] if traces else None)
            for field in scheme.model.fields
        }
        if not levels:
            first = scheme.level_of(t, now, trace["normal"], trace["curvature"])
        guess = (t - times[0]) * first.velocity
        moved = (
            scheme.extension.solve(trace["position"] - now[domain.trace], guess) if levels else 0
        )
        pressure = first.pressure.copy()  # inside, it is only ever a solver's guess
        pressure[domain.trace] = trace["pressure"]
        in_bulk = {"position": now + moved, "pressure": pressure, "velocity": first.velocity}
        levels.append(Level(t, trace | in_bulk))
    return levels
