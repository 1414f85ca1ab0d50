"""One more coarse space: what the first iterations of the last solves have missed.

That is mostly a few soft modes, such as the advance of a crack, and the next matrix has them too.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.linear.subset import times
from app.linear.vectors import add_multiple

MODES = 2  # each costs a product with every matrix, and more gain nothing
INDEPENDENT = 1e-8  # the least eigenvalue of their products, as cosines


class Deflation:
    """Makes a cycle exact on the span of some modes. All methods are collective."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self._matrix, self._comm = matrix, matrix.pattern.comm
        self._whole_modes = deque[np.ndarray](maxlen=MODES)
        self._version: int | None = None  # of the matrix that the images are for
        self._inverse: np.ndarray | None = None  # of the modes' products

    def add(self, mode: np.ndarray) -> None:
        """In place of the oldest. It counts from the next truncation on."""
        self._whole_modes.append(mode)
        self._version = None

    def clear(self) -> None:
        self._whole_modes.clear()
        self._inverse = None

    def truncate(self, free: np.ndarray, extra: np.ndarray | None) -> None:
        if not self._whole_modes:
            return
        if self._version != self._matrix.version:
            self._version, self._free = self._matrix.version, free.astype(float)
            self._modes = [mode * self._free for mode in self._whole_modes]
            self._images = [self._matrix @ mode for mode in self._modes]
        elif reduce(self._comm, (change := free - self._free).any())[0]:
            self._free += change
            for whole, mode, image in zip(
                self._whole_modes, self._modes, self._images, strict=True
            ):
                mode += (part := whole * change)
                image += self._matrix @ part  # which is cheap if few components have changed
        self._forces = [
            image if extra is None else image + times(extra, mode)
            for mode, image in zip(self._modes, self._images, strict=True)
        ]
        products = np.array([self._products(self._modes, force) for force in self._forces])
        self._inverse = _inverse_if_definite(products)

    def around(self, cycle: Callable[[np.ndarray], np.ndarray], residual: np.ndarray) -> np.ndarray:
        """Solves in the span before and after the cycle, which keeps a symmetric one so."""
        if self._inverse is None:
            return cycle(residual)
        before = self._inverse @ self._products(self._modes, residual)
        rest = _plus(residual.copy(), -before, self._forces)
        rest *= self._free
        correction = cycle(rest)
        after = self._inverse @ self._products(self._forces, correction)
        return _plus(correction, before - after, self._modes)

    def _products(self, vectors: list[np.ndarray], other: np.ndarray) -> list[float]:
        return reduce(self._comm, *(dot(vector, other) for vector in vectors))


def _plus(total: np.ndarray, weights: np.ndarray, vectors: list[np.ndarray]) -> np.ndarray:
    for weight, vector in zip(weights, vectors, strict=True):
        add_multiple(total, weight, vector)
    return total


def _inverse_if_definite(products: np.ndarray) -> np.ndarray | None:
    if not (np.isfinite(products).all() and (products.diagonal() > 0).all()):
        return None
    scale = np.sqrt(products.diagonal())
    if np.linalg.eigvalsh(products / np.outer(scale, scale))[0] <= INDEPENDENT:
        return None
    inverse = np.linalg.inv(products)
    return inverse if np.isfinite(inverse).all() else None  # which tiny modes overflow
