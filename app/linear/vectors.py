"""What NumPy would do in two passes, with a temporary array."""

import numpy as np

from app.native import kernels


def add_multiple(y: np.ndarray, factor: float, x: np.ndarray) -> None:
    kernels(__file__, 1).add_multiple(y.size, factor, x, y)
