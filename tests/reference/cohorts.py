"""Seeded cohorts of plain balls in 3D, and their fit by EM on the linearised law.

An animal's values are the logarithm of its first radius, Q and the growth.
"""

import numpy as np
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


def _logs(x, t):
    """With a row of values for each animal."""
    return log_volume(x.T[..., None], t)


def own_values(t, logs, x, centre, spread, noise):
    """Each animal's likeliest values, their covariance, and the slopes of its law."""
    for _ in range(10):
        J = np.stack([_logs(x + h, t) - _logs(x - h, t) for h in 1e-6 * np.eye(3)], axis=2) / 2e-6
        C = np.linalg.inv(J.mT @ J / noise**2 + np.diag(spread**-2))
        pull = np.einsum("atk,at->ak", J, logs - _logs(x, t)) / noise**2 + (centre - x) / spread**2
        x = x + np.einsum("akl,al->ak", C, pull)
    return x, C, J


def likeliest(t, logs, rounds=100):
    """Each animal's values in the fitted population. It starts from the true population."""
    centre, spread, noise, x = CENTRE, SPREAD, NOISE, np.tile(CENTRE, (len(logs), 1))
    for _ in range(rounds):
        x, C, J = own_values(t, logs, x, centre, spread, noise)
        centre = x.mean(axis=0)
        spread = np.sqrt(np.mean((x - centre) ** 2 + np.einsum("akk->ak", C), axis=0))
        squares = np.sum((_logs(x, t) - logs) ** 2) + np.einsum("atk,akl,atl", J, C, J)
        noise = np.sqrt(squares / logs.size)
    return own_values(t, logs, x, centre, spread, noise)[0]


def forecast_error(logs, kept):
    """Of the values after the first few."""
    x = likeliest(DAYS[:kept], logs[:, :kept])
    return np.sqrt(np.mean((_logs(x, DAYS[kept:]) - logs[:, kept:]) ** 2))
