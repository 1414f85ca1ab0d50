"""A multigrid cycle that notices when it is slow, and turns to something better."""

from dataclasses import dataclass
from math import inf, nan, sqrt

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.multigrid.coarse import is_left_to_petsc
from app.multigrid.costs import factorisation_time, iteration_time
from app.multigrid.cycle import Multigrid
from app.multigrid.hierarchy import Hierarchy, Origin
from app.multigrid.weights import Rule
from meshes.progress import now_doing

SLOW_ITERATION = 0.6  # the ratio of two corrections, above which the cycle may be at fault
PATIENCE = 2  # slow iterations before the first review; it doubles after each
PROBE_CYCLES = 3
USUAL_RATE, USUAL_RATE_OF_SOLIDS = 0.5, 0.85  # which a matrix's guidance would not improve
LEAST_SPEED_UP = 1.5  # for which guided levels are kept, as they are denser
FACTORISATIONS_OF_FINEST, FACTORISATIONS_OF_OTHER = 3, 10  # that a solve can be expected to take


@dataclass(frozen=True)
class MultigridReport:
    """What the cycle came to be. The lists have an entry for each level, finest first."""

    method: str  # the origin of the second level, or "factorisation" or "petsc" if there is none
    unknowns: list[int]
    origins: list[str]
    ranks: list[int]


class AdaptiveMultigrid:
    """A `Cycle`. All methods are collective."""

    def __init__(
        self, matrix: BlockMatrix, hierarchy: Hierarchy, prefix: str, sweeps: int, sweeps_done: int
    ) -> None:
        self.matrix = matrix
        self.spaces = hierarchy  # of which the cycle may use only the finer ones
        self._settings = prefix, sweeps, sweeps_done
        self.multigrid = Multigrid(matrix, hierarchy, *self._settings)
        self._guided: Hierarchy | None = None
        self._iterations = self._slow_iterations = 0
        self._patience = inf if is_left_to_petsc(prefix) else PATIENCE
        self.has_turned = False

    @property
    def is_guided(self) -> bool:
        return self.spaces is self._guided and bool(self.spaces.steps)

    def truncate(self, free: np.ndarray, extra: np.ndarray | None = None) -> bool:
        return self.multigrid.truncate(free, extra)

    def cycle(self, residual: np.ndarray, symmetric: bool = False) -> np.ndarray:
        if self._slow_iterations >= self._patience:
            self._patience, self._slow_iterations = 2 * self._patience, 0
            self.review()
        return self.multigrid.cycle(residual, symmetric)

    def observe(self, ratio: float) -> None:
        """Take note of an iteration, by the ratio of its correction to the last."""
        self._iterations += 1
        self._slow_iterations += ratio > SLOW_ITERATION

    def review(self) -> None:
        """Probe the cycle as it is truncated now, since a moving active set slows TNNMG too."""
        if not self.multigrid.steps or self._patience == inf:
            return
        rate = _rate(self.multigrid)
        if rate > USUAL_RATE and self._guided is None:
            is_solid = self.multigrid.is_elastic
            if rate > USUAL_RATE_OF_SOLIDS or not is_solid:
                rate = self._try_guidance(rate, is_solid)
        if rate > USUAL_RATE_OF_SOLIDS:
            self._factorise_if_cheap(rate)

    def report(self) -> MultigridReport:
        hierarchy, coarsest = self.multigrid.hierarchy, self.multigrid.coarsest
        patterns = [nodes.pattern for nodes in hierarchy.levels]
        origins = [origin.value for origin in hierarchy.origins]
        return MultigridReport(
            [*origins, "factorisation" if coarsest.is_direct else "petsc"][1],
            [pattern.total * hierarchy.block_size for pattern in patterns],
            origins,
            [pattern.holders for pattern in patterns],
        )

    def destroy(self) -> None:
        self.multigrid.destroy()
        if self._guided is not None:
            self._guided.destroy()

    def _try_guidance(self, rate: float, is_solid: bool) -> float:
        """Returns the rate of whichever cycle is kept."""
        now_doing("building coarse levels that the matrix guides")
        guide, bs = self.matrix, self.matrix.block_size
        if bs > 1:  # for a solid, the traces are a Laplacian with the material's stiffness
            guide = BlockMatrix(self.matrix.pattern, 1)
            np.einsum("eii->e", self.matrix.values, out=guide.values.ravel())
        self._guided = Hierarchy(bs, self.spaces.levels[:1], [Origin.MESH])
        self._guided.extend(Rule.guided(bs) if is_solid else Rule.by_closeness(), guide)
        guided = self._cycle_on(self._guided)
        guided_rate = nan if guided is None else _rate(guided)
        if guided is not None and 1 - guided_rate > LEAST_SPEED_UP * max(1 - rate, 0):
            self.spaces = self._guided
            self._turn_to(guided)
            return guided_rate
        if guided is not None:
            guided.destroy()
        return rate

    def _factorise_if_cheap(self, rate: float) -> None:
        """Make the finest level that we can afford the coarsest."""
        bs = self.matrix.block_size
        # Conjugate gradients need the first. A probe flatters a very slow cycle, hence the second.
        iterations = max(8 / sqrt(max(1 - rate, 0.01)), 2 * self._iterations)
        time = iterations * iteration_time(self.matrix.pattern, bs)
        for depth, nodes in enumerate(self.spaces.levels[: len(self.multigrid.steps)]):
            budget = time / (FACTORISATIONS_OF_OTHER if depth else FACTORISATIONS_OF_FINEST)
            if factorisation_time(nodes, bs, budget) <= budget:
                if shorter := self._cycle_on(self.spaces.part(0, depth + 1)):
                    self._turn_to(shorter)
                return

    def _cycle_on(self, hierarchy: Hierarchy) -> Multigrid | None:
        """Truncated like the present one. None if it finds the matrix indefinite."""
        multigrid = Multigrid(self.matrix, hierarchy, *self._settings)
        fine = self.multigrid.levels[0]
        if multigrid.truncate(fine.free[: fine.pattern.owned], fine.extra):
            return multigrid
        multigrid.destroy()
        return None

    def _turn_to(self, multigrid: Multigrid) -> None:
        self.multigrid.destroy()
        self.multigrid, self.has_turned = multigrid, True


def _rate(multigrid: Multigrid) -> float:
    """The factor by which a cycle shrinks a residual, once the easy part of that is gone.

    The load is random but one-sided, so that it excites both rough modes and the softest. The rate
    is NaN for a body that nothing holds.
    """
    fine = multigrid.levels[0]
    free, comm = fine.free[: fine.pattern.owned], fine.pattern.comm
    residual, products = np.random.default_rng(comm.rank).random(free.shape) * free, []
    for _ in range(PROBE_CYCLES):
        x = multigrid.cycle(residual)
        image = fine @ x
        products += [dot(x, image), dot(x, residual)]
        residual -= image
        products.append(dot(residual, residual))
    (stiffness, pull, _), *_, (*_, before), (*_, after) = np.reshape(
        reduce(comm, *products), (-1, 3)
    )
    return sqrt(after / before) if before > 0 and stiffness > 0.1 * pull else nan
