"""The studies that `tumour-dolfinx verify` runs, with the sizes at which their orders show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from ..settings.model import Model
from ..settings.numerics import SCHEMES
from .growth import ALLOWED_GAP, Growth
from .orders import InSpace, InTimeOnDisk, InTimeOnSpheroid, halvings
from .species import SpeciesInSpace, SpeciesInTime
from .surroundings import SurroundedInSpace, SurroundedInTime

type _InEmptySpace = InSpace | InTimeOnDisk | InTimeOnSpheroid | Growth
type Study = _InEmptySpace | SpeciesInSpace | SpeciesInTime | SurroundedInSpace | SurroundedInTime

_DIVISIONS = {(2, 2): (8, 16), (2, 3): (6, 12), (3, 2): (3, 6), (3, 3): (4, 6)}  # by dim, degree


@dataclass(frozen=True)
class Section:
    topic: str
    title: str
    studies: Sequence[Study]


def in_space(scheme: str, dim: int, degree: int, mu: float) -> InSpace:
    return InSpace(scheme, dim, degree, mu, _DIVISIONS[dim, degree])


def on_disk(scheme: str, order: int) -> InTimeOnDisk:
    first, angle = {3: (0.025, 0.02), 4: (0.025, 0.01)}.get(order, (0.05, 0.06))
    return InTimeOnDisk(scheme, order, halvings(first, 2), angle)


def on_spheroid(scheme: str, dim: int, order: int) -> InTimeOnSpheroid:
    radii, mesh_size = ((1, 1.5), 0.5) if dim == 2 else ((1, 1, 1.5), 0.6)
    if order > 4:
        # Under a constant source, these orders reach rounding error before they show.
        model = Model(alpha=1, beta=0.2, Q="1.5 + (4 + 2*y)*sin(50*t)**4")
        return InTimeOnSpheroid(scheme, order, halvings(0.001, 3), model, radii, mesh_size, 0.06)
    # At shorter steps than these, rounding shows in the gaps of order 4.
    in_plane = 0.00125 if order == 4 else 0.001
    first = {1: 0.002, 2: 0.0004}.get(order, in_plane if dim == 2 else 0.0006)
    model = Model(alpha=1, beta=0.2, Q=1.5)
    return InTimeOnSpheroid(scheme, order, halvings(first, 3), model, radii, mesh_size, 40 * first)


def surrounded_in_space(scheme: str, dim: int, degree: int, mu: float) -> SurroundedInSpace:
    return SurroundedInSpace(scheme, dim, degree, mu, _DIVISIONS[dim, degree])


def surrounded_on_ellipse(scheme: str, order: int) -> SurroundedInTime:
    first, divisions = {3: (1 / 40, 20), 4: (1 / 32, 40)}.get(order, (1 / 40, 10))
    return SurroundedInTime(scheme, order, halvings(first, 2), divisions)


def surrounded_on_spheroid(scheme: str, order: int) -> InTimeOnSpheroid:
    """In 3D, the error of any affordable mesh would hide that in time from an exact solution."""
    free = on_spheroid(scheme, 3, order)
    model = replace(
        free.model,
        growth="1 - pressure^2/4",
        outside_pressure="x^2/4 + z*sin(10*t) + volume/10",
        drag="2 + sin(x - y + 5*t)",
    )
    return replace(free, model=model)


def sections(quick: bool = False) -> list[Section]:
    """`quick` keeps a study or two of each kind, in the plane."""
    dims, mus = ((2,), (1.0,)) if quick else ((2, 3), (0.0, 1.0))
    orders = (2,) if quick else (1, 2, 3, 4, 5, 6)
    degrees = (2,) if quick else (2, 3)
    modes = product(
        dims, (3,) if quick else (2, 3, 4), (True, False), (0.5,) if quick else (0, 0.5)
    )
    return [
        Section(
            "space",
            "Orders in space: L∞(H¹) errors against the radial solution.",
            [in_space(*case) for case in product(SCHEMES, dims, (2, 3), mus)],
        ),
        Section(
            "time",
            "Orders in time: errors of boundary means against the radial solution, in 2D.",
            [on_disk(*case) for case in product(SCHEMES, orders[:4])],
        ),
        Section(
            "time",
            "Orders in time: L∞(H¹) gaps between runs from a spheroid, with the built-in start-up.",
            [on_spheroid(*case) for case in product(SCHEMES, dims, orders)],
        ),
        Section(
            "growth",
            f"Growth rates of harmonics. Each must be within {ALLOWED_GAP:.0%} of the exact one.",
            [Growth("robust", *mode) for mode in modes],
        ),
        Section(
            "species",
            "Species in space: H¹ errors on a growing ball. Carried ones have the order k - 0.5.",
            [SpeciesInSpace(*case, _DIVISIONS[case]) for case in product(dims, degrees)],
        ),
        Section(
            "species",
            "Species in time: H¹ gaps between runs in which they drive the shape and each other.",
            [SpeciesInTime(order, halvings(0.002, 3)) for order in orders[:4]],
        ),
        Section(
            "surroundings",
            "Surroundings in space: H¹ errors against an ellipsoid that moves and stretches.",
            [surrounded_in_space("robust", *case) for case in product(dims, degrees, mus)]
            + [surrounded_in_space("published", *case, 0.0) for case in product(dims, degrees)],
        ),
        Section(
            "surroundings",
            "Surroundings in time: L² errors against that solution in 2D, and H¹ gaps in 3D.",
            [surrounded_on_ellipse(*case) for case in product(SCHEMES, orders[:4])]
            + [surrounded_on_spheroid("robust", order) for order in orders[:4] if not quick],
        ),
    ]
