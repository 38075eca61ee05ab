"""Runs that stop, and say why."""

import math

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.geometry.curved_mesh import CurvedMesh, InitialMesh
from tumour_dolfinx.shapes.shape import Shape


class Balls(Shape):
    """Separate balls on the x axis, which grow by the radial law until they meet."""

    def __init__(self, dim, *centres_and_radii):
        self._dim, self.balls = dim, centres_and_radii

    @property
    def dim(self):
        return self._dim

    def initial_mesh(self, numerics, model=None):
        parts = [td.Ball(radius, self.dim).initial_mesh(numerics) for _, radius in self.balls]
        starts = np.cumsum([0, *(len(part.mesh.points) for part in parts)])
        shifts = [centre * np.eye(self.dim)[0] for centre, _ in self.balls]
        mesh = CurvedMesh(
            np.vstack(
                [part.mesh.points + shift for part, shift in zip(parts, shifts, strict=True)]
            ),
            np.vstack(
                [part.mesh.cells + start for part, start in zip(parts, starts, strict=False)]
            ),
            numerics.degree,
        )
        normal = np.vstack([part.normal for part in parts])
        return InitialMesh(mesh, normal, np.concatenate([part.curvature for part in parts]))

    def table(self):
        return {}


def run_to_stop(model, shape, end=30, **numerics):
    simulation = td.Simulation(model, shape, td.Numerics(**numerics))
    last = simulation.state
    with pytest.raises(td.RunStopped) as stop:
        for last in simulation.steps(end):
            assert last.measures["min_quality"] > 0
    assert stop.value.t == simulation.state.t == last.t
    assert simulation.state.measures["volume"] == pytest.approx(last.measures["volume"], rel=1e-3)
    return stop.value, simulation


def time_to_radius(start, radius, Q, dim):
    return dim * math.log((start - dim * Q) / (radius - dim * Q))


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_starved_ball_goes_extinct_on_time(dim):
    stop, simulation = run_to_stop(td.Model(1, 1, -0.5), td.Ball(1.0, dim))
    assert stop.status == "extinct"
    assert stop.t == pytest.approx(time_to_radius(1, 0, -0.5, dim), rel=0.01)
    assert simulation.warnings() == []


def test_fixed_steps_do_not_step_over_extinction():
    model = td.Model(1, 0.1, -0.5)
    stop, _ = run_to_stop(model, td.Ball(1.0, 2), step=0.005, mesh_size=0.2)
    assert stop.status == "extinct"
    assert stop.t == pytest.approx(time_to_radius(1, 0, -0.5, 2), rel=0.01)


@pytest.mark.parametrize(("dim", "step"), [(2, None), (3, None), (2, 0.002)])
def test_two_balls_touch_when_and_where_they_should(dim, step):
    shape = Balls(dim, (-1.0, 1.0), (2.0, 1.0))
    stop, _ = run_to_stop(td.Model(1, 1, 1.5), shape, step=step, tolerance=1e-3)
    assert stop.status == "self_contact"
    assert stop.t == pytest.approx(time_to_radius(1, 1.5, 1.5, dim), rel=0.01)
    assert stop.place == pytest.approx((0.5, 0, 0)[:dim], abs=0.15)


def test_a_small_part_that_vanishes_is_not_a_neck():
    stop, _ = run_to_stop(td.Model(1, 0.2, -0.5), Balls(2, (0.0, 1.0), (2.0, 0.4)), tolerance=1e-3)
    assert (stop.status, "parts" in stop.reason) == ("extinct", True)
    assert stop.t == pytest.approx(time_to_radius(0.4, 0, -0.5, 2), rel=0.02)
    assert stop.place == pytest.approx((2, 0), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_starved_dumbbell_pinches_off_at_its_waist(dim):
    shape = td.PerturbedBall(1.0, [(2, 0.7 if dim == 2 else 0.95)], dim)
    stop, simulation = run_to_stop(td.Model(1, 0.02, -0.5), shape, tolerance=1e-3)
    assert stop.status == "pinch_off"
    assert np.abs(stop.place).max() < 0.05
    assert simulation.state.measures["volume"] > 0.05


FINGERS = {
    "cleft": (td.Model(1, 0.1, 1.5), td.Ellipsoid(0.5, 1)),
    "fast": (td.Model(10, 1, 1.5), td.Ellipsoid(0.5, 1)),
    "modes": (td.Model(1, 0.1, 1.5), td.PerturbedBall(2, [(3, 0.1), (4, 0.06, -1), (7, 0.03)], 2)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["fast", *(pytest.param(name, marks=pytest.mark.slow) for name in ("cleft", "modes"))]
)
def test_the_time_of_contact_does_not_depend_on_the_tolerance(name):
    coarse, fine = (run_to_stop(*FINGERS[name], tolerance=t)[0] for t in (1e-4, 1e-5))
    assert coarse.status == fine.status == "self_contact"
    assert coarse.t == pytest.approx(fine.t, rel=0.02)


@pytest.mark.slow
def test_the_published_scheme_keeps_its_mesh_and_stops_when_that_fails():
    stop, simulation = run_to_stop(*FINGERS["cleft"], scheme="published", mesh_size=0.1, step=0.02)
    assert stop.status in ("mesh_failure", "diverged")
    assert simulation.remeshes == 0


def test_an_inverted_cell_is_never_accepted():
    model = td.Model(1, 0.1, "1 + 30*sin(8*x)")
    stop, _ = run_to_stop(model, td.Ball(1.0, 2), scheme="published", mesh_size=0.2, step=0.05)
    assert stop.status == "mesh_failure"
    assert stop.place is not None


@pytest.mark.parametrize("step", [None, 0.01])
def test_a_source_that_is_not_finite_stops_the_run(step):
    stop, _ = run_to_stop(td.Model(1, 1, "1 + sqrt(0.205 - t)"), td.Ball(1.0, 2), step=step)
    assert (stop.status, "Q is not finite" in stop.reason) == ("diverged", True)
    assert 0.19 < stop.t <= 0.205


def test_a_source_that_is_not_finite_at_the_start_is_bad_input():
    with pytest.raises(td.InputError, match="Q is not finite"):
        td.Simulation(td.Model(1, 1, "log(x)"), td.Ball(1.0, 2))


def test_the_cap_on_unknowns_ends_a_run_cleanly():
    stop, simulation = run_to_stop(*FINGERS["cleft"], max_unknowns=1800)
    assert (stop.status, "max_unknowns" in stop.reason) == ("mesh_failure", True)
    assert simulation.state.measures["dofs"] <= 1800


@pytest.mark.slow
def test_a_run_does_not_step_across_a_pole_of_the_source():
    stop, _ = run_to_stop(td.Model(10, 1, "1/(0.5 - t)"), td.Ball(1.0, 2), end=1)
    assert (stop.status, stop.t) == ("diverged", pytest.approx(0.5))
