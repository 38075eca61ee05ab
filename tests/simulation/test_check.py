"""A run knows when its result is in doubt, and with `check` by how much."""

import json
import math

import numpy as np
import pytest
from cases import REFERENCE, advance

import tumour_dolfinx as td

CLEFT, SPHEROID = td.Model(1, 0.1, 1.5), td.Ellipsoid(0.5, 0.5, 1)
CLEFT_AT_11 = {"volume": 457.23310355, "area": 351.89661354}  # by the spectral solver
MODEL, DISK = td.Model(1, 1, 1.5), td.Ball(1.0, 2)
UNSTABLE = "unstable.*numerics.check"


def assert_honest(error, history, exact, tolerance):
    for name, value in exact.items():
        true = abs(history[name][-1] / value - 1)
        assert true / 2 <= error[name] <= 10 * max(true, tolerance), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The estimated error")
@pytest.mark.parametrize("tolerance", [1e-3, 3e-4, 1e-4])
def test_the_check_knows_the_error_of_the_cleft(tolerance):
    result = td.simulate(CLEFT, SPHEROID, td.Numerics(tolerance=tolerance, check=True), end=11)
    assert_honest(result.summary["error"], result.history, CLEFT_AT_11, tolerance)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The estimated error")
@pytest.mark.parametrize(
    ("model", "radii", "end", "volume", "area"),
    [  # by the spectral solver
        (CLEFT, (1, 1, 0.7), 9, 350.657565, 247.892314),
        (td.Model(3, 0.3, 1.5), (0.8, 0.8, 1), 5.5, 253.827601, 194.682637),
        (td.Model(10, 1, 1.5), (2, 2, 2.4), 5, 287.9666, 216.0327),
    ],
)
def test_the_check_knows_the_error_of_an_unstable_spheroid(model, radii, end, volume, area):
    numerics = td.Numerics(tolerance=3e-4, check=True)
    result = td.simulate(model, td.Ellipsoid(*radii), numerics, end=end)
    assert_honest(result.summary["error"], result.history, {"volume": volume, "area": area}, 3e-4)


def test_the_check_covers_the_species():
    species = {"c": td.Species(1, "c*(1 - c)", initial=0.01)}
    numerics = td.Numerics(check=True, step=0.02, order=1)
    with pytest.warns(UserWarning, match="over ten times the tolerance in mean_c"):
        result = td.simulate(td.Model(1, 1, 0, growth=0, species=species), DISK, numerics, end=3)
    true = abs(result.history["mean_c"][-1] * (1 + 99 * math.exp(-3)) - 1)
    assert true / 2 < result.summary["error"]["mean_c"] < 10 * true
    assert result.history["mean_c_error"][-1] == result.summary["error"]["mean_c"]


@pytest.mark.parametrize(
    ("shape", "numerics"),
    [
        (td.Ball(1.0), {"tolerance": 1e-3}),
        (td.Ball(1.0), {"tolerance": 0.1}),
        (DISK, {"step": 0.01, "order": 1}),
        (DISK, {"step": 0.05, "scheme": "published", "mesh_size": 0.2}),
    ],
)
@pytest.mark.filterwarnings("ignore::tumour_dolfinx.errors.TumourWarning")
def test_the_check_knows_the_error_of_a_ball(shape, numerics):
    numerics = td.Numerics(check=True, **numerics)
    result = td.simulate(MODEL, shape, numerics, end=1)
    radius, dim = td.RadialSolution(MODEL, 1, shape.dim).radius(1), shape.dim
    area = 2 * math.pi * (dim - 1) * radius ** (dim - 1)
    exact = {"volume": area * radius / dim, "area": area}
    assert_honest(result.summary["error"], result.history, exact, numerics.tolerance)


@pytest.mark.slow
def test_the_twin_of_a_given_mesh_is_coarser():
    shape = td.Ellipsoid(0.5, 0.5, 1, mesh=REFERENCE / "spheroid.msh")
    simulation = td.Simulation(CLEFT, shape, td.Numerics(check=True))
    true = abs(simulation.state.measures["volume"] / (math.pi / 3) - 1)
    assert 1e-7 < simulation.error["volume"] < 1e-4 and true < 1e-4


@pytest.mark.slow
def test_a_gap_counts_for_more_once_the_twin_is_as_fine_as_the_run():
    usual, caught_up = (td.Simulation(MODEL, DISK, td.Numerics(check=True)) for _ in range(2))
    caught_up._coarse._stepper.remesh(caught_up._stepper.mesh.sizing)
    for simulation in (usual, caught_up):
        advance(simulation, 0.2)
    assert usual._coarse.estimate.share < 0.1 < 0.9 < caught_up._coarse.estimate.share


@pytest.mark.slow
def test_the_check_changes_nothing_and_survives_a_resume(tmp_path):
    options = {"shape": td.Ellipsoid(0.7, 1), "model": CLEFT, "save_every": 0.25}
    plain = td.simulate(numerics=td.Numerics(tolerance=1e-3), end=1, **options)
    numerics = td.Numerics(tolerance=1e-3, check=True)
    unbroken = td.simulate(numerics=numerics, end=1, **options)
    td.simulate(numerics=numerics, end=0.5, output=tmp_path, **options)
    resumed = td.resume(tmp_path, end=1)
    assert plain.summary["error"] is None
    assert list(unbroken.history["volume"]) == list(plain.history["volume"])
    assert unbroken.summary["error"]["trusted_until"] == 1
    assert resumed.history["volume_error"] == pytest.approx(unbroken.history["volume_error"], 1e-2)
    assert td.load(tmp_path).summary["error"] == resumed.summary["error"]


def test_the_check_cannot_begin_late(tmp_path):
    td.simulate(MODEL, DISK, end=0.1, output=tmp_path)
    with pytest.raises(td.InputError, match=r"numerics\.check must be on from t = 0"):
        td.resume(tmp_path, end=0.2, overrides=["numerics.check=true"])


@pytest.mark.slow
def test_the_command_prints_the_error_and_two_ranks_agree(cli, tmp_path):
    (tmp_path / "case.toml").write_text(
        "model = {alpha = 1, beta = 1, Q = 1.5}\nshape = {radii = [0.6, 1]}\n"
        "numerics = {check = true, tolerance = 1e-3}\nrun = {end = 0.3}"
    )
    errors = []
    for ranks in (1, 2):
        output = cli("run", "case.toml", "--overwrite", ranks=ranks).stdout
        assert output.count("estimated relative error") == 2
        assert "trusted until t = 0.3" in output
        errors.append(json.loads((tmp_path / "results/case/summary.json").read_text())["error"])
    assert errors[1] == pytest.approx(errors[0], rel=1e-2)


@pytest.mark.slow
def test_a_run_says_until_when_it_can_be_trusted():
    numerics = td.Numerics(step=0.05, order=1, tolerance=3e-4, check=True)
    with pytest.warns(UserWarning) as caught:
        result = td.simulate(MODEL, DISK, numerics, end=1)
    assert any("Trust the run until" in str(warning.message) for warning in caught)
    history, until = result.history, result.summary["error"]["trusted_until"]
    assert until < 1
    assert (history["volume_error"][history["t"] > until] >= 3e-3).all()
    unshaded = td.Result(history, result.summary | {"error": None}, result.times, result.frames)
    assert result.plot_history().data != unshaded.plot_history().data


def test_a_twin_that_stops_leaves_the_error_unknown():
    model = td.Model(1, 1, "1 + 0*sqrt(abs(t - 0.204) - 0.001)")  # only the twin lands there
    numerics = td.Numerics(scheme="published", step=0.03, mesh_size=0.2, check=True)
    simulation = td.Simulation(model, DISK, numerics)
    assert np.isnan(advance(simulation, 0.51)["area_error"])
    assert "twin stopped" in simulation.warnings()[-1]


@pytest.mark.parametrize(
    ("model", "shape", "end", "tolerance"),
    [
        (td.Model(10, 1, 1.5), td.Ball(3.0, 2), 5, 1e-3),
        pytest.param(td.Model(10, 1, 1.5), td.Ball(4.5), 6, 1e-4, marks=pytest.mark.slow),
        pytest.param(CLEFT, SPHEROID, 11, 1e-3, marks=pytest.mark.slow),
    ],
)
def test_an_unstable_run_warns(model, shape, end, tolerance):
    with pytest.warns(UserWarning, match=UNSTABLE):
        td.simulate(model, shape, td.Numerics(tolerance=tolerance), end=end)


@pytest.mark.slow
def test_a_tumour_far_too_large_is_told_of_its_scale():
    simulation = td.Simulation(MODEL, td.Ball(500, 2), td.Numerics(tolerance=1e-3))
    with pytest.raises(td.RunStopped, match=r"too large.*Scale it down"):
        advance(simulation, 1)
    assert not any("mesh" in sentence for sentence in simulation.warnings())


@pytest.mark.filterwarnings("ignore:Stopped")
def test_resume_gives_the_same_reason(tmp_path):
    first = td.simulate(td.Model(1, 1, "1 + sqrt(0.05 - t)"), DISK, end=1, output=tmp_path)
    assert "Q is not finite" in first.message
    assert td.resume(tmp_path).summary["reason"] == first.summary["reason"]


@pytest.mark.parametrize(
    ("Q", "name"),
    [(lambda x, y: 1 + y, "y"), (lambda t, x: 1.0, "t"), (lambda t, x, y, z: 1 + z, "t")],
)
def test_a_function_whose_arguments_are_misread_warns_and_runs(Q, name):
    with pytest.warns(UserWarning, match=f"its argument {name} gets"):
        model = td.Model(1, 1, Q)
    assert np.isfinite(model.source(np.ones((2, 2)), 0.5)).all()
