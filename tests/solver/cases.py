"""Run the cases of a table in tests/reference, and compare with their rows."""

import json
from pathlib import Path

import tumour_dolfinx as td

REFERENCE = Path(__file__).parents[1] / "reference"


def table(name):
    return {case["name"]: case for case in json.loads((REFERENCE / f"{name}.json").read_text())}


def advance(simulation, end):
    for _ in simulation.steps(end):
        pass
    return simulation.state.measures


def largest_error(case, **numerics):
    """The largest relative error in any column of the case's rows, and the simulation."""
    shape = td.Ellipsoid(*case["shape"]["radii"])
    simulation = td.Simulation(td.Model(**case["model"]), shape, td.Numerics(**numerics))
    errors = []
    for row in case["rows"]:
        measures = advance(simulation, row["t"])
        errors += [
            abs(measures[name] / row[name] - 1) for name in row.keys() - {"t", "uncertainty"}
        ]
    return max(errors), simulation
