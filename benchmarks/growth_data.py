"""Fit public growth data, and score the forecasts. docs/fitting.md says where the files are from.

python benchmarks/growth_data.py RADII.csv LAYERS.csv CONTROL_MICE.csv TREATED_MICE.csv
"""

import sys
import time

import tumour_dolfinx as td

RADIUS = "shape.radius"
LINE = {"CellLine": "983b", "InitialCondition": 5000}
NUTRIENT = {"c": {"diffusion": 1e4, "reaction": "-c", "boundary": 1, "steady": True}}
MICE = {
    "columns": {"t": "Time", "subject": "ID", "volume": "Value"},
    "where": {"Observable": "Tumour volume"},
    "noise": "log",
}


def fitted(title, model, radius, **keys):
    """The radius is free, and so are the parameters, and Q and the growth unless they are 0."""
    free = [RADIUS, *(f"model.{key}" for key in ("Q", "growth") if isinstance(model[key], float))]
    free += [f"model.parameters.{name}" for name in model.get("parameters", {})]
    case = {"model": {"alpha": 1, "beta": 1e9} | model, "shape": {"radius": radius}}
    began = time.perf_counter()
    fit = td.fit(case, free=free, progress=False, **keys)
    print(f"\n{title}, in {time.perf_counter() - began:.1f} s\n{fit}", flush=True)
    return fit


def spheroids(data):
    keys = {"data": data, "columns": {"t": "Day", "radius": "R"}, "where": LINE, "start": 2}
    fed = {"Q": 0, "growth": "G*c - A", "parameters": {"G": 1, "A": 0.3}, "species": NUTRIENT}
    for name, model in ("plain", {"Q": 40.0, "growth": -0.3}), ("with a nutrient", fed):
        fitted(f"Spheroids, {name}", model, 150, **keys)
        fitted("The same, forecast", model, 150, hold_out=24, **keys)


def layers(data):
    model = {"Q": 0, "growth": "s*step(c - ci) - loss*step(cn - c)", "species": NUTRIENT}
    model["parameters"] = {"s": 0.5, "loss": 0.3, "ci": 0.7, "cn": 0.4}
    model["variables"] = {}
    for name, level in ("inhibited", "ci"), ("necrotic", "cn"):
        model["variables"][f"{name}_volume"] = {"integral": f"step({level} - c)"}
        model["variables"][name] = {"value": f"cbrt(3*{name}_volume/(4*pi))"}
    columns = {"t": "Day", "radius": "R", "inhibited": "[R]*[ϕ]", "necrotic": "[R]*[η]"}
    fitted("Three radii", model, 170, data=data, columns=columns, where=LINE, start=3)


def mice(control, treated):
    plain = {"Q": 0.003, "growth": 0.05}
    dosed = {"Q": 0.003, "growth": "g - kill*drug", "parameters": {"g": 0.05, "kill": 0.1}}
    dosed["variables"] = {"drug": {"rate": "-2*drug"}}
    both = {"data": [control, treated], "doses": {"drug": "Dose"}}
    both["bounds"] = {"model.parameters.g": [-1, 1]}
    for name, model, keys in ("Untreated", plain, {"data": control}), ("Both arms", dosed, both):
        for kind, own in ("each", [RADIUS]), ("population", [RADIUS, "model.Q"]):
            fitted(f"{name}, {kind} = {own}", model, 0.3, **{kind: own}, **keys, **MICE)
            fitted("The same, forecast", model, 0.3, hold_out=3, **{kind: own}, **keys, **MICE)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    spheroids(sys.argv[1])
    layers(sys.argv[2])
    mice(*sys.argv[3:])
