"""Anderson's method for x = G(x). It converges where plain iteration would swing ever wider."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats

_DEPTH = 12  # earlier tries that are heeded
_DEPENDENT = 1e-12  # a direction with a smaller share of the products is rounding alone


class Anderson:
    """`products` sums over the ranks, if the vectors are shared among them."""

    def __init__(self, products: Callable[[Floats], Floats] = np.asarray) -> None:
        self._products, self._images, self._residuals = products, list[Floats](), list[Floats]()

    def next(self, image: Floats, residual: Floats) -> Floats:
        """The x to try after one that gave this G(x). The residual G(x) − x may be scaled."""
        self._images = [image, *self._images[:_DEPTH]]
        self._residuals = [residual, *self._residuals[:_DEPTH]]
        rows = np.vstack([np.diff(self._residuals, axis=0), residual])
        products = self._products(rows[:-1] @ rows.T)
        if not (norms := np.sqrt(np.diag(products))).all() or not len(norms):
            return image
        scaled = products[:, :-1] / np.outer(norms, norms)
        weights = np.linalg.lstsq(scaled, products[:, -1] / norms, rcond=_DEPENDENT)[0] / norms
        return image - weights @ np.diff(self._images, axis=0)
