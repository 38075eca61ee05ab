"""What one species adds to the time of a step, on the paper's spheroid. Leave the machine idle.

The runs take turns, so that a slow spell of the machine hits them alike. They keep one mesh.
"""

import statistics
import time

import tumour_dolfinx as td

PAPERS = {"alpha": 10, "beta": 1, "Q": 1.5}
NUTRIENT = td.Species(1, "-c", boundary=1, steady=True)
DRUG = td.Species(1, "-c/(0.3 + c)", flux="5*(1 - c)", initial=1)
SIGNAL = td.Species(0.1, "1 - c^2", initial="1 + 0.1*z", on="boundary")
CLONE = td.Species(carried=True, reaction="-0.5*c", initial="0.5 + 0.3*z")
EDGE = td.Species(carried=True, reaction="-0.5*c", initial="step(z - 0.2)")
MODELS = {
    "no species": td.Model(**PAPERS),
    "steady, in the growth": td.Model(**PAPERS, growth="c - 2", species={"c": NUTRIENT}),
    "unsteady, nonlinear": td.Model(**PAPERS, species={"c": DRUG}),
    "unsteady, in the growth": td.Model(**PAPERS, growth="c - 2", species={"c": DRUG}),
    "on the boundary": td.Model(**PAPERS, species={"c": SIGNAL}),
    "carried": td.Model(**PAPERS, species={"c": CLONE}),
    "carried, in the growth": td.Model(**PAPERS, growth="0.5*c - 1", species={"c": CLONE}),
    "the same, with an edge": td.Model(**PAPERS, growth="0.5*c - 1", species={"c": EDGE}),
}
TURNS = 11


def seconds_a_step(model: td.Model) -> float:
    shape = td.Ellipsoid(0.5, 0.5, 1.0)
    simulation = td.Simulation(model, shape, td.Numerics(remesh=False))
    next(simulation.steps(1.0))
    start = time.perf_counter()
    tries = sum(1 for _ in simulation.steps(1.0)) + simulation.rejections
    seconds = time.perf_counter() - start
    simulation.close()
    return seconds / tries


turns = [{name: seconds_a_step(model) for name, model in MODELS.items()} for _ in range(TURNS)]
for name in MODELS:
    seconds = statistics.median(turn[name] for turn in turns)
    ratio = statistics.median(turn[name] / turn["no species"] for turn in turns)
    print(f"{name:24} {seconds * 1e3:5.1f} ms a step, {ratio:.2f} times that with none")
