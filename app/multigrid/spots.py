"""Finds the few places in which a cycle is slow, and solves exactly there.

In a crack, cells resist compression and nothing else. Their many soft modes are too rough for any
coarse level, and too soft for the smoother.
"""

from collections.abc import Callable

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import reduce
from app.multigrid.costs import band_time, iteration_time
from app.multigrid.pause import Pause
from app.multigrid.subdomain import Subdomain
from app.multigrid.truncated import TruncatedMatrix
from app.native import kernels

ROUGH = 30.0  # times the mean square, for a node of a correction to stand out
LOCAL = 0.8  # of the sum of squares; if those nodes have less, the cycle is slow everywhere
LAYERS = 4  # of nodes around them, so that a front can move on
BUDGET = 0.75  # of an iteration's time
LIFETIME = 200  # cycles, after which spots must show again that they are needed


class SlowSpots:
    """All methods are collective."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self._matrix, self._comm = matrix, matrix.pattern.comm
        self._subdomain: Subdomain | None = None
        self._cycles_left, self._pause = 0, Pause()

    def look(self, correction: Callable[[], np.ndarray]) -> None:
        """At a slow iteration."""
        if self._pause.goes_on():
            return
        is_rough = self._rough_nodes(correction())
        if has_found := is_rough is not None and self._cover(is_rough):
            self._cycles_left = LIFETIME
        self._pause.begin(has_found)

    def around(
        self,
        cycle: Callable[[np.ndarray], np.ndarray],
        fine: TruncatedMatrix,
        residual: np.ndarray,
        symmetric: bool,
    ) -> np.ndarray:
        """Solves in the spots after the cycle, and before it too if that is to stay symmetric."""
        self._cycles_left -= 1
        if self._cycles_left < 0:
            self.clear()
        if (subdomain := self._subdomain) is None or not subdomain.follow(fine):
            return cycle(residual)
        if symmetric:
            first = subdomain.solve(residual)
            correction = cycle((residual - subdomain.image(first)) * fine.free[: len(residual)])
            correction += first
        else:
            correction = cycle(residual)
        return subdomain.solve(residual - subdomain.image(correction), plus=correction)

    def clear(self) -> None:
        if self._subdomain is not None:
            self._subdomain.destroy()
        self._subdomain = None

    def _rough_nodes(self, correction: np.ndarray) -> np.ndarray | None:
        """None unless most of its roughness lies in them."""
        pattern, roughness = self._matrix.pattern, np.zeros(correction.shape)
        arguments = *self._matrix.arrays[:3], pattern.halo.extended(correction), roughness
        kernels(__file__, self._matrix.block_size).roughness(*arguments)
        squares = np.einsum("ni,ni->n", roughness, roughness)
        (total,) = reduce(self._comm, squares.sum())
        is_rough = squares > ROUGH * total / pattern.total
        return is_rough if reduce(self._comm, squares @ is_rough)[0] > LOCAL * total else None

    def _cover(self, is_rough: np.ndarray) -> bool:
        """Returns whether we can afford that, if need be in place of the earlier spots."""
        wanted = is_rough
        for _ in range(LAYERS):
            wanted = self._matrix.pattern.widened(wanted)
        if self._subdomain is None:
            return self._turn_to(wanted)
        known = self._subdomain.is_inside
        if not reduce(self._comm, (wanted & ~known).any())[0]:
            return True
        return self._turn_to(wanted | known) or self._turn_to(wanted)

    def _turn_to(self, is_inside: np.ndarray) -> bool:
        bs = self._matrix.block_size
        budget = BUDGET * iteration_time(self._matrix.pattern, bs)
        (unknowns,) = reduce(self._comm, bs * is_inside.sum())
        if band_time(unknowns, 0) > budget:
            return False
        subdomain = Subdomain(self._matrix, is_inside)
        if band_time(unknowns, subdomain.width) > budget:
            subdomain.destroy()
            return False
        self.clear()
        self._subdomain = subdomain
        return True
