"""A user's own species and schedule, from the case to the results and back."""

import json
import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import pyvista

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.plots.style import Look
from tumour_dolfinx.plots.viewer import draw_viewer

UNITS = {"length": "$<b>µm", "time": "d$\\x$"}
SPECIES = {
    "types": td.Species(1, "-k*types", flux="1 - types", initial="1 + 0.2*x"),  # VTK has this name
    "ω": td.Species(0.1, "types - ω", on="boundary"),
}
MODEL = td.Model(1, 1, "ω", growth="types - 0.5", parameters={"k": 2}, species=SPECIES, units=UNITS)
SHAPE, NUMERICS = td.Ellipsoid(1, 0.8), td.Numerics(tolerance=1e-3)
PAPERS, DISK = td.Model(1, 1, 1.5), td.Ball(1.0, 2)
CASE = """
[model]
alpha = 1
beta = 1
Q = 1
{}
[shape]
radii = [1, 1]
[run]
end = 1
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return td.simulate(MODEL, SHAPE, NUMERICS, end=0.4, save_every=0.2, output=folder)


@pytest.fixture
def half(tmp_path):
    return td.simulate(MODEL, SHAPE, NUMERICS, end=0.2, save_every=0.2, output=tmp_path / "half")


def test_a_species_shows_in_the_history_the_frames_and_the_case(unbroken):
    stored = td.load(unbroken.folder)
    assert stored.history["mean_ω"][0] == 0 < stored.history["mean_ω"][-1]
    first = stored.frames[0]
    assert first.bulk["types"] == pytest.approx(1 + 0.2 * first.mesh.points[:, 0])
    assert ("ω" in first.boundary, "ω" in first.bulk) == (True, False)
    boundary = pyvista.read(stored.folder / "frames/boundary_00002.vtu")
    assert boundary["ω"] == pytest.approx(stored.frames[2].boundary["ω"])
    assert read_case(stored.folder / "case.toml").model == MODEL
    assert stored.message == f"Finished at t = 0.4 {UNITS['time']}."


@pytest.mark.slow
def test_a_species_shows_in_pictures_and_in_the_viewer(unbroken, tmp_path):
    pictures = [
        unbroken.plot(tmp_path / "a.png", field=field).data for field in ("pressure", *SPECIES)
    ]
    assert len(set(pictures)) == 3
    assert unbroken.plot_history(tmp_path / "history.png").data
    with pytest.raises(td.InputError, match='Did you mean "types"'):
        unbroken.plot(field="type")
    figure = draw_viewer(list(unbroken.frames), [Look("pressure"), Look("ω")])
    assert [b["label"] for b in figure["layout"]["updatemenus"][0]["buttons"]] == ["pressure", "ω"]
    assert "<b>" not in json.dumps(figure)


def test_a_resumed_run_repeats_the_unbroken_one(unbroken, half):
    resumed = td.resume(half.folder, end=0.4)
    for name in ("t", "volume", "mean_types", "mean_ω"):
        assert resumed.history[name] == pytest.approx(unbroken.history[name], rel=1e-6)


def test_a_branch_may_add_a_species_and_change_a_parameter(half, tmp_path):
    with pytest.raises(td.InputError, match=r"model\.parameters makes a branch"):
        td.resume(half.folder, end=0.3, overrides=["model.parameters.k=3"])
    changes = [
        "model.species.drug={diffusion = 1, reaction = 'k', initial = 't'}",
        "model.parameters.k=3",
    ]
    branch = td.resume(half.folder, end=0.3, overrides=changes, output=tmp_path / "branch")
    assert math.isnan(branch.history["mean_drug"][0])
    assert branch.history["mean_drug"][-1] == pytest.approx(0.2 + 3 * 0.1, rel=1e-3)
    steps = len(half.history["t"])
    assert branch.history["mean_ω"][steps] == pytest.approx(half.history["mean_ω"][-1], rel=0.02)
    assert branch.plot(field="drug").data


@pytest.mark.parametrize("degree", [2, 3])
def test_a_run_starts_from_a_saved_frame(unbroken, degree):
    frame = td.load(unbroken.folder).frame(0.2)
    result = td.simulate(MODEL, frame, replace(NUMERICS, degree=degree), end=0.4)
    assert result.history["t"][0] == 0.2
    for name in ("volume", "mean_types", "mean_ω"):
        assert result.history[name][-1] == pytest.approx(unbroken.history[name][-1], rel=1e-3)
    with pytest.raises(td.InputError, match=r"run\.end = 0\.1 is not after t = 0\.2"):
        td.simulate(MODEL, frame, end=0.1)


def test_a_state_has_its_species_as_functions():
    state = td.Simulation(MODEL, SHAPE, NUMERICS).state
    assert state.species["types"] is state.types
    assert state.species["ω"].function_space.mesh is state.boundary


@pytest.mark.parametrize("step", [None, 0.04])
def test_steps_land_on_the_given_times(step):
    numerics = td.Numerics(step=step, tolerance=1e-3)
    result = td.simulate(PAPERS, DISK, numerics, end=0.5, save_at=np.array([0.37, 0.011, 0.37]))
    assert list(result.times) == [0, 0.011, 0.37, 0.5]
    with pytest.warns(UserWarning, match="after run.end"):
        result = td.simulate(
            PAPERS, DISK, numerics, end=0.5, save_at=[0.1, 0.25, 3], save_every=0.25
        )
    assert list(result.times) == [0, 0.1, 0.25, 0.5]


@pytest.mark.parametrize("numerics", [{}, {"step": 0.01}, {"check": True}], ids=str)
def test_a_run_ends_where_its_volume_has_doubled(numerics):
    result = td.simulate(PAPERS, DISK, td.Numerics(**numerics), end=5, until="volume - 2*pi")
    assert (result.status, result.times[-1]) == ("reached", result.summary["t"])
    assert result.history["volume"][-1] == pytest.approx(2 * math.pi, rel=1e-8)
    assert result.summary["t"] == pytest.approx(2 * math.log(2 / (3 - 2**0.5)), rel=3e-4)


@pytest.mark.parametrize(
    ("until", "column", "value"),
    [
        ("step(t - 0.1) * step(volume - 4) - 0.5", "volume", 4),
        ("step(t - 0.4) * step(volume - 4) - 0.5", "t", 0.4),
        ("step - 0.01", "step", 0.01),
        ("0.5 - step(step - 0.01)", "step", 0.01),
        ("sqrt(4 - volume) - 0.01", "volume", 3.9999),  # the same step ends where it is NaN
    ],
)
def test_until_takes_step_in_both_senses_and_ends_before_it_is_nan(until, column, value):
    result = td.simulate(PAPERS, DISK, NUMERICS, end=1, until=until)
    assert (result.status, result.history[column][-1]) == ("reached", pytest.approx(value))


@pytest.mark.parametrize("step", [None, 0.04])
@pytest.mark.parametrize("until", ["1 + sqrt(4 - volume)", "0 * log(4 - volume)"])
def test_a_run_stops_and_is_saved_where_until_is_no_longer_a_number(tmp_path, until, step):
    numerics = replace(NUMERICS, step=step)
    with pytest.warns(UserWarning, match=r"run\.until = .* is no longer a number"):
        td.simulate(PAPERS, DISK, numerics, end=1, until=until, output=tmp_path)
    stored = td.load(tmp_path)
    assert (stored.status, stored.times[-1]) == ("diverged", stored.summary["t"])
    assert stored.history["volume"][-1] == pytest.approx(4)
    with pytest.raises(td.InputError, match=r"--set run\.until=none"):
        td.resume(tmp_path)
    assert td.resume(tmp_path, overrides=["run.until=none"]).status == "finished"


def test_a_reached_run_exits_with_0_and_goes_on_only_when_asked(tmp_path, capsys):
    (tmp_path / "a.toml").write_text(CASE.format("") + 'until = "4 - volume"')
    assert main(["run", str(tmp_path / "a.toml"), "-o", str(tmp_path / "a")]) == 0
    assert "Reached run.until at t = 0.27" in capsys.readouterr().out
    t = td.load(tmp_path / "a").summary["t"]
    assert td.resume(tmp_path / "a").summary["t"] == t
    treated = td.resume(tmp_path / "a", overrides=["model.Q=0"], output=tmp_path / "b")
    assert (treated.status, treated.summary["t"]) == ("finished", 1)


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ('growth = "G*c"', "model.growth = 'G*c': 'G' is not known"),
        ("parameters = {t = 1}", "model.parameters.t is a reserved name"),
        ("parameters = {lambda = 1}", "model.parameters.lambda is a reserved name"),
        ('parameters = {"a b" = 1}', "model.parameters.a b is not a name"),
        ('parameters = {k = "2*x"}', "model.parameters.k must be a number"),
        ('parameters = {k = 0}\ngrowth = "1/k"', "model.growth = '1/k' is not finite"),
        ("species.pressure.diffusion = 1", "model.species.pressure is a reserved name"),
        ("parameters.c = 1\nspecies.c.diffusion = 1", "model.species.c is also the name"),
        ("species.c = {reaction = 1}", "model.species.c.diffusion is missing"),
        ("species.c = {diffusion = 0}", "model.species.c.diffusion must be positive"),
        ("species.c = {diffusion = 1, fulx = 1}", "model.species.c.fulx is not a known key"),
        (
            "species.c = {diffusion = 1, flux = 1, boundary = 1}",
            "model.species.c.boundary and flux",
        ),
        ('species.w = {diffusion = 1, on = "boundary", flux = 1}', "model.species.w.flux is only"),
        (
            'species.w = {diffusion = 1, on = "boundary"}\ngrowth = "w"',
            "model.growth holds in the bulk, but w",
        ),
        (
            'species.c = {diffusion = 1, reaction = "outer"}',
            "c.reaction holds in the bulk, but outer",
        ),
        ('species.c = {diffusion = 1, initial = "c"}', "model.species.c.initial cannot use"),
        (
            'species.c = {diffusion = 1, initial = "log(x)"}',
            "model.species.c.initial is not finite",
        ),
        ("species.c = {diffusion = 1, steady = true}", "model.species.c is steady, but nothing"),
        (
            "species.c = {diffusion = 1, steady = true, boundary = 1, initial = 1}",
            "c.initial has no",
        ),
        ("\n".join(f"species.c{i}.diffusion = 1" for i in range(13)), "at most 12 species"),
        ('units = {time = "a\\nb"}', "model.units.time must be one line"),
        ('units = {lenght = "mm"}', "Did you mean length"),
    ],
)
def test_a_bad_model_is_refused_by_name(tmp_path, capsys, lines, complaint):
    (tmp_path / "a.toml").write_text(CASE.format(lines))
    assert tomllib.loads(CASE.format(lines))
    assert main(["run", str(tmp_path / "a.toml"), "-o", str(tmp_path / "a")]) == 2
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"until": "volum - 2"}, r"run\.until.*'volum' is not known"),
        ({"until": "volume > 2"}, r"run\.until.*not arithmetic"),
        ({"until": "3"}, "never changes"),
        ({"until": 3}, r"run\.until must be a formula"),
        ({"save_at": 3}, r"run\.save_at must be a list"),
        ({"save_at": [-1]}, r"run\.save_at must be at least 0"),
    ],
)
def test_a_bad_schedule_is_refused_by_name(tmp_path, options, complaint):
    with pytest.raises(td.InputError, match=complaint):
        td.simulate(PAPERS, DISK, end=1, output=tmp_path / "a", **options)
    assert not (tmp_path / "a").exists()
