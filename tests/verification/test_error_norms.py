"""The instruments with which orders and growth rates are measured."""

import math
from dataclasses import replace

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.geometry.frame import Frame
from tumour_dolfinx.verification.balls import RefinedBall
from tumour_dolfinx.verification.errors import QUANTITIES, RadialErrors, largest
from tumour_dolfinx.verification.growth import Rate, amplitudes
from tumour_dolfinx.verification.norms import Quadrature
from tumour_dolfinx.verification.orders import Convergence

EXACT = td.RadialSolution(td.Model(1, 1, 1.5), 1.5)


@pytest.fixture(scope="module")
def mesh():
    return RefinedBall(1.5, 3, 3).initial_mesh(td.Numerics(degree=3)).mesh


def exact_frame(mesh, t):
    position, normal, curvature, pressure = EXACT(mesh.points, t)
    bulk = {"pressure": pressure, "velocity": EXACT.speed(t) * normal}
    on = mesh.boundary_nodes
    return Frame(t, mesh.moved(position), bulk, {"normal": normal[on], "curvature": curvature[on]})


def test_the_norms_of_a_coordinate(mesh):
    bulk, boundary, R = Quadrature.in_bulk(mesh), Quadrature.on_boundary(mesh), 3.0
    z, volume, area = 2 * mesh.points[:, 2], 4 / 3 * math.pi * R**3, 4 * math.pi * R**2
    assert bulk.norm(bulk.jet(z), scale=2) ** 2 == pytest.approx(volume * (R**2 / 5 + 1), rel=1e-3)
    assert boundary.norm(boundary.jet(z), 2) ** 2 == pytest.approx(area * (R**2 + 2) / 3, rel=1e-3)
    assert boundary.mean(z**2) == pytest.approx(R**2 / 3, rel=1e-3)


def test_the_interpolant_has_a_small_lifted_error_and_no_nodal_one(mesh):
    errors, frame = RadialErrors(EXACT, mesh), exact_frame(mesh, 0.7)
    assert max(errors.nodal(frame).values()) < 1e-12
    lifted = errors.lifted(frame)
    assert all(1e-4 < lifted[name] < 0.03 for name in ("bulk_pressure", "position", "normal"))


@pytest.mark.parametrize("kind", ["lifted", "nodal"])
def test_an_offset_in_each_field_is_its_error(mesh, kind):
    frame, R = exact_frame(mesh, 0.7), EXACT.radius(0.7)
    up = np.array([0, 0, 1])
    offsets = {"pressure": 1, "velocity": 3 * up, "normal": 4 * up, "curvature": 5}
    frame = replace(
        frame,
        mesh=mesh.moved(frame.mesh.points + 2 * up),
        bulk={name: field + offsets[name] for name, field in frame.bulk.items()},
        boundary={name: field + offsets[name] for name, field in frame.boundary.items()},
    )
    squares = [R / 3, 1, 4, 9, 16, 25]
    wanted = dict(zip(QUANTITIES, np.sqrt(4 * math.pi * R**2 * np.array(squares)), strict=True))
    assert getattr(RadialErrors(EXACT, mesh), kind)(frame) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_amplitudes_of_a_perturbed_ball_are_found_again(dim):
    shape = td.PerturbedBall(2, [(2, 0.02, 1), (3, -0.01, 0)], dim)
    initial = shape.initial_mesh(td.Numerics(mesh_size=0.5))
    frame = Frame(0, initial.mesh, {}, {"normal": initial.normal})
    radii, tilts = np.transpose([amplitudes(frame, *mode) for mode in [(2, 1), (3, 0), (4, 0)]])
    assert radii == pytest.approx([0.02, -0.01, 0], abs=2e-5)
    assert 2 * tilts == pytest.approx([0.02, -0.01, 0], abs=2e-4)  # to first order


@pytest.mark.parametrize(
    ("fine", "is_short"),
    [(3**-1.81, False), (3**-1.79, True), (0, True), (math.nan, True), (math.inf, True)],
)
def test_what_falls_short(fine, is_short):
    convergence = Convergence(2, [0.3, 0.1], [{"u": 1, "H": 1}, {"u": 1 / 9, "H": fine}])
    assert convergence.orders["u"] == pytest.approx(2)
    assert convergence.short == ["H"] * is_short


def test_a_value_that_is_no_number_is_never_passed_over():
    assert math.isnan(largest([{"u": 1.0}, {"u": math.nan}, {"u": 2.0}])["u"])
    for rate, is_short in [(-1.009, False), (-1.011, True), (1, True), (math.nan, True)]:
        assert bool(Rate(rate, -1, -1).short) == bool(Rate(-1, rate, -1).short) == is_short
