"""Drawn textbook models on a ball, against the radial answers of `tests/reference/textbook.py`.

To try other draws, name their table in the environment variable TEXTBOOK.
"""

import json
import os
from pathlib import Path

import pytest
from cases import REFERENCE

import tumour_dolfinx as td

CASES = json.loads(Path(os.environ.get("TEXTBOOK", REFERENCE / "textbook.json")).read_text())
TOLERANCES = {2: 1e-3, 3: 5e-3}
# These come near ten tolerances or beyond. Each has a front or a layer too thin for the mesh.
TOO_SHARP = {25, 34, 56, 71, 79, 103, 142}


def test_few_models_may_need_a_warning():
    assert len(TOO_SHARP) <= 8 and max(TOO_SHARP) < len(CASES) == 150


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(CASES)), ids=lambda number: CASES[number]["name"])
def test_a_drawn_model_is_right_or_says_why_not(number):
    case = CASES[number]
    tolerance, rows = TOLERANCES[case["shape"]["dim"]], {row["t"]: row for row in case["rows"]}
    numerics = td.Numerics(tolerance=tolerance, check=True)
    simulation = td.Simulation(td.Model(**case["model"]), td.Ball(**case["shape"]), numerics)
    columns, error = sorted(case["rows"][0].keys() - {"t", "uncertainty"}), 0.0
    for state in simulation.steps(max(rows), save_at=list(rows)):
        if row := rows.get(state.t):
            gaps = {name: abs(state.measures[name] - row[name]) for name in columns}
            error = max(error, *(gaps[name] / max(row[name], 1) for name in columns))
    is_warned = any("too sharply for the mesh" in sentence for sentence in simulation.warnings())

    # The check states the error of a mean as a share of the species' size.
    limits, stated = simulation._stepper.solution.level.limits, simulation.error
    sizes = {"volume": row["volume"]} | {f"mean_{name}": one.size for name, one in limits.items()}
    doubts = {name: row["uncertainty"] * max(row[name], 1) for name in columns}
    true = {name: gaps[name] / sizes[name] for name in columns}
    lowest = min(stated[n] / (max(gaps[n] - doubts[n], 1e-300) / sizes[n]) for n in columns)
    highest = max(stated[name] / max(true[name], tolerance) for name in columns)

    assert error < 10 * tolerance or (is_warned and number in TOO_SHARP)
    assert lowest >= 0.5 and highest <= 10
