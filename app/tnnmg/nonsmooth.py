"""g as the compiled kernels see it."""

import ctypes
from pathlib import Path

import numpy as np

from app.discrete.nodal import NodalSum
from app.linear.matrix import block_kernels
from app.native import Library, kernels

_HEADER = Path(__file__).with_name("node.h")
_ARRAYS = ["lower", "upper", "kink_weight", "kink_at", "group_weight", "members"]


class _Terms(ctypes.Structure):
    _fields_ = [("kinks", ctypes.c_int), ("groups", ctypes.c_int)]
    _fields_ += [(name, ctypes.c_void_p) for name in _ARRAYS]  # type: ignore[misc]


class Nonsmooth:
    """The methods return this rank's share and send no messages."""

    def __init__(self, terms: NodalSum) -> None:
        self.terms = terms
        nodes, self.block_size, kinks = terms.kink_weight.shape
        self._counts = {"KINKS": kinks, "GROUPS": len(terms.members)}
        self.has_groups = len(terms.members) > 0
        # Without norms each component can pass for a node, and such loops are vectorised.
        self._width = self.block_size if self.has_groups else 1
        self.nodes = nodes * self.block_size // self._width
        self._arrays = [np.ascontiguousarray(getattr(terms, name)) for name in _ARRAYS]
        addresses = (array.ctypes.data for array in self._arrays)
        self.pointer = ctypes.pointer(_Terms(kinks, len(terms.members), *addresses))
        self._kernels = self.kernels(__file__)

    def kernels(self, module: str) -> Library:
        """For a loop over the `nodes`."""
        return kernels(module, self._width, _HEADER, **self._counts)

    def matrix_kernels(self, module: str) -> Library:
        """For a loop over the rows of a matrix."""
        return block_kernels(module, self.block_size, _HEADER, **self._counts)

    def value(self, x: np.ndarray) -> float:
        if not any(self._counts.values()):  # only bounds
            return 0.0
        at_zero = np.vdot(self.terms.kink_weight, abs(self.terms.kink_at))
        return self.difference(np.zeros_like(x), x) + float(at_zero)

    def difference(self, x: np.ndarray, y: np.ndarray) -> float:
        """g(y) − g(x) for points within the bounds."""
        return self._kernels.difference(self.nodes, self.pointer, x, y)

    def residual(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """f′(x) + μ, with the μ ∈ ∂g(x) that is nearest to −f′(x) at each node."""
        out = np.empty_like(x)
        self._kernels.residual(self.nodes, self.pointer, x, gradient, out)
        return out
