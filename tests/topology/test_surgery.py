"""Runs that go on through merging, pinching and vanishing."""

import json
import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from cases import advance, table
from ragged import ragged_shape
from scipy.integrate import solve_ivp
from test_stops import Balls, time_to_radius

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.driver.starting import EarlyStopWarning
from tumour_dolfinx.errors import MeshingError
from tumour_dolfinx.plots.cutaway import cut_open
from tumour_dolfinx.plots.pictures import shape_frame
from tumour_dolfinx.plots.style import Look
from tumour_dolfinx.topology import handling

CASES = table("topology")
MODEL = td.Model(1, 0.5, 1)
slow = pytest.mark.slow


def going_on(model, shape, **numerics):
    return td.Simulation(model, shape, td.Numerics(topology="continue", **numerics))


def kinds(events):
    return [event["kind"] for event in events]


def radius_at(t, start, Q, dim):
    return dim * Q + (start - dim * Q) * math.exp(-t / dim)


def run_case(name, **numerics):
    """The errors in volume and area over what the table allows, and the simulation."""
    case, errors = CASES[name], []
    simulation = going_on(td.Model(**case["model"]), td.read_shape(**case["shape"]), **numerics)
    for row in case["rows"]:
        measures = advance(simulation, row["t"])
        assert (measures["parts"], measures["cavities"]) == (row["parts"], row["cavities"])
        allowed = max(3e-3, 2 * row["uncertainty"])
        errors += [abs(measures[key] / row[key] - 1) / allowed for key in ("volume", "area")]
    return errors, simulation


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * ("three disks" not in name)) for name in CASES]
)
def test_the_table(name):
    errors, simulation = run_case(name)
    assert max(errors) < 1
    assert simulation.warnings() == []
    assert simulation.indicators["volume_defect"] < 1e-3
    found = {event["kind"]: event["t"] for event in simulation.events}
    expected = {kind.replace("vanishes", "vanish"): t for t, kind in CASES[name]["events"]}
    assert found == pytest.approx(expected, abs=0.01)


@slow
@pytest.mark.parametrize("name", CASES)
def test_the_table_on_two_ranks(name, python):
    script = (
        "import sys; sys.path.insert(0, sys.argv[1]); from test_surgery import run_case; "
        "assert max(run_case(sys.argv[2])[0]) < 1"
    )
    python(script, Path(__file__).parent, name, ranks=2, timeout=900)


@slow
@pytest.mark.parametrize(
    "name", ["two balls merge", "two disks merge", "the hole of a torus closes"]
)
def test_errors_fall_with_the_tolerance(name):
    """The other two cases meet the table's own uncertainty at a loose tolerance already."""
    coarse, fine = (max(run_case(name, tolerance=tolerance)[0]) for tolerance in (3e-3, 1e-4))
    assert fine < coarse / 2


def shell_volume(dim, inner, outer, end):
    """With u = r²/2d + A + B g(r), g harmonic. Returns when the cavity closes, too."""
    g, slope = (np.log, np.reciprocal) if dim == 2 else (np.reciprocal, lambda r: -(r**-2))
    sides = np.array([-1, 1])

    def speeds(_, r):
        matrix = np.column_stack([[1, 1], g(r) + sides * slope(r)])
        known = r**2 / (2 * dim) + sides * r / dim
        _, B = np.linalg.solve(matrix, 0.5 * sides * (dim - 1) / r + 1 - known)
        return sides * (1 - sides * (r / dim + B * slope(r)))

    def closes(_, r):
        return r[0] - 1e-5

    closes.terminal = True
    found = solve_ivp(speeds, (0, end), [inner, outer], events=closes, rtol=1e-10, atol=1e-12)
    radius = radius_at(end - found.t[-1], found.y[1, -1], 1, dim)
    return math.pi * radius**dim * (1 if dim == 2 else 4 / 3), found.t[-1]


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
def test_a_shell_closes_its_cavity(dim):
    shape = td.read_shape(formula="abs(r - 1.15) - 0.35", bounds=[[-2, 2]] * dim)
    simulation, (volume, closing) = going_on(MODEL, shape), shell_volume(dim, 0.8, 1.5, 1)
    if dim == 3:
        assert (volume, closing) == pytest.approx((28.84165, 0.27173), rel=1e-4)
    assert simulation.state.measures["cavities"] == 1
    assert advance(simulation, 1)["volume"] == pytest.approx(volume, rel=1e-3)
    (event,) = simulation.events
    assert (event["kind"], event["t"]) == ("vanish", pytest.approx(closing, abs=3e-3))
    assert event["place"] == pytest.approx([0] * dim, abs=0.02)


@pytest.mark.parametrize(("dim", "tolerance"), [(2, 1e-4), (3, 1e-3)])
def test_a_mend_is_local_and_keeps_the_volume_and_the_species(dim, tolerance):
    species = {
        "w": td.Species(on="boundary", diffusion=0.1, initial="2 + x"),
        "c": td.Species(diffusion=0.1, initial="3 + y", boundary="3 + y"),
    }
    shape = Balls(dim, (-1.002, 1.0), (0.702, 0.7))
    simulation = going_on(td.Model(1, 0.5, 1, species=species), shape, tolerance=tolerance)
    before = simulation.state.measures
    state = next(state for state in simulation.steps(1) if simulation.events)
    after, frame = state.measures, state.frame()
    assert (kinds(simulation.events), after["parts"]) == (["merge"], 1)
    assert after["area"] < 0.99 * before["area"]
    assert abs(after["volume_defect"]) < 5 * tolerance
    totals = [measures["mean_w"] * measures["area"] for measures in (before, after)]
    assert totals[1] == pytest.approx(totals[0], rel=tolerance)
    assert after["curvature_defect"] < 5 * tolerance**0.5
    assert frame.bulk["c"] == pytest.approx(3 + frame.mesh.points[:, 1], abs=0.1)

    points = frame.mesh.points[frame.mesh.boundary_nodes]
    far = points[:, 0] < -0.6
    offsets = points[far] + 1.002 * np.eye(dim)[0]
    radius = radius_at(state.t, 1, 1, dim)
    assert np.linalg.norm(offsets, axis=1) == pytest.approx(radius, abs=2 * tolerance)
    assert frame.boundary["curvature"][far] == pytest.approx((dim - 1) / radius, rel=10 * tolerance)
    assert frame.boundary["w"][far] == pytest.approx(2 + points[far, 0], abs=0.01)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
@pytest.mark.parametrize("depth", [0.005, 0.05])
def test_sheets_that_already_overlap_are_joined(dim, depth):
    """The first release could miss a contact for some steps."""
    simulation = going_on(MODEL, Balls(dim, (0, 1), (2 - depth, 1)), tolerance=1e-3)
    after = next(simulation.steps(1)).measures
    assert (kinds(simulation.events), after["parts"], after["cavities"]) == (["merge"], 1, 0)
    assert abs(after["volume_defect"]) < 5e-3


def test_a_fast_contact_is_one_event():
    simulation = going_on(td.Model(1, 0.5, 30), Balls(2, (0, 1), (2.3, 1)), tolerance=3e-3)
    assert (advance(simulation, 0.006)["parts"], kinds(simulation.events)) == (1, ["merge"])


def test_only_the_last_part_goes_extinct():
    simulation = going_on(td.Model(1, 0.2, -0.5), Balls(2, (0, 1), (2, 0.4)), tolerance=1e-3)
    with pytest.raises(td.RunStopped) as stop:
        advance(simulation, 10)
    (event,) = simulation.events
    assert (event["kind"], stop.value.status) == ("vanish", "extinct")
    times = [time_to_radius(radius, 0, -0.5, 2) for radius in (0.4, 1)]
    assert [event["t"], stop.value.t] == pytest.approx(times, rel=0.05)


@slow
def test_a_speck_that_grows_outlives_the_large_part():
    model = td.Model(1, 0.2, "-0.5 + 0.505*step(x - 1.5)")
    simulation = going_on(model, Balls(2, (0, 1), (2, 0.005)), tolerance=1e-3)
    measures = advance(simulation, 2)
    assert kinds(simulation.events) == ["vanish"]
    assert measures["volume"] == pytest.approx(math.pi * radius_at(2, 0.005, 0.005, 2) ** 2, 0.05)


@pytest.mark.parametrize(
    ("Q", "numerics", "kind"),
    [
        (1, {}, "merge"),
        (-0.5, {}, "vanish"),
        (1, {"remesh": False}, "vanish"),
        pytest.param(1, {"step": 0.02}, "merge", marks=slow),
        pytest.param(-0.5, {"step": 0.002}, "vanish", marks=slow),
    ],
)
def test_a_speck_never_ends_a_run(Q, numerics, kind):
    # Where it may merge, it has first grown far beyond a thousandth of the volume.
    shape = Balls(2, (0, 1), (1.03 if "remesh" in numerics else 1.12, 0.02))
    simulation = td.Simulation(td.Model(1, 0.5, Q), shape, td.Numerics(tolerance=1e-3, **numerics))
    measures = advance(simulation, 0.1)
    assert (kinds(simulation.events), measures["parts"]) == ([kind], 1)
    assert abs(measures["volume_defect"]) < 1e-3


@pytest.mark.slow
def test_fixed_steps_give_way_at_an_event_and_come_back():
    errors, simulation = run_case("two disks merge", step=0.01, order=3, tolerance=1e-3)
    assert max(errors) < 1
    assert simulation.state.measures["step"] == pytest.approx(0.01, rel=0.05)


def test_fixed_steps_get_through_a_contact_that_nothing_foretold():
    model, shape = td.Model(1, 0.5, "0.5 + 5*step(t - 0.045)"), Balls(2, (0, 1), (2.05, 1))
    simulation = going_on(model, shape, step=0.02, tolerance=1e-2)
    assert (advance(simulation, 0.08)["parts"], kinds(simulation.events)) == (1, ["merge"])


def test_a_mend_that_fails_is_tried_larger_and_then_stops_the_run(tmp_path, monkeypatch):
    sizes = []

    def fail(old, changes, size, *_):
        sizes.append(size)
        raise MeshingError("no luck")

    numerics = td.Numerics(tolerance=1e-2, topology="continue")
    with monkeypatch.context() as patch, pytest.warns(EarlyStopWarning, match="no luck"):
        patch.setattr(handling, "operated", fail)
        result = td.simulate(MODEL, Balls(2, (0, 1), (2.05, 1)), numerics, end=0.1, output=tmp_path)
    assert sizes == sorted(set(sizes)) and sizes[-1] >= 2 * sizes[0]
    assert (result.status, result.events, result.history["parts"][-1]) == ("mesh_failure", [], 2)
    assert result.summary["place"] == pytest.approx([1.025, 0], abs=0.1)
    assert kinds(td.resume(tmp_path).events) == ["merge"]


PAIR = """
[model]
alpha = 1
beta = 0.5
Q = 1
[shape]
formula = "min(r - 1, hypot(x - 1.55, y) - 0.5, hypot(x + 1.7, y) - 0.5)"
bounds = [[-3, 3], [-2, 2]]
[numerics]
tolerance = 1e-2
[run]
end = 0.2
checkpoint_every = 0
"""


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--set", "numerics.remesh=false"]])
def test_a_stop_names_the_command_that_goes_on(tmp_path, cli, launch, more):
    (tmp_path / "case.toml").write_text(PAIR)
    stopped = cli("run", "case.toml", "--output", "my run", *more, status=3)
    assert "self_contact" in stopped.stderr
    command = stopped.stderr.split("To go on through it: ")[1].splitlines()[0]
    assert "merge 2" in launch("bash", "-c", command, ranks=1).stdout
    result = td.load(tmp_path / ("my run-continued" if more else "my run"))
    assert (result.status, kinds(result.events)) == ("finished", ["merge", "merge"])
    assert list(dict.fromkeys(result.history["parts"])) == [3, 2, 1]
    assert (np.diff(result.history["t"]) > 0).all()
    assert result.plot_history().data


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 5])
def test_a_run_killed_between_two_events_meets_the_same_on_other_ranks(
    tmp_path, python, cli, ranks
):
    (tmp_path / "case.toml").write_text(PAIR.replace("1e-2", '1e-2\ntopology = "continue"'))
    script = (
        "import os, sys; from tumour_dolfinx.driver.loop import RunLoop as L; add = L._add_row\n"
        "def row(self, m): add(self, m); m['t'] > 0.08 and os.kill(os.getpid(), 9)\n"
        "L._add_row = row; from tumour_dolfinx.cli.main import main\n"
        "main(['run', 'case.toml', '--output', 'killed'])"
    )
    python(script, status=-9)
    assert kinds(td.load(tmp_path / "killed").events) == ["merge"]
    case = read_case(tmp_path / "case.toml")
    unbroken = td.simulate(case.model, case.shape, case.numerics, end=0.2)
    cli("resume", "killed", ranks=ranks)
    events = json.loads((tmp_path / "killed" / "summary.json").read_text())["events"]
    assert kinds(events) == kinds(unbroken.events) == ["merge", "merge"]
    for found, expected in zip(events, unbroken.events, strict=True):
        assert found["t"] == pytest.approx(expected["t"], rel=1e-3)
        assert found["place"] == pytest.approx(expected["place"], abs=0.05)


def test_a_run_that_the_first_release_stopped_at_a_contact_goes_on(tmp_path):
    stored = Path(__file__).parents[1] / "data" / "format_1" / "contact"
    assert (td.load(stored).status, td.load(stored).events) == ("self_contact", [])
    result = td.resume(
        shutil.copytree(stored, tmp_path / "run"), overrides="numerics.topology=continue"
    )
    assert (result.status, kinds(result.events)) == ("finished", ["merge"])
    row = CASES["two disks merge"]["rows"][0]
    assert result.history["volume"][-1] == pytest.approx(row["volume"], rel=3e-3)


@slow
def test_outer_starves_a_cavity_once_it_is_sealed():
    nutrient = td.Species(diffusion=1, reaction="-c", boundary="outer", steady=True)
    shape = td.read_shape(**CASES["three disks trap a cavity, which closes"]["shape"])
    model = td.Model(1, 0.2, 1, species={"c": nutrient})
    simulation = going_on(model, shape, tolerance=1e-3)
    advance(simulation, 0.45)
    frame = simulation.state.frame()
    on_wall = np.linalg.norm(frame.mesh.points[frame.mesh.boundary_nodes], axis=1) < 0.5
    assert frame.boundary["c"] == pytest.approx(1.0 - on_wall, abs=1e-9)
    assert on_wall.any()


@slow
def test_the_cleft_seals_a_cavity():
    simulation = going_on(td.Model(1, 0.1, 1.5), td.Ellipsoid(0.5, 0.5, 1))
    measures = advance(simulation, 14)
    assert [measures["volume"], measures["area"]] == pytest.approx([757, 556], rel=0.02)
    assert (measures["parts"], measures["cavities"]) == (1, 1)
    assert simulation.events[0]["t"] == pytest.approx(13.15, abs=0.05)


@slow
def test_fingers_go_through_ten_events():
    shape = td.PerturbedBall(2.8, [(7, 0.18), (5, 0.05), (2, 0.05, -1)], dim=2)
    simulation = going_on(td.Model(1, 0.015, 0.65), shape, tolerance=1e-3)
    assert advance(simulation, 22)["cavities"] >= 10
    assert len(simulation.events) >= 10
    assert simulation.indicators["volume_defect"] < 5e-3


def test_a_small_part_does_not_set_the_colour_scale():
    frame = td.Simulation(MODEL, Balls(2, (0, 1), (2, 0.02))).state.frame()
    assert frame.bulk["pressure"].max() > 25
    assert Look().limits([frame]) == pytest.approx((0.75, 1), abs=0.01)  # no node is at r = 0
    clone = 1.0 * (frame.mesh.points[:, 0] > 1.5)
    frame.bulk["clone"], frame.boundary["clone"] = clone, clone[frame.mesh.boundary_nodes]
    assert Look("clone").limits([frame]) == (0, 1)


@pytest.mark.slow
def test_a_cut_goes_through_a_cavity_that_lies_aside():
    shape = td.read_shape(formula="max(r - 1, 0.3 - hypot(x, y - 0.5, z))", bounds=[[-2, 2]] * 3)
    frame = shape_frame(shape.initial_mesh(td.Numerics(tolerance=1e-2)))
    (cut,) = cut_open(frame, Look("curvature", "cut"), 2000).cuts
    assert cut.area == pytest.approx(math.pi * (1 - 0.5**2 - 0.3**2), rel=0.03)


def test_going_on_needs_new_meshes():
    for keys in ({"remesh": False}, {"scheme": "published"}):
        with pytest.raises(td.InputError, match=r"numerics\.topology.*numerics\.remesh"):
            td.Numerics(topology="continue", **keys)


@slow
@pytest.mark.parametrize(("dim", "seed"), [(2, i) for i in range(20)] + [(3, i) for i in range(40)])
def test_ragged_masks_reach_their_end(tmp_path, dim, seed):
    with warnings.catch_warnings(action="ignore"):  # of what smoothing has changed
        simulation = going_on(MODEL, ragged_shape(tmp_path, seed, dim), tolerance=1e-3)
    advance(simulation, 0.3)
    assert simulation.events
    assert simulation.indicators["volume_defect"] < 5e-3
