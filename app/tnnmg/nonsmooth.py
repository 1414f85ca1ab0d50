"""g as the compiled kernels see it."""

import ctypes
from pathlib import Path

from mpi4py import MPI

import numpy as np

from app.discrete.nodal import NodalSum
from app.linear.matrix import DWELL_HEADER, block_kernels
from app.linear.parallel import reduce
from app.native import Library, kernels

NODE_HEADER = Path(__file__).with_name("node.h")
_ARRAYS = ["lower", "upper", "kink_weight", "kink_at", "group_weight", "group_at"]
_ARRAYS += ["members", "fixed"]


class _Terms(ctypes.Structure):
    _fields_ = [("kinks", ctypes.c_int), ("groups", ctypes.c_int)]
    _fields_ += [(name, ctypes.c_void_p) for name in _ARRAYS]  # type: ignore[misc]


class Nonsmooth:
    """The methods return this rank's share, and only creating it sends a message."""

    def __init__(self, terms: NodalSum, comm: MPI.Comm) -> None:
        self.terms, self.comm = terms, comm
        nodes, self.block_size, kinks = terms.kink_weight.shape
        features = {
            "HAS_LOWER": terms.lower.max(initial=-np.inf) > -np.inf,
            "HAS_UPPER": terms.upper.min(initial=np.inf) < np.inf,
            "HAS_SHIFTED_KINKS": terms.kink_at.any(),
            "HAS_SHIFTED_GROUPS": terms.group_at.any(),
        }
        anywhere = map(int, reduce(comm, *features.values(), op=MPI.MAX))
        self.macros = dict(zip(features, anywhere, strict=True))
        self.macros |= {"KINKS": kinks, "GROUPS": len(terms.members)}
        self.has_groups = len(terms.members) > 0
        # Without norms each component can pass for a node, and such loops are vectorised.
        self._width = self.block_size if self.has_groups else 1
        self.nodes = nodes * self.block_size // self._width
        arrays = vars(terms) | {"fixed": terms.fixed.astype(np.int32)}
        self._arrays = [np.ascontiguousarray(arrays[name]) for name in _ARRAYS]
        addresses = (array.ctypes.data for array in self._arrays)
        self.pointer = _Terms(kinks, len(terms.members), *addresses)
        self._kernels = self.kernels(__file__)

    def kernels(self, module: str) -> Library:
        """For a loop over the `nodes`."""
        return kernels(module, self._width, NODE_HEADER, **self.macros)

    def matrix_kernels(self, module: str) -> Library:
        """For a loop over the rows of a matrix."""
        return block_kernels(module, self.block_size, DWELL_HEADER, NODE_HEADER, **self.macros)

    def value(self, x: np.ndarray) -> float:
        return self._kernels.value(self.nodes, self.pointer, x)

    def difference(self, x: np.ndarray, y: np.ndarray) -> float:
        """g(y) − g(x) for points within the bounds."""
        return self._kernels.difference(self.nodes, self.pointer, x, y)

    def residual(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """f′(x) + μ, with the μ ∈ ∂g(x) that is nearest to −f′(x) at each node."""
        out = np.empty_like(x)
        self._kernels.residual(self.nodes, self.pointer, x, gradient, out)
        return out
