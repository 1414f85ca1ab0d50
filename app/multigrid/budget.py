"""Whether a cycle with a dearer coarsest level would pay, by what the solves have taken so far."""

from dataclasses import dataclass
from math import sqrt

from app.multigrid.costs import factorisation_time, iteration_time
from app.multigrid.hierarchy import Hierarchy

# The least number of factorisations to be expected: of the finest level, of the last of the guided
# levels, and of one that only shortens a slow cycle.
WHEN_EXACT, WHEN_GUIDED, WHEN_SHORTENED = 3, 10, 4
SHARE_OF_REBUILDS = 0.7  # of those so far, that a faster cycle has still to make
MOST_WHEN_EXACT = 8  # for the active set, which exact corrections soon settle


@dataclass
class Budget:
    """Its methods give what a factorisation may cost, in iterations, if the cycle has this rate."""

    iterations: int = 0
    matrices: int = 0
    rebuilds: int = 0  # of the coarse levels, for a matrix or for an active set

    def for_guidance(self, rate: float) -> float:
        return self._iterations_left(rate) / max(WHEN_GUIDED, 2 * self.rebuilds)

    def for_shortening(self, rate: float) -> float:
        times = max(WHEN_SHORTENED, 2 * self.matrices, SHARE_OF_REBUILDS * self.rebuilds)
        return self._iterations_left(rate) / times

    def for_the_finest(self, rate: float) -> float:
        active_sets = min(SHARE_OF_REBUILDS * self.rebuilds, MOST_WHEN_EXACT)
        return self._iterations_left(rate) / max(WHEN_EXACT, 2 * self.matrices, active_sets)

    def _iterations_left(self, rate: float) -> float:
        # Conjugate gradients need the first. A probe flatters a very slow cycle, hence the second.
        return max(8 / sqrt(max(1 - rate, 1e-3)), 2 * self.iterations)


def is_affordable(levels: Hierarchy, iterations: float) -> bool:
    """Whether factorising the coarsest costs less than so many iterations. Collective."""
    time = iterations * iteration_time(levels.levels[0].pattern, levels.block_size)
    return factorisation_time(levels.levels[-1], levels.block_size, time) <= time
