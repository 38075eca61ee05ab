"""Orders in space and time, and growth rates. `make test` takes a sample of each matrix."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.verification import suite
from tumour_dolfinx.verification.growth import Growth
from tumour_dolfinx.verification.observing import fixed_numerics, paper_model, radial_run
from tumour_dolfinx.verification.orders import InTimeOnSpheroid, halvings
from tumour_dolfinx.verification.species import SpeciesInTime

SCHEMES = ("robust", "published")


def matrix(*axes, quick):
    return [
        pytest.param(*case, marks=() if quick(*case) else pytest.mark.slow)
        for case in product(*axes)
    ]


def assert_order(convergence, order, largest_error):
    assert all(found >= order - 0.2 for found in convergence.orders.values()), convergence.orders
    assert max(convergence.errors[-1].values()) < largest_error


@pytest.mark.parametrize(
    ("scheme", "dim", "degree", "mu"),
    matrix(
        SCHEMES,
        (2, 3),
        (2, 3),
        (0, 1),
        quick=lambda scheme, dim, degree, mu: (scheme == "robust") == mu and dim + degree < 5 + mu,
    ),
)
def test_order_in_space(scheme, dim, degree, mu):
    convergence = suite.in_space(scheme, dim, degree, mu)()
    assert_order(convergence, degree, 0.2 * convergence.sizes[-1] ** degree)


@pytest.mark.slow
def test_order_3_in_space_on_coarse_tetrahedra():
    convergence = replace(suite.in_space("robust", 3, 3, 1), divisions=(2, 3))()
    assert_order(convergence, 3, 0.2 * convergence.sizes[-1] ** 3)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "dim", "degree"), list(product(SCHEMES, (2, 3), (2, 3))))
def test_order_in_space_on_the_meshers_own_meshes(scheme, dim, degree):
    """Against the interpolant, so that no interpolation error can hide the scheme's."""
    sizes = (0.4, 0.2, 0.1) if dim == 2 else (0.8, 0.56, 0.4, 0.28)
    numerics = [fixed_numerics(scheme, degree, 4, 0.05 / 2 ** (4 - dim), h, 1e-11) for h in sizes]
    runs = [radial_run(paper_model(), td.Ball(1.5, dim), each, nodal=True) for each in numerics]
    errors = np.log([list(run.errors.values()) for run in runs])
    slopes = np.polyfit(np.log([run.width for run in runs]), errors, 1)[0]
    assert slopes.min() >= degree - 0.2, slopes


@pytest.mark.parametrize(
    ("scheme", "order"),
    matrix(SCHEMES, (1, 2, 3, 4), quick=lambda *case: case in {("published", 2), ("robust", 3)}),
)
def test_order_in_time_from_exact_starting_values(scheme, order):
    convergence = suite.on_disk(scheme, order)()
    assert_order(convergence, order, 5 * convergence.sizes[-1] ** order)


@pytest.mark.parametrize(
    ("scheme", "dim", "order"),
    matrix(
        SCHEMES,
        (2, 3),
        range(1, 7),
        quick=lambda scheme, dim, order: dim == 2 and order == 3 + (scheme == "published"),
    ),
)
def test_order_in_time_from_a_spheroid(scheme, dim, order):
    largest_gap = {1: 1e-2, 2: 1e-4, 3: 2e-6, 4: 1e-7}.get(order, 1e-6)
    assert_order(suite.on_spheroid(scheme, dim, order)(), order, largest_gap)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "largest_gap"), [(1, 1e-2), (2, 1e-4), (3, 2e-6), (4, 1e-7)])
def test_order_in_time_of_species_that_drive_the_growth(order, largest_gap):
    assert_order(SpeciesInTime(order, halvings(0.002, 3))(), order, largest_gap)


@pytest.mark.slow
def test_order_in_space_in_surroundings_on_coarse_triangles():
    convergence = replace(suite.surrounded_in_space("robust", 2, 2, 1), divisions=(4, 8))()
    assert_order(convergence, 2, 2.5 * convergence.sizes[-1] ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "dim", "degree"), list(product(SCHEMES, (2, 3), (2, 3))))
def test_order_in_space_in_surroundings(scheme, dim, degree):
    convergence = suite.surrounded_in_space(scheme, dim, degree, 0)()
    assert_order(convergence, degree, 5 * convergence.sizes[-1] ** degree)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "order"), list(product(SCHEMES, (1, 2, 3, 4))))
def test_order_in_time_in_surroundings(scheme, order):
    convergence = suite.surrounded_on_ellipse(scheme, order)()
    assert_order(convergence, order, (4 * convergence.sizes[-1]) ** order)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "order"), list(product(SCHEMES, (1, 2, 3, 4))))
def test_order_in_time_from_the_papers_spheroid(scheme, order):
    """Its poles relax within a time of 0.01, and the orders show only at far smaller steps."""
    steps, model = halvings(2e-5, 3), td.Model(10, 1, 1.5)
    study = InTimeOnSpheroid(scheme, order, steps, model, (0.5, 0.5, 1), 0.3, 40 * steps[0])
    assert_order(study(), order, 0.03 * 20.0 ** (1 - order))


@pytest.mark.slow
@pytest.mark.parametrize("order", [5, 6])
def test_the_start_up_does_not_amplify_the_solvers_noise(order):
    """Doubling the step as early as can be makes a gap of 1e-6 of it, after many doublings."""
    steps, model = halvings(0.00125, 2), td.Model(1, 0.2, 1.5)
    (gaps,) = InTimeOnSpheroid("robust", order, steps, model, (1, 1.5), 0.5, 0.025)().errors
    assert max(gaps.values()) < 2e-9


@pytest.mark.parametrize(
    ("scheme", "dim", "degree", "growing", "mu"),
    matrix(
        SCHEMES,
        (2, 3),
        (2, 3, 4),
        (True, False),
        (0, 0.5),
        quick=lambda scheme, dim, degree, growing, mu: (
            (scheme == "robust" or degree == 3)
            and (dim == 2 or (degree, growing, mu) in {(2, 1, 0), (3, 0, 0.5), (4, 1, 0.5)})
        ),
    ),
)
def test_growth_rate(scheme, dim, degree, growing, mu):
    rate = Growth(scheme, dim, degree, growing, mu)()
    assert [rate.of_radius, rate.of_normal] == pytest.approx([rate.exact] * 2, rel=0.01)
    assert rate.of_radius > 0.05 if growing else rate.of_radius < -0.05


@pytest.mark.parametrize("defect", ["normal_defect", "curvature_defect"])
def test_the_anchors_mend_a_wrong_start(defect):
    """On the steady unit disk, a turned normal or a raised curvature would otherwise stay."""

    def start(nodes, _):
        if defect == "normal_defect":
            return nodes, (nodes + 0.01 * nodes @ [[0, 1], [-1, 0]]) / np.hypot(1, 0.01), 1.0
        return nodes, nodes, 1.01

    numerics = td.Numerics(mesh_size=0.2, order=1, step=0.02, remesh=False)
    simulation = td.Simulation(td.Model(1, 0.1, 0.5), td.Ball(1, 2), numerics, exact=start)
    *_, last = simulation.steps(0.5)
    assert last.measures[defect] == pytest.approx(0.01 * np.exp(-2 * 0.5), rel=0.1)
