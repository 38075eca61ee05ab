"""A growth or a Q that rises in one direction turns errors of place into errors of volume."""

import json

import pytest

import tumour_dolfinx as td


def warnings_of(model, shape, end):
    simulation = td.Simulation(model, shape, td.Numerics(tolerance=1e-3))
    for _ in simulation.steps(end):
        pass
    return simulation, [one for one in simulation.warnings() if "unstable to a shift" in one]


@pytest.mark.parametrize(("Q", "growth"), [(0, "0.4*y"), ("0.2*y", 0), ("0.3*x", "-0.2*x")])
def test_the_leverage_of_a_disk_is_exact(Q, growth):
    simulation, said = warnings_of(td.Model(1, 1, Q, growth=growth), td.Ball(1.0, 2), 0.05)
    drift = json.loads(simulation.snapshot()["indicators/drift"].item())
    assert drift == pytest.approx(0.4 * 0.05, rel=0.01) and not said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "mode", "end", "volume", "warns"),
    [
        (td.Model(30, 1, 0, growth="4*z"), (3, 0.2), 1.0, 46.4528, True),
        (td.Model(30, 10, 0, growth="4*z"), (2, 0.1), 1.1, 72.799, True),
        (td.Model(10, 3, "1 + z"), (2, 0.3), 2.2, 1162.28, True),
        (td.Model(10, 3, "3 - r"), (2, 0.3), 5.0, None, False),
    ],
)
def test_a_drifting_tumour_warns_that_it_is_far_off(model, mode, end, volume, warns):
    """The volumes are from an independent solver for bodies of revolution."""
    simulation, said = warnings_of(model, td.PerturbedBall(1, [mode]), end)
    assert bool(said) == warns
    assert not warns or simulation.state.measures["volume"] == pytest.approx(volume, rel=0.03)
