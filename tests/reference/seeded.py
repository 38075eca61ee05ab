"""Draw sources with stripes, spots, bands and doses, and solve them without finite elements.

    python tests/reference/seeded.py > tests/reference/seeded.json

A radial source keeps a ball round, and its radius obeys dR/dt = Q − R/d. The others are symmetric
about the last axis, and go to the spectral solver. `uncertainty` compares two resolutions.
"""

import json
from contextlib import suppress
from itertools import count, islice, pairwise

import numpy as np
from scipy.integrate import solve_ivp
from spectral import Spectral, spheroid

COUNT = 100


class Unresolved(Exception):
    """The shape defeats the spectral solver, so the case is left out."""


def drawn(random, low, high, log=False):
    value = np.exp(random.uniform(*np.log([low, high]))) if log else random.uniform(low, high)
    return float(f"{value:.3g}")


def step(s):
    return np.clip(0.5 + s / 1e-7, 0, 1)  # a slope, so that a boundary can rest on it


def radial_term(random, kind, r, reach):
    """Its formula and its function of the radius. `reach` is the range that the ball sweeps."""
    place, width = drawn(random, *reach), drawn(random, 0.003, 0.2, log=True)
    height, k = drawn(random, -0.5, 1), drawn(random, 5, 60, log=True)
    if kind == "stripes":
        return f"{height}/3*cos({k}*{r})", lambda R: height / 3 * np.cos(k * R)
    if kind == "spot":
        text = f"2*{height}*exp(-(({r} - {place})/{width})^2)"
        return text, lambda R: 2 * height * np.exp(-(((R - place) / width) ** 2))
    text = f"{height}*step({r} - {place})*step({place} + {width} - {r})"
    return text, lambda R: height * step(R - place) * step(place + width - R)


def axial_term(random, kind, p, z, radius):
    """Its formula and its function of the distance from the axis and the height."""
    height, phase = drawn(random, 0.2, 0.8) * int(random.choice([-1, 1])), drawn(random, 0, 6)
    k, width = drawn(random, 4 / radius, 30 / radius), drawn(random, 0.12 * radius, 0.4 * radius)
    if kind == "stripes":
        return f"{height}*cos({k}*{z} + {phase})", lambda p, z: height * np.cos(k * z + phase)
    if kind == "spot":
        top = drawn(random, radius, 1.15 * radius)
        text = f"2*{height}*exp(-({p}^2 + ({z} - {top})^2)/{width}^2)"
        return text, lambda p, z: 2 * height * np.exp(-(p**2 + (z - top) ** 2) / width**2)
    level = drawn(random, -0.7 * radius, 0.7 * radius)
    text = f"{height}*(tanh(3*({z} - {level})/{width} + 3) - tanh(3*({z} - {level})/{width} - 3))/2"

    def band(p, z):
        return (
            height
            * (np.tanh(3 * (z - level) / width + 3) - np.tanh(3 * (z - level) / width - 3))
            / 2
        )

    return text, band


def integrated(rate, state, times, patience, **options):
    """`rate(state, dosed)`, with the dose between the second and the third of the times."""
    calls = count()

    def counted(t, y, dosed):
        if next(calls) > patience:
            raise Unresolved
        return rate(y, dosed)

    for i, span in enumerate(pairwise(times)):
        solution = solve_ivp(counted, span, state, args=[i == 1], **options)
        assert solution.success
        state = solution.y[:, -1]
    return state


def ball_at_end(dim, radius, Q, times, fineness):
    options = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-12, "max_step": 0.02 / fineness}
    (R,) = integrated(lambda R, dosed: Q(R, dosed) - R / dim, [radius], times, 10**6, **options)
    area = 2 * np.pi * (2 * R**2 if dim == 3 else R)
    return np.array([area * R / dim, area])


def spheroid_at_end(dim, model, radii, Q, times, fineness):
    solver = Spectral(
        dim, model["alpha"], model["beta"], 0, lambda p, z, dosed: Q(p, z, dosed), fineness
    )
    start = np.r_[spheroid(radii[0], radii[-1])(solver.s)]
    options = {"method": "BDF", "rtol": 2e-8, "atol": 2e-8}
    state = integrated(lambda y, dosed: solver.rate(dosed, y), start, times, 20_000, **options)
    found = solver.summary(state, False)
    return np.array([found["volume"], found["area"]])


def case(seed):
    random = np.random.default_rng([10, seed])
    dim, radial, kind = 2 + seed % 2, seed // 2 % 2, ("stripes", "spot", "band")[seed // 4 % 3]
    alpha, radius = drawn(random, 0.1, 1000, log=True), drawn(random, 0.8, 2.5)
    model = {"alpha": alpha, "beta": round(drawn(random, 0.05, 2, log=True) * alpha, 8)}
    base, end = drawn(random, radius / dim + 0.2, radius / dim + 0.8), drawn(random, 0.3, 1)
    start, length = drawn(random, 0.05, 0.6 * end), drawn(random, 5e-4, 0.3 * end, log=True)
    dose = round(drawn(random, -0.1, 0.1) / max(length, 0.02), 2) * int(random.random() < 0.5)
    times = [0, start, start + length, end] if dose else [0, end]
    if radial:
        reach = radius, radius + 0.7 * end * (base - radius / dim)
        text, term = radial_term(random, kind, f"hypot({', '.join('xyz'[:dim])})", reach)
        radii = [radius] * dim
        answers = [
            ball_at_end(dim, radius, lambda R, dosed: base + term(R) + dose * dosed, times, n)
            for n in (100, 200)
        ]
    else:
        p, z = ("hypot(x, y)", "z") if dim == 3 else ("x", "y")
        text, term = axial_term(random, kind, p, z, radius)
        radii = [drawn(random, 0.8 * radius, 1.2 * radius)] * (dim - 1) + [radius]
        answers = [
            spheroid_at_end(
                dim, model, radii, lambda p, z, dosed: base + term(p, z) + dose * dosed, times, n
            )
            for n in (72, 96)
        ]
    model["Q"] = f"{base} + {text}"
    if dose:
        model["Q"] += f" + {dose}*step(t - {start})*step({start} + {length} - t)"
    row = dict(zip(("volume", "area"), answers[1].tolist(), strict=True))
    row |= {"t": end, "uncertainty": float(f"{np.abs(answers[0] / answers[1] - 1).max():.0e}")}
    name = f"{seed}, {'radial' if radial else 'axial'} {kind}"
    return {"name": name, "model": model, "shape": {"radii": radii}, "rows": [row]}


def cases():
    for seed in count():
        with suppress(Unresolved):
            yield case(seed)


if __name__ == "__main__":
    print("[", ",\n".join(map(json.dumps, islice(cases(), COUNT))), "]", sep="\n")
