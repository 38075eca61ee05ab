"""Many small square matrices at once. Their rows and columns are the first two axes."""

import numpy as np

from ..arrays import Floats


def determinant(j: Floats) -> Floats:
    if len(j) == 2:
        return j[0, 0] * j[1, 1] - j[0, 1] * j[1, 0]
    return (
        j[0, 0] * (j[1, 1] * j[2, 2] - j[1, 2] * j[2, 1])
        - j[0, 1] * (j[1, 0] * j[2, 2] - j[1, 2] * j[2, 0])
        + j[0, 2] * (j[1, 0] * j[2, 1] - j[1, 1] * j[2, 0])
    )


def cofactors(j: Floats) -> tuple[Floats, Floats]:
    """And the determinant. Their quotient is the transpose of the inverse."""
    if len(j) == 2:
        found = np.array([[j[1, 1], -j[1, 0]], [-j[0, 1], j[0, 0]]])
    else:
        found = np.empty_like(j)
        for a, b in np.ndindex(3, 3):
            np.multiply(j[a - 2, b - 2], j[a - 1, b - 1], out=found[a, b])
            found[a, b] -= j[a - 2, b - 1] * j[a - 1, b - 2]
    return found, np.einsum("j...,j...->...", found[0], j[0])
