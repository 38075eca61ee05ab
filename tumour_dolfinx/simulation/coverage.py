"""Whether a model's maps cover the tumour: at the start, and as it grows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..geometry.curved_mesh import CurvedMesh
from ..parallel import greatest, on_root
from ..settings.checks import Checks
from ..settings.placed import PlacedMap
from ..shapes.raster import filled
from ..stepping.solution import Solution


@dataclass
class Coverage:
    """Every method but `warnings` is collective."""

    checked: dict[str, Any] = field(default_factory=dict)  # the table of each map that has passed
    left: dict[str, float] = field(default_factory=dict)  # when the tumour was first off each

    def begin(self, solution: Solution) -> None:
        """Refuse a map that does not fit the tumour. One that the run has had so far stays."""
        maps, domain = solution.model.placed_maps, solution.domain
        new = {n: one for n, one in maps.items() if _place(one) != self.checked.get(n)}
        if new:
            mesh: Any = domain.gather_mesh(solution.level.position)
            on_root(domain.comm, lambda: _check(new, mesh))
        self.checked = {name: _place(one) for name, one in maps.items()}
        self.observe(solution)

    def observe(self, solution: Solution) -> None:
        model, domain = solution.model, solution.domain
        watched = [n for n in model.lasting_maps if model.maps[n].outside is None]
        if watched := [name for name in watched if name not in self.left]:
            points = solution.level.position[domain.trace]
            mine = np.array([not model.placed_maps[name].covers(points).all() for name in watched])
            for name, is_off in zip(watched, greatest(domain.comm, mine), strict=True):
                self.left |= {name: solution.t} if is_off else {}

    def warnings(self) -> list[str]:
        return [
            f"From t = {t:.4g} on, the tumour reached outside its map model.maps.{name}, or into "
            "its NaN, and the nearest value was taken there. Give a larger map, or say what lies "
            f"beyond it with model.maps.{name}.outside."
            for name, t in sorted(self.left.items())
        ]


def _place(one: PlacedMap) -> list[Any]:
    return [one.image.digest, *one.factors]


def _check(maps: dict[str, PlacedMap], mesh: CurvedMesh) -> None:
    with Checks("model.maps") as check:
        for name, one in maps.items():
            voxels, missing = _voxels_within(one, mesh), one.image.missing
            if not voxels.any():
                check.fail(
                    name,
                    f"does not overlap the tumour. In model lengths it spans {_box(one.corners)}, "
                    f"and the tumour {_box(mesh.points)}. Check that the two files are registered, "
                    "and their units.",
                )
            elif missing is not None and (count := np.count_nonzero(voxels & missing)):
                check.fail(
                    name,
                    f"has NaN or an infinite value inside the tumour, in {count:,} of its voxels. "
                    "Fill them in.",
                )


def _voxels_within(one: PlacedMap, mesh: CurvedMesh) -> np.ndarray:
    """Those whose centre is in the tumour, or that hold one of its nodes."""
    indices, shape = one.indices(*mesh.points.T).T, one.image.values.shape
    found = filled(indices[mesh.facets[:, : mesh.dim]], shape)
    nearest = np.rint(indices)
    found[*nearest[((nearest >= 0) & (nearest < shape)).all(axis=1)].astype(int).T] = True
    return found


def _box(points: np.ndarray) -> str:
    ends = zip("xyz", points.min(axis=0), points.max(axis=0), strict=False)
    return ", ".join(f"{axis} = {low:.4g} to {high:.4g}" for axis, low, high in ends)
