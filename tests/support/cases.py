"""Run the cases of a table in tests/reference, and compare with their rows."""

import json
from pathlib import Path

import tumour_dolfinx as td

REFERENCE = Path(__file__).parents[1] / "reference"


def table(name):
    return {case["name"]: case for case in json.loads((REFERENCE / f"{name}.json").read_text())}


ON_RANKS = """
import json, sys
from cases import largest_error, table

cases, (tolerance, least) = table(sys.argv[1]), map(float, sys.argv[2:4])
found = [largest_error(cases[name], least, tolerance=tolerance) for name in sys.argv[4:]]
if found[0][1].comm.rank == 0:
    print(json.dumps([[error, simulation.step_count] for error, simulation in found]))
"""


def on_two_ranks(python, table_name, names, tolerance, least_size=0):
    """The largest error of the named cases, and their most steps."""
    arguments = table_name, tolerance, least_size, *names
    found = json.loads(python(ON_RANKS, *arguments, ranks=2, timeout=1800).stdout)
    assert len(found) == len(names)
    return tuple(map(max, zip(*found, strict=True)))


def finished(model, end, shape=None, **numerics):
    """A simulation at its end, which must have no warning."""
    simulation = td.Simulation(model, shape or td.Ball(1.0, 2), td.Numerics(**numerics))
    advance(simulation, end)
    assert simulation.warnings() == []
    return simulation


def advance(simulation, end):
    for _ in simulation.steps(end):
        pass
    return simulation.state.measures


def largest_error(case, least_size=0, **numerics):
    """The largest error in any column of the case's rows, and the simulation. It is relative, and
    for the mean of a species, which may start from nothing, to its largest value in the rows, or to
    `least_size` if that is larger."""
    given = case["shape"]
    shape = td.Ellipsoid(*given["radii"]) if "radii" in given else td.Ball(**given)
    simulation = td.Simulation(td.Model(**case["model"]), shape, td.Numerics(**numerics))
    errors = []
    for row in case["rows"]:
        measures = advance(simulation, row["t"])
        for name in row.keys() - {"t", "uncertainty"}:
            is_species = name.removeprefix("mean_") in simulation.model.species
            size = max(other[name] for other in case["rows"]) if is_species else row[name]
            errors.append(abs(measures[name] - row[name]) / max(size, least_size))
    if "doses_at" in case:  # these are asked for to 1e-2, and the rest to 1e-3
        gaps = zip(simulation.doses, case["doses_at"], strict=True)
        errors += [abs(found - right) / 10 for found, right in gaps]
    return max(errors), simulation
