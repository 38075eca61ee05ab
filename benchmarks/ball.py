"""The CPU time of the ball's own solver, for a centre and the neighbours that give its slopes."""

import time

import numpy as np

import tumour_dolfinx as td
from tumour_dolfinx.fitting.ball.solver import ROUGH, solve_balls

CENTRAL, FORWARD = (1e-3, -1e-3), (1e-5,)


def plain(R, Q, growth, alpha):
    return td.Model(alpha, 1, Q, growth=growth), R


def dosed(R, Q, g, kill):
    drug, doses = td.Variable(rate="-2*drug"), [td.Dose(range(3, 17), {"drug": "drug + 0.7"})]
    keys = {"variables": {"drug": drug}, "doses": doses}
    return td.Model(1, 1, Q, 0, "g - kill*drug", {"g": g, "kill": kill}, **keys), R


def layered(R, s, loss, ci, cn):
    growth = "s*step(c - ci) - loss*step(cn - c)"
    parameters = {"s": s, "loss": loss, "ci": ci, "cn": cn}
    species = {"c": td.Species(1e4, "-c", boundary=1, steady=True)}
    cores = {"inhibited": {"integral": "step(ci - c)"}, "necrotic": {"integral": "step(cn - c)"}}
    return td.Model(1, 1, 0, 0, growth, parameters, species, variables=cores), R


def measure(ball, centre, times, steps, cells=None):
    points = [centre, *(centre + step * one for one in np.diag(centre) for step in steps)]
    taken = []
    for _ in range(5):
        balls, start = [ball(*x) for x in points], time.process_time()
        solve_balls(balls, 3, times, cells=cells)
        taken.append(time.process_time() - start)
    print(f"{ball.__name__}, {len(points)} balls, cells={cells}: {1e3 * np.median(taken):.1f} ms")


if __name__ == "__main__":
    measure(plain, [0.3, 0.01, 0.1, 1], np.linspace(0, 21, 7), CENTRAL)
    measure(dosed, [0.3, -0.003, 0.1, 0.04], np.linspace(0, 30, 14), CENTRAL)
    for steps, cells in (FORWARD, ROUGH), (FORWARD, 128), ((), None):
        measure(layered, [154, 0.38, 0.437, 0.644, 0.452], np.linspace(0, 18, 11), steps, cells)
