"""A multigrid cycle that notices when it is slow, and turns to something better."""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.multigrid.coarse import is_left_to_petsc
from app.multigrid.costs import factorisation_time, iteration_time
from app.multigrid.cycle import Multigrid
from app.multigrid.hierarchy import Hierarchy
from app.multigrid.weights import K, Rule

SLOW_ITERATION = 0.6  # the ratio of two corrections
PATIENCE = 2  # slow iterations before the first review; it doubles after each
PROBE_CYCLES = 3
USUAL_RATE, USUAL_RATE_OF_SOLIDS = 0.5, 0.85
REFACTORISATIONS = 3, 10  # to be expected of the finest level, and of another


class AdaptiveMultigrid:
    """All methods are collective."""

    def __init__(
        self, matrix: BlockMatrix, hierarchy: Hierarchy, prefix: str, sweeps: int, sweeps_done: int
    ) -> None:
        self.matrix, self.spaces, self._comm = matrix, hierarchy, matrix.pattern.comm
        self._settings = prefix, sweeps, sweeps_done
        self.multigrid = Multigrid(matrix, hierarchy, *self._settings)
        self._guided: Hierarchy | None = None
        self._iterations = self._slow_iterations = 0
        self._patience = inf if is_left_to_petsc(prefix) else PATIENCE
        self.was_slow = False

    def truncate(self, free: np.ndarray, extra: np.ndarray | None = None) -> bool:
        return self.multigrid.truncate(free, extra)

    def cycle(self, residual: np.ndarray, symmetric: bool = False) -> np.ndarray:
        if self._slow_iterations >= self._patience:
            self._patience *= 2
            self._slow_iterations = 0
            self.review(residual)
        return self.multigrid.cycle(residual, symmetric)

    def observe(self, ratio: float) -> None:
        self._iterations += 1
        self._slow_iterations += ratio > SLOW_ITERATION

    def review(self, residual: np.ndarray) -> None:
        if not self.multigrid.steps or self._patience == inf:
            return
        rate = _rate(self.multigrid, residual)
        if K("V", 0): print("rate", self.matrix.pattern.total, rate)
        is_solid = self.multigrid.is_elastic
        if not rate > (USUAL_RATE_OF_SOLIDS if is_solid else USUAL_RATE):
            return
        self.was_slow = True
        if self._guided is None:
            rate = self._try_guided(residual, rate, is_solid)
        if rate > USUAL_RATE_OF_SOLIDS:
            self._factorise_if_cheap(rate)

    def destroy(self) -> None:
        self.multigrid.destroy()
        if self._guided is not None:
            self._guided.destroy()

    def _try_guided(self, residual: np.ndarray, rate: float, is_solid: bool) -> float:
        bs = self.matrix.block_size
        guide = self.matrix
        if bs > 1:
            guide = BlockMatrix(self.matrix.pattern, 1)
            np.einsum("eii->e", self.matrix.values, out=guide.values.ravel())
        self._guided = Hierarchy(bs, self.spaces.levels[:1])
        self._guided.extend(Rule.exact(bs) if is_solid else Rule.by_closeness(), guide)
        other = self._on(self._guided)
        other_rate = _rate(other, residual)
        if K("V", 0): print("guided", other_rate, [len(l.pattern.indices) for l in other.levels])
        if other_rate < 1 and 1 - other_rate > 1.5 * (1 - rate):
            self.spaces, self.multigrid, other, rate = self._guided, other, self.multigrid, other_rate
        other.destroy()
        return rate

    def _factorise_if_cheap(self, rate: float) -> None:
        bs = self.matrix.block_size
        iterations = max(8 / sqrt(max(1 - rate, 0.01)), 2 * self._iterations)
        budget = iterations * iteration_time(self.matrix.pattern, bs)
        for depth, nodes in enumerate(self.spaces.levels[: len(self.multigrid.steps)]):
            if REFACTORISATIONS[depth > 0] * factorisation_time(nodes, bs) <= budget:
                slow, self.multigrid = self.multigrid, self._on(self.spaces.part(0, depth + 1))
                slow.destroy()
                return

    def _on(self, hierarchy: Hierarchy) -> Multigrid:
        multigrid, fine = Multigrid(self.matrix, hierarchy, *self._settings), self.multigrid.levels[0]
        multigrid.truncate(fine.free[: fine.pattern.owned], fine.extra)
        return multigrid


def _rate(multigrid: Multigrid, residual: np.ndarray) -> float:
    """The factor by which a cycle shrinks the residual, once the easy part of that is gone."""
    squares = []
    for _ in range(K("PC", PROBE_CYCLES)):
        residual = residual - multigrid.levels[0] @ multigrid.cycle(residual)
        squares.append(dot(residual, residual))
    if K("V", 0): print(np.sqrt(np.array(squares[1:]) / squares[:-1]))
    before, after = reduce(multigrid.matrix.pattern.comm, *squares[-2:])
    return sqrt(after / before) if before > 0 else 0.0
