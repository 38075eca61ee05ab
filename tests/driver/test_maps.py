"""Runs with maps: against their formulas, and without their files."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from map_files import FORMULA, ball_mask, plane_map, sampled, smooth, write_nrrd
from runs import assert_same_run

import tumour_dolfinx as td
from tumour_dolfinx.batches.stored_run import stamp_of_case
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.case.template import Template
from tumour_dolfinx.errors import TumourWarning

pytestmark = pytest.mark.usefixtures("in_process")
DISK, COARSE = td.Ball(1.0, dim=2), td.Numerics(mesh_size=0.4, step=0.02, tolerance=1e-2)
CASE = """
[model]
alpha = 1
beta = 1
Q = 1
growth = "-m"
maps.m = {file = "m.nii"}
[shape]
radius = 1
dim = 2
[numerics]
tolerance = 1e-2
[run]
end = 0.1
"""


def model_with(file, **keys):
    return td.Model(1, 1, 1, growth="-m", maps={"m": td.Map(file, **keys)})


def run(model, output=None, end=0.08, numerics=COARSE):
    return td.simulate(model, DISK, numerics, end=end, save_every=0.04, output=output)


def everywhere(m):
    """The keys of a model with this in each kind of formula."""
    return {
        "Q": f"1 + 0.5*{m}",
        "growth": f"c*{m} - 1",
        "species": {"c": {"diffusion": 1, "reaction": f"-{m}*c", "boundary": 1, "initial": m}},
        "variables": {"total": {"integral": f"{m}*c"}},
        "doses": [{"at": 0.15, "set": {"c": f"c*(1 - 0.2*{m})"}}],
    }


def gap_to_the_formula(folder, dim):
    """The map is oblique, in LPS and µm. The shape is in RAS and mm, and is scaled."""
    shape = td.read_shape(Path(folder, "shape.nii"), scale=0.5)
    formula = f"({FORMULA}{' + 0.1*z' * (dim == 3)})"
    models = [
        td.Model(2, 1, **everywhere("m"), maps={"m": {"file": Path(folder, "m.nrrd")}}),
        td.Model(2, 1, **everywhere(formula)),
    ]
    numerics = td.Numerics(tolerance=1e-4 if dim == 2 else 3e-3)
    ours, theirs = (td.simulate(one, shape, numerics, end=0.3) for one in models)
    assert (ours.status, ours.summary["warnings"]) == ("finished", theirs.summary["warnings"])
    assert ours.summary["steps"] <= 1.3 * theirs.summary["steps"]
    assert ours.history["dofs"].max() <= 1.3 * theirs.history["dofs"].max()
    names = "volume", "area", "centroid_x", "centroid_y", "mean_c", "total"
    return max(abs(ours.history[name][-1] / theirs.history[name][-1] - 1) for name in names)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "ranks"), [(2, 1), (2, 2), (3, 1)])
def test_a_map_of_a_formula_gives_that_formulas_run(tmp_path, python, dim, ranks):
    centre = np.array([1.0, -0.6, 0.4][:dim])
    ball_mask(tmp_path / "shape.nii", dim, 2, centre, reach=2.5)
    grid = sampled(lambda *x: smooth(*(0.5 * np.array(x))), dim, 4, 101, centre)
    write_nrrd(tmp_path / "m.nrrd", *grid)
    script = (
        f"from test_maps import *; print(gap := gap_to_the_formula('.', {dim})); assert gap < 3e-3"
    )
    paths = Path(__file__).parent, Path(__file__).parents[1] / "support", Path(__file__).parents[2]
    print(python(script, ranks=ranks, env={"PYTHONPATH": ":".join(map(str, paths))}).stdout)


def test_a_disk_grows_as_with_the_formula(tmp_path):
    ours = run(model_with(plane_map(tmp_path / "m.nii")))
    theirs = run(td.Model(1, 1, 1, growth=f"-({FORMULA})"))
    for name in ("volume", "centroid_x", "centroid_y"):
        assert ours.history[name] == pytest.approx(theirs.history[name], rel=3e-3, abs=1e-6)


@pytest.mark.slow
def test_a_spot_far_smaller_than_a_cell_counts(tmp_path):
    def spot(x, y):
        return np.exp(-((x - 0.3) ** 2 + (y - 0.2) ** 2) / 0.008**2) / (np.pi * 0.008**2)

    file = plane_map(tmp_path / "m.nii", spot, reach=1.5, count=1001)
    model = td.Model(1, 1, 0, growth="m", maps={"m": file})
    history = td.simulate(model, DISK, td.Numerics(tolerance=1e-3), end=0.2).history
    assert history["volume"][-1] == pytest.approx(np.pi + 0.2, rel=3e-3)


@pytest.mark.slow
def test_the_boundary_does_not_step_over_a_thin_band(tmp_path):
    file = plane_map(
        tmp_path / "m.nii", lambda x, y: np.exp(-(((np.hypot(x, y) - 1.3) / 0.02) ** 2)), count=801
    )
    ours, theirs = (
        td.simulate(td.Model(1, 1, f"1 - 0.9*{m}", growth=0, maps={"m": file}), DISK, end=0.7)
        for m in ("m", "exp(-((r - 1.3)/0.02)^2)")
    )
    assert theirs.history["volume"][-1] < 0.95 * np.pi * 1.7**2
    assert ours.history["volume"][-1] == pytest.approx(theirs.history["volume"][-1], rel=1e-2)


def test_a_folder_does_without_the_file(tmp_path):
    model = model_with(file := plane_map(tmp_path / "m.nii"))
    unbroken = run(model)
    run(model, tmp_path / "run", end=0.04)
    Path(file).unlink()
    with warnings.catch_warnings(action="error", category=TumourWarning):
        td.resume(tmp_path / "run", end=0.08)
        td.resume(tmp_path / "run", model=model, output=tmp_path / "branch")
    assert_same_run(tmp_path / "run", unbroken)
    for frame in (td.load(tmp_path / "branch").frames[0], unbroken.frames[0]):
        points = frame.mesh.points
        assert frame.maps["m"](points) == pytest.approx(smooth(*points.T), abs=1e-3)

    (copy,) = (tmp_path / "run").glob("checkpoints/image_*")
    copy.write_bytes(copy.read_bytes()[:-200])
    assert td.load(tmp_path / "run").frames[0].maps == {}
    with pytest.raises(td.InputError, match=r"damaged. It is the run's copy of model\.maps\.m"):
        td.resume(tmp_path / "run", end=0.12)
    plane_map(file)
    assert "m" in td.resume(tmp_path / "run").frames[0].maps
    run_again = {"end": 0.02, "output": tmp_path / "run", "overwrite": True}
    td.simulate(td.Model(1, 1, 1), DISK, COARSE, **run_again)
    assert not copy.exists()


def test_a_changed_file_is_a_changed_case(tmp_path):
    model, folder = model_with(file := plane_map(tmp_path / "m.nii")), tmp_path / "run"
    run(model, folder, end=0.04)
    plane_map(file, lambda x, y: 0 * x)
    anew = [f"model.maps.m.file={file}"]
    for change in ({"model": model}, {"overrides": anew}):
        with pytest.raises(td.InputError, match=r"file of model\.maps\.m holds makes a branch"):
            td.resume(folder, end=0.08, **change)
    branch = td.resume(folder, end=0.08, overrides=anew, output=tmp_path / "branch")
    assert [float(frame.maps["m"]([0, 0])) > 0 for frame in branch.frames] == [True, True, False]
    volumes, areas = (branch.history[name][2:] for name in ("volume", "area"))
    assert volumes[-1] - volumes[0] == pytest.approx(np.trapezoid(areas, dx=0.02), rel=3e-3)
    with pytest.warns(TumourWarning, match="has changed since the run read it"):
        assert td.resume(folder, end=0.08).history["volume"][-1] < 0.99 * volumes[-1]


def test_a_stamp_follows_what_the_file_holds(tmp_path):
    def stamp(folder=tmp_path, **values):
        return stamp_of_case(Template(folder / "case.toml").case(values))

    (tmp_path / "case.toml").write_text(CASE)
    plane_map(tmp_path / "m.nii", count=9)
    first = stamp()
    assert stamp(Path(shutil.copytree(tmp_path, tmp_path / "moved"))) == first
    assert stamp(**{"model.maps.m.outside": 0}) != first
    plane_map(tmp_path / "m.nii", lambda x, y: x, count=9)
    assert stamp() != first


def test_a_case_is_written_as_it_was_read(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    plane_map(tmp_path / "m.nii", count=9)
    wall = ball_mask(tmp_path / "w.nii", 2, 1.5, count=31)
    overrides = [f"model.wall.file={wall}", "model.wall.label=[1]", "model.maps.m.outside=0"]
    case = read_case(tmp_path / "case.toml", overrides)
    (tmp_path / "again.toml").write_text(case.to_toml())
    assert read_case(tmp_path / "again.toml").model == case.model
    assert case.model.wall_resolution == pytest.approx(4 / 30)
    assert read_case(tmp_path / "again.toml", ["model.wall=none"]).model.wall is None


@pytest.mark.parametrize(
    ("function", "grid", "words"),
    [
        (smooth, {"centre": 9.0}, r"model\.maps\.m does not overlap the tumour"),
        (lambda x, y: np.where(np.hypot(x - 0.2, y) < 0.04, np.nan, 1), {}, r"maps\.m has NaN"),
    ],
)
def test_a_map_that_misses_the_tumour_is_refused(tmp_path, function, grid, words):
    with pytest.raises(td.InputError, match=words):
        run(model_with(plane_map(tmp_path / "m.nii", function, **grid)), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("edge", ["box", "NaN"])
def test_growing_off_a_map_warns_unless_outside_is_given(tmp_path, edge):
    def ones(x, y):
        return np.where((np.hypot(x, y) < 1.03) | (edge == "box"), 1, np.nan)

    file = plane_map(tmp_path / "m.nii", ones, reach=1.02 if edge == "box" else 1.2, count=201)
    with pytest.warns(TumourWarning, match=r"outside its map model\.maps\.m") as caught:
        first = run(model_with(file), tmp_path / "run")
        later = td.resume(tmp_path / "run", end=0.1)
    assert first.summary["warnings"] == later.summary["warnings"] == [str(caught[0].message)]
    radii = 2 - np.exp(-later.history["t"] / 2)
    assert later.history["volume"] == pytest.approx(np.pi * radii**2, rel=1e-3)
    assert run(model_with(file, outside=1)).summary["warnings"] == []


def test_a_snapshot_and_a_frame_keep_the_place_of_a_scaled_shape(tmp_path):
    shape = td.read_shape(ball_mask(tmp_path / "shape.nii", 2, count=31), scale=2)
    model = model_with(write_nrrd(tmp_path / "m.nrrd", *sampled(smooth, 2)))
    first = td.Simulation(model, shape, coarse := replace(COARSE, mesh_size=0.8))
    restored = td.Simulation.restore(model, coarse, first.snapshot())
    for one in (first, restored, td.Simulation(model, first.state.frame(), coarse)):
        assert one.state.frame().maps["m"]([1, -1]) == pytest.approx(smooth(0.5, -0.5), abs=1e-3)


def test_a_map_that_a_branch_never_reads_is_said_to_be_idle(tmp_path):
    run(td.Model(1, 1, 1), tmp_path / "run", end=0.02)
    overrides = [f"model.maps.m.file={plane_map(tmp_path / 'm.nii', count=9)}"]
    with pytest.warns(TumourWarning, match=r"model\.maps\.m has no effect"):
        td.resume(tmp_path / "run", end=0.04, overrides=overrides, output=tmp_path / "branch")


@pytest.mark.slow
def test_a_sweep_over_the_scale_and_a_fit(tmp_path):
    ball_mask(tmp_path / "shape.nii", 2)
    plane_map(tmp_path / "m.nii")
    case = tmp_path / "case.toml"
    case.write_text(CASE.replace("radius = 1\ndim = 2", 'file = "shape.nii"'))
    options = {"output": tmp_path / "sweep", "jobs": 2, "plot": False}
    td.sweep(case, {"shape.scale": [1, 2]}, overrides=["numerics.check=true"], **options)
    results = [td.load(path) for path in (tmp_path / "sweep/runs").iterdir()]
    assert sorted(one.summary["scale"] for one in results) == [1, 2]
    for one in results:
        value = one.frames[-1].maps["m"](one.summary["scale"] * np.array([0.5, 0.2]))
        assert value == pytest.approx(smooth(0.5, 0.2), abs=1e-3)
        assert one.summary["error"]["volume"] < 0.1

    history = next(one for one in results if one.summary["scale"] == 1).history
    rows = np.c_[history["t"], history["volume"]][1:]
    np.savetxt(data := tmp_path / "data.csv", rows, delimiter=",", header="t,volume", comments="")
    residuals = td.Residuals(case, free=["model.Q"], data=data)
    assert abs(residuals([1.0])).max() < 0.01 < abs(residuals([1.2])).max()


@pytest.mark.slow
def test_two_ranks_refuse_warn_and_resume_together(tmp_path, cli):
    (tmp_path / "case.toml").write_text(CASE)
    plane_map(tmp_path / "m.nii", centre=9.0)
    refused = cli("run", "case.toml", "-o", "run", ranks=2, status=2, timeout=100)
    assert "model.maps.m does not overlap" in refused.stderr
    plane_map(tmp_path / "m.nii", centre=np.array([0.98, 0]), oblique=False)
    cli("run", "case.toml", "-o", "run", ranks=2, timeout=100)
    (tmp_path / "m.nii").unlink()
    cli("resume", "run", "--end", "0.2", ranks=2, timeout=100)
    assert "outside its map" in td.load(tmp_path / "run").summary["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_wall_from_a_mask_holds_as_its_formula_does(tmp_path, cli, ranks):
    """The map is the drag and the outside pressure. Half way, the files go."""
    write_nrrd(tmp_path / "w.nrrd", *sampled(lambda x, y: np.hypot(x + 1, y) < 2.1, 2, 3.5, 501))
    ball_mask(tmp_path / "shape.nii", 2)
    plane_map(tmp_path / "m.nii", reach=3)
    keys = 'maps.m = "m.nii"\ndrag = "1 + m"\noutside_pressure = "0.2*m"\nwall.file = "w.nrrd"'
    case = CASE.replace('growth = "-m"\nmaps.m = {file = "m.nii"}', f"growth = 0\n{keys}")
    case = case.replace("radius = 1\ndim = 2", 'file = "shape.nii"').replace("1e-2", "1e-3")
    (tmp_path / "case.toml").write_text(case)
    given = read_case(tmp_path / "case.toml")
    cli("run", "case.toml", "-o", "run", "--set", "run.end=0.2", ranks=ranks)
    for name in ("w.nrrd", "m.nii", "shape.nii"):
        (tmp_path / name).unlink()
    cli("resume", "run", "--end", "0.4", ranks=ranks)
    formulas = {"drag": f"1 + {FORMULA}", "outside_pressure": f"0.2*({FORMULA})"}
    model = td.Model(1, 1, 1, growth=0, wall="hypot(x + 1, y) - 2.1", **formulas)
    ours, theirs = (
        td.load(tmp_path / "run"),
        td.simulate(model, given.shape, given.numerics, end=0.4),
    )
    for name, share in {"volume": 3e-3, "area": 3e-3, "wall_force": 0.05}.items():
        assert ours.history[name][-1] == pytest.approx(theirs.history[name][-1], rel=share)
    for frame in (ours.frames[-1], theirs.frames[-1]):
        assert abs(frame.wall_at(frame.mesh.points).max()) < 0.01

    cli("resume", "run", "--end", "0.5", "--set", "model.wall=none", "-o", "free", ranks=ranks)
    free = td.load(tmp_path / "free").frames
    assert free[-1].wall is None
    assert free[0].wall_at(free[-1].mesh.points).max() > 0.03


@pytest.mark.slow
@pytest.mark.parametrize("key", ["drag", "outside_pressure", "wall", "maps"])
def test_a_change_in_the_surroundings_drops_the_past(tmp_path, key):
    file = plane_map(tmp_path / "m.nii", count=9)
    model = replace(model_with(file), drag=2, outside_pressure=0.1, wall="r - 3")
    simulation = td.Simulation(model, DISK, COARSE)
    list(simulation.steps(0.06))
    new = {"drag": 3, "outside_pressure": 0, "wall": "r - 2", "maps": {"m": td.Map(file, 0)}}
    same, changed = (
        td.Simulation.restore(one, COARSE, simulation.snapshot()).snapshot()["times"]
        for one in (model, replace(model, **{key: new[key]}))
    )
    assert len(same) > len(changed) == 1
