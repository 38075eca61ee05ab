"""Where β H is far larger than the speed: tiny tumours, and large α and β."""

import pytest
from cases import advance

import tumour_dolfinx as td


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("alpha", "beta", "radius"), [(1, 100, 0.01), (1e5, 5e4, 1.0)])
def test_a_ball_stays_in_place(alpha, beta, radius, dim):
    model = td.Model(alpha, beta, 1.5)
    simulation = td.Simulation(model, td.Ball(radius, dim))
    measures, exact = advance(simulation, 1), td.RadialSolution(model, radius, dim)
    assert max(abs(measures[f"centroid_{axis}"]) for axis in "xyz") < 3e-5
    assert dim * measures["volume"] / measures["area"] == pytest.approx(exact.radius(1), rel=1e-4)
    pressure = exact.pressure(exact.radius(1), 1)
    assert measures["mean_boundary_pressure"] == pytest.approx(pressure, rel=3e-4)
    assert simulation.step_count < 150
    solves, iterations = simulation.solver_counts()["pressure"]
    assert iterations < 15 * solves
