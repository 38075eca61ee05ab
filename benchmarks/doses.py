"""What a dose costs, in the full solver and in the ball's. Leave the machine idle."""

import statistics
import time
from dataclasses import replace

import numpy as np

import tumour_dolfinx as td
from tumour_dolfinx.fitting.ball.solver import solve_ball

DAYS, TURNS = 30, 5
DAILY = {"start": 1, "every": 1, "count": DAYS}
PLASMA = {"plasma": td.Variable(rate="-plasma")}
PILL = td.Dose(at=DAILY, set={"plasma": "plasma + 0.2"})
MODELS = {
    "a drug in the blood": td.Model(
        10, 5, 0, 0, "0.1 - 0.5*plasma", variables=PLASMA, doses=[PILL]
    ),
    "a drug that soaks in, and a clone": td.Model(
        10,
        5,
        0,
        growth="(0.1 - 0.6*drug)*(1 - resistant) + 0.08*resistant",
        species={
            "drug": td.Species(1, "-drug", boundary="plasma", steady=True),
            "resistant": td.Species(carried=True, reaction="0.08*resistant", initial=0.05),
        },
        variables=PLASMA,
        doses=[PILL],
    ),
    "radiation with an oxygen effect": td.Model(
        10,
        5,
        0,
        growth="0.1*oxygen*live - 0.05*(1 - live)",
        species={
            "oxygen": td.Species(1, "-2*live*oxygen", boundary=1, steady=True),
            "live": td.Species(carried=True, reaction="0.1*oxygen*live", initial=1),
        },
        doses=[td.Dose(at=DAILY, set={"live": "live*exp(-0.1*(1 + 2*oxygen)/3)"})],
    ),
}


def steps_of(model: td.Model) -> tuple[int, float]:
    """All, with rejected ones, and how many there would be if each were as its day's longest."""
    simulation, longest = td.Simulation(model, td.Ellipsoid(0.8, 1.2)), np.zeros(DAYS + 1)
    for state in simulation.steps(DAYS + 1):
        day = int(np.ceil(state.t)) - 1
        longest[day] = max(longest[day], state.measures["step"])
    simulation.close()
    return simulation.step_count + simulation.rejections, np.sum(1 / longest[longest > 0])


def ball_seconds(model: td.Model) -> float:
    start = time.perf_counter()
    solve_ball(model, 1.0, 3, np.arange(DAYS + 2.0))
    return time.perf_counter() - start


for name, model in MODELS.items():
    (treated, full), (untreated, _) = steps_of(model), steps_of(replace(model, doses=[]))
    seconds = statistics.median(ball_seconds(model) for _ in range(TURNS))
    print(
        f"{name:35}{treated} steps; a dose takes {(treated - full) / DAYS:.1f} more than full "
        f"ones, and {(treated - untreated) / DAYS:.1f} more than no treatment; "
        f"{seconds:.2f} s in the ball's solver",
        flush=True,
    )
