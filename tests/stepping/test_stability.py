"""The table in docs/verification.md of the steps at which high orders are stable."""

from functools import cache

import pytest

import tumour_dolfinx as td
from tumour_dolfinx.verification.observing import fixed_numerics, observe

pytestmark = pytest.mark.slow

STEPS = (0.005, 0.01, 0.02, 0.04, 0.1)
LONGEST = {  # by scheme, α and μ, for BDF3 to BDF6
    ("robust", 1, 0): (0.1, 0.1, 0.1, 0.1),
    ("robust", 10, 0): (0.1, 0.1, 0.1, 0.1),
    ("robust", 100, 0): (0.1, 0.1, 0.1, 0.1),
    ("published", 1, 0): (0.1, 0.1, 0.1, 0.02),
    ("published", 10, 0): (0.04, 0.02, None, None),
    ("published", 100, 0): (0.02, None, None, None),
    ("published", 10, 1): (0.04, 0.1, 0.1, 0.02),
}


@cache
def curvature(scheme, alpha, mu, order, step, radii=(0.5, 1), mesh_size=0.1):
    numerics = fixed_numerics(scheme, 2, order, step, mesh_size, 1e-10)
    model, shape = td.Model(alpha, 1, 1.5, mu), td.Ellipsoid(*radii)
    frames = observe(model, shape, numerics, 1, lambda _: lambda f: f, every=round(1 / step))
    return frames[-1].boundary["curvature"]


def is_stable(scheme, alpha, mu, order, step, *mesh):
    wanted = curvature("robust", alpha, mu, 3, 0.005, *mesh)
    try:
        found = curvature(scheme, alpha, mu, order, step, *mesh)
    except td.RunStopped:
        return False
    return abs(found - wanted).max() < 0.2 * abs(wanted).max()


@pytest.mark.parametrize("case", LONGEST, ids=str)
def test_the_longest_stable_steps(case):
    def longest(order):
        stable = None
        for step in STEPS:
            if not is_stable(*case, order, step):
                break
            stable = step
        return stable

    assert tuple(map(longest, (3, 4, 5, 6))) == LONGEST[case]


@pytest.mark.parametrize("order", [5, 6])
def test_only_the_robust_scheme_is_stable_on_the_papers_spheroid(order):
    mesh = (0.5, 0.5, 1), 0.15
    assert is_stable("robust", 10, 0, order, 0.04, *mesh)
    assert not is_stable("published", 10, 0, order, 0.01, *mesh)
