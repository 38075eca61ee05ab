"""Fit public growth data, beside Gompertz's law. docs/fitting.md says where the files are from.

python benchmarks/growth_data.py SPHEROIDS.csv CONTROL_MICE.csv TREATED_MICE.csv
"""

import sys
import time

import numpy as np
from scipy.optimize import curve_fit

import tumour_dolfinx as td

SPHEROIDS = {
    "columns": {"t": "Day", "radius": "R"},
    "where": {"CellLine": "983b", "InitialCondition": 5000},
    "start": 2,
}
MICE = {"columns": {"t": "Time", "volume": "Value"}, "where": {"Observable": "Tumour volume"}}
FIRST_DOSE, LAST_EFFECT = 3, 17

PLAIN = {"Q": 40, "growth": -0.3}
NUTRIENT = {
    "Q": 0,
    "growth": "G*c - A",
    "parameters": {"G": 1, "A": 0.3},
    "species": {"c": {"diffusion": 1e4, "reaction": "-c", "boundary": 1, "steady": True}},
}
DOSED = {
    "Q": 0.02,
    "growth": f"g - k*step(t - {FIRST_DOSE})*step({LAST_EFFECT} - t)",
    "parameters": {"g": -0.05, "k": 0.05},
}


def gompertz(t, first, rate, slowing, kill=0.0):
    """(log size)′ = rate − slowing log(size / first) − kill, with the kill only while dosed."""

    def since(start):
        return -np.expm1(-slowing * np.maximum(t - start, 0)) / slowing

    return first * np.exp(rate * since(0) - kill * (since(FIRST_DOSE) - since(LAST_EFFECT)))


def ours(title, model, radius, free, data, choice):
    case = {"model": {"alpha": 1, "beta": 1} | model, "shape": {"radius": radius}}
    began = time.process_time()
    fit = td.fit(
        case,
        free=["shape.radius", *(f"model.{key}" for key in free)],
        data=data,
        progress=False,
        **choice,
    )
    print(f"\n{title}, in {time.process_time() - began:.1f} s\n{fit}")
    return fit


def others(fit, *counts):
    sizes = fit.residuals.sizes
    t, values = sizes.t - sizes.t.min(), sizes.values
    for count in counts:
        guess = [values[t == 0].mean(), 0.1, 0.1, 0.05][:count]
        misfits = gompertz(t, *curve_fit(gompertz, t, values, guess)[0]) - values
        print(f"Gompertz with {count} parameters: RMSE {np.sqrt(np.mean(misfits**2)):.4g}")
    scatter = np.concatenate([values[t == day] - values[t == day].mean() for day in set(t)])
    print(f"The mean of each time: RMSE {np.sqrt(np.mean(scatter**2)):.4g}")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    spheroids, control, treated = sys.argv[1:]
    np.seterr(over="ignore")  # in trials of Gompertz's law
    ours("Spheroids, plain", PLAIN, 150, PLAIN, spheroids, SPHEROIDS)
    free = ["parameters.G", "parameters.A"]
    ours("Spheroids, with a given diffusion", NUTRIENT, 150, free, spheroids, SPHEROIDS)
    free.append("species.c.diffusion")
    others(ours("Spheroids, with a nutrient", NUTRIENT, 150, free, spheroids, SPHEROIDS), 3)
    untreated = ours("Control mice", {"Q": 0.02, "growth": -0.05}, 0.3, PLAIN, control, MICE)
    others(untreated, 3)
    known = untreated.case.model
    held = DOSED | {"Q": known.Q, "parameters": {"g": known.growth, "k": 0.05}}
    ours("Treated mice, with the controls' growth", held, 0.3, ["parameters.k"], treated, MICE)
    free = ["Q", "parameters.g", "parameters.k"]
    others(ours("Treated mice, dosed", DOSED, 0.3, free, treated, MICE), 3, 4)
