"""Seeded cohorts of plain balls in 3D, and their fit by EM on the linearised law.

An animal's values are the logarithm of its first radius, Q and the growth.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel

KEYS = ["shape.radius", "model.Q", "model.growth"]
CENTRE, SPREAD, NOISE = np.array([np.log(3), 0.3, -0.1]), np.array([0.2, 0.08, 0.04]), 0.2
DAYS = np.array([0.0, 3, 7, 10, 14, 17, 21])


def radius(t, first, Q, growth):
    return np.maximum(first * np.exp(growth * t / 3) + Q * t * exprel(growth * t / 3), 0)


def log_volume(x, t):
    return np.log(4 / 3 * np.pi * np.maximum(radius(t, np.exp(x[0]), *x[1:]), 1e-9) ** 3)


def cohort(seed, count=20, noise=NOISE):
    """Each animal's values, and the logarithms of its measured volumes."""
    random = np.random.default_rng(seed)
    values = CENTRE + SPREAD * random.normal(size=(count, 3))
    exact = np.array([log_volume(x, DAYS) for x in values])
    return values, exact + noise * random.normal(size=exact.shape)


def case_of(path, logs, **fit):
    """It saves the table at the path. NaN is a missing value."""
    rows = [
        f"m{i},{t},{np.exp(y)}"
        for i, own in enumerate(logs)
        for t, y in zip(DAYS, own, strict=True)
    ]
    path.write_text("\n".join(["subject,t,volume", *rows]))
    return {
        "model": {"alpha": 1, "beta": 1e4, "Q": 0.15, "growth": -0.03},
        "shape": {"radius": 2},
        "fit": {"free": KEYS, "data": str(path), "noise": "log"} | fit,
    }


def own_values(t, y, centre, spread, noise):
    """One animal's likeliest values, their covariance, and the slopes of its law."""

    def misfits(x):
        return np.r_[(log_volume(x, t) - y) / noise, (x - centre) / spread]

    found = least_squares(misfits, centre, x_scale=spread)
    return found.x, np.linalg.inv(found.jac.T @ found.jac), found.jac[: len(t)] * noise


def population(t, logs, rounds=100):
    """The centre, the spread and the noise. It starts from the true ones."""
    centre, spread, noise = CENTRE, SPREAD, NOISE
    for _ in range(rounds):
        own = [own_values(t, y, centre, spread, noise) for y in logs]
        centre = np.mean([x for x, _, _ in own], axis=0)
        spread = np.sqrt(np.mean([(x - centre) ** 2 + np.diag(C) for x, C, _ in own], axis=0))
        squares = sum(
            np.sum((log_volume(x, t) - y) ** 2) + np.trace(J @ C @ J.T)
            for (x, C, J), y in zip(own, logs, strict=True)
        )
        noise = np.sqrt(squares / logs.size)
    return centre, spread, noise


def forecast_error(logs, kept):
    """Of the values after the first few."""
    t, found = DAYS[:kept], population(DAYS[:kept], logs[:, :kept])
    misfits = [log_volume(own_values(t, y[:kept], *found)[0], DAYS[kept:]) - y[kept:] for y in logs]
    return np.sqrt(np.mean(np.square(misfits)))
