"""Whole runs against the spectral solver, which shares nothing with the finite elements."""

import csv
from itertools import groupby
from pathlib import Path

import pytest

import tumour_dolfinx as td

REFERENCE = Path(__file__).parents[1] / "reference"
KEYS = ("dim", "equator", "pole", "alpha", "beta", "mu", "Q")


def read_cases():
    rows = []
    for name in ("trajectories.csv", "more_trajectories.csv"):
        rows += csv.DictReader((REFERENCE / name).read_text().splitlines())
    cases = groupby(rows, lambda row: ",".join(row[key] for key in KEYS))
    return {name: list(rows) for name, rows in cases}


CASES = read_cases()


def largest_error(rows, end, **numerics):
    """Relative in volume and area, and absolute in the centroid."""
    dim, equator, pole, alpha, beta, mu = (float(rows[0][key]) for key in KEYS[:-1])
    shape = td.Ellipsoid(*[equator] * (int(dim) - 1), pole)
    simulation = td.Simulation(
        td.Model(alpha, beta, rows[0]["Q"], mu=mu), shape, td.Numerics(**numerics)
    )
    errors = []
    for row in (row for row in rows if float(row["t"]) <= end):
        for _ in simulation.steps(float(row["t"])):
            pass
        measures = simulation.state.measures
        errors += [measures[name] / float(row[name]) - 1 for name in ("volume", "area")]
        *sideways, along = (measures[f"centroid_{axis}"] for axis in "xyz"[: shape.dim])
        errors += [*sideways, along - float(row["centroid"])]
    assert len(errors) > 8
    return max(map(abs, errors)), simulation


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.slow] * (i % 6 > 0)) for i, case in enumerate(CASES)],
)
def test_default_numerics_meet_three_times_the_tolerance(case):
    error, simulation = largest_error(CASES[case], 2)
    assert error < 3e-4
    assert simulation.warnings() == []


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 3e-4, 3e-5])
@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("case", CASES)
def test_other_tolerances(case, degree, tolerance):
    assert largest_error(CASES[case], 2, tolerance=tolerance, degree=degree)[0] < 3 * tolerance


def test_the_papers_spheroid_is_within_the_default_tolerance():
    error, simulation = largest_error(CASES["3,0.5,1,10,1,0,1.5"], 1)
    assert error < 1e-4
    assert simulation.step_count < 70


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "end"), [(2, 7), pytest.param(3, 11, marks=pytest.mark.slow)])
def test_a_cleft_is_followed(dim, end):
    error, simulation = largest_error(CASES[f"{dim},0.5,1,1,0.1,0,1.5"], end)
    assert error < 1e-3
    assert simulation.remeshes > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "numerics", [{"scheme": "published"}, {"degree": 3}, {"order": 2}, {"order": 6}], ids=str
)
def test_other_numerics_choose_safe_steps(numerics):
    assert largest_error(CASES["2,0.5,1,1,1,1,1.5"], 1, **numerics)[0] < 3e-4


def test_the_published_scheme_gives_the_volume_of_the_baselines():
    shape = td.Ellipsoid(0.5, 0.5, 1.0, mesh=REFERENCE / "spheroid.msh")
    numerics = td.Numerics(scheme="published", order=2, step=1e-3)
    states = list(td.Simulation(td.Model(10, 1, 1.5), shape, numerics).steps(0.2))
    assert len(states) == 200
    assert states[-1].measures["dofs"] == 7744
    assert states[-1].measures["volume"] == pytest.approx(2.99234, rel=1e-4)
