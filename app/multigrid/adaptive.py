"""A multigrid cycle that notices when it is slow, and turns to something better."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from math import inf

from mpi4py import MPI

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import reduce
from app.multigrid.basis import Basis
from app.multigrid.budget import Budget, is_affordable
from app.multigrid.cycle import Multigrid
from app.multigrid.deflation import Deflation
from app.multigrid.galerkin import Coarsening
from app.multigrid.hierarchy import Hierarchy, Origin
from app.multigrid.probe import compliance, rate_on_error, rate_on_load
from app.multigrid.spots import SlowSpots
from app.multigrid.weights import Rule
from meshes.runtime.progress import now_doing

SLOW_ITERATION = 0.6  # the ratio of two corrections, above which the cycle may be at fault
FAST_ITERATION = 0.15  # right after a slow one, it shows that the active set was at fault
PATIENCE = 2  # slow iterations before the first review; it doubles after each
SHORT_SOLVE = 6  # iterations on one matrix; guiding the levels anew would cost more than it saves
# Guided levels follow a changing matrix after so many iterations above this ratio. It costs a few.
RENEWAL, FAIR_ITERATION = 30, 0.3
USUAL_RATE, USUAL_RATE_OF_SOLIDS = 0.5, 0.85  # which a matrix's guidance would not improve
CONTRAST = 1e3  # on a solid's diagonal; it is more than grading makes, and worth guidance sooner
TOLERABLE_RATE = 0.7  # conjugate gradients need some fifteen iterations with it
LEAST_SPEED_UP = 1.5  # for which other levels are kept, as they cost more


class AdaptiveMultigrid:
    """A `Cycle`. All methods are collective."""

    def __init__(
        self,
        matrix: BlockMatrix,
        hierarchy: Hierarchy,
        settings: tuple[str, int, int],
        patience: float = PATIENCE,
        starts_guided: bool = False,
        basis: Basis | None = None,
    ) -> None:
        """The settings are the last arguments of `Multigrid`. Only a solid has a basis."""
        self.matrix, self._settings, self._basis = matrix, settings, basis
        self._alternatives = hierarchy.alternatives
        self.spaces = hierarchy  # of which the cycle may use only the finer ones
        self._guided = self._guided_levels() if starts_guided else None
        self.spaces = self._guided or hierarchy
        self.multigrid = Multigrid(matrix, self.spaces.part(0, self.spaces.enough), *settings)
        self.has_turned = starts_guided
        self._guidance_tried_for = matrix.version if starts_guided else None
        self._budget = Budget()
        self._slow_iterations = self._on_this_matrix = self._version = 0
        self._until_renewal = RENEWAL
        self._rates: dict[Coarsening, float] = {}  # on this matrix, of cycles that end with it
        self.patience = inf if hierarchy.is_left_to_petsc else patience
        self._was_slow = False  # the last iteration, and it was counted
        self._suspect: np.ndarray | None = None  # a slow iteration's correction
        self._deflation, self._spots = Deflation(matrix), SlowSpots(matrix)
        self._is_at_fault = False  # a probe has found the cycle slow, so it gets modes and spots
        self._missed: Callable[[], np.ndarray] | None = None  # by this solve's first iteration

    @property
    def is_guided(self) -> bool:
        return Origin.MATRIX in self.spaces.origins

    @property
    def is_guided_by_this_matrix(self) -> bool:
        return self.spaces is self._guided and self._guided_for == self.matrix.version

    @property
    def is_exact(self) -> bool:
        return self.multigrid.is_exact

    @property
    def can_start_coarse(self) -> bool:
        """Bounds in the frames of a basis are none of the coarse nodes."""
        return bool(self.spaces.steps) and self._basis is None

    def truncate(self, free: np.ndarray, extra: np.ndarray | None = None) -> bool:
        if self._version != self.matrix.version and self.is_guided:
            self._renew()
        before, is_definite = self.multigrid.rebuilds, self.multigrid.truncate(free, extra)
        self._budget.rebuilds += self.multigrid.rebuilds - before
        if is_definite and self._is_at_fault and self.multigrid.is_singular():
            self._deflation.clear()  # a mode may be a rigid motion, whose energy is only noise
            self._spots.clear()
        elif is_definite:
            self._deflation.truncate(free, extra)
        return is_definite

    def cycle(
        self, residual: np.ndarray, symmetric: bool = False, dwells: bool = False
    ) -> np.ndarray:
        if self._suspect is not None:
            self.review(self._suspect)
            self._suspect = None
        cycle = partial(self.multigrid.cycle, symmetric=symmetric, dwells=dwells)
        deflated = partial(self._deflation.around, cycle)
        return self._spots.around(deflated, self.multigrid.levels[0], residual, symmetric)

    def begin_solve(self) -> None:
        """Learn from the last one."""
        if not self._is_at_fault or not self.multigrid.steps:
            self._deflation.clear()
            self._spots.clear()
        elif self._missed is not None:
            self._deflation.add(self._missed())
        self._missed = None

    def lose_patience(self) -> None:
        """Reviews of other coefficients say nothing of the present ones."""
        if self.patience < inf:
            self.patience, self._slow_iterations = PATIENCE, 0

    def observe(
        self, ratio: float, correction: Callable[[], np.ndarray], missed: Callable[[], np.ndarray]
    ) -> None:
        """Take note of an iteration, by the ratio of its correction's norm to the last. `missed`
        gives the sum of the corrections after the first, or that one while it is alone."""
        self._missed = missed if self._is_at_fault else None
        if self._version != self.matrix.version:
            self._budget.matrices += 1
            self._rates.clear()
            self._version, self._on_this_matrix, self._was_slow = self.matrix.version, 0, False
        self._budget.iterations += 1
        self._on_this_matrix += 1
        self._until_renewal -= ratio > FAIR_ITERATION
        needs_help = self._is_at_fault and ratio > FAIR_ITERATION and self.multigrid.steps
        if needs_help and not self.multigrid.is_singular():
            self._spots.look(correction)
        if self._on_this_matrix > SHORT_SOLVE or not self.is_guided:
            self._slow_iterations -= self._was_slow and 0 < ratio < FAST_ITERATION
            self._was_slow = ratio > SLOW_ITERATION
            self._slow_iterations += self._was_slow
        if self._slow_iterations >= self.patience:
            self.patience, self._slow_iterations, self._was_slow = 2 * self.patience, 0, False
            self._suspect = correction()

    def review(self, error: np.ndarray | None = None) -> None:
        """Probe the cycle as it is truncated now, since a moving active set slows TNNMG too."""
        if not self.multigrid.steps or self.patience == inf:
            return
        rate = _rate(self.multigrid, error)
        self._is_at_fault |= rate > USUAL_RATE
        if not rate > USUAL_RATE:
            return
        shortening = self._try_shortening, TOLERABLE_RATE
        remedies = [(self._try_guidance, USUAL_RATE), shortening]
        if self.matrix.block_size > 1 and not self._has_soft_parts():  # so it is likely to be thin
            usual = USUAL_RATE_OF_SOLIDS if self._is_solid else USUAL_RATE
            remedies = [shortening, (self._try_guidance, usual)]
        for remedy, fast_enough in remedies:
            if rate > fast_enough:
                rate = remedy(rate, error)
        if rate > TOLERABLE_RATE:
            self._try_factorising(rate)

    def destroy(self) -> None:
        self._spots.clear()
        self.multigrid.destroy()

    @cached_property
    def _is_solid(self) -> bool:
        return self._basis is not None or (self.matrix.block_size > 1 and self.multigrid.is_elastic)

    def _try_guidance(self, rate: float, error: np.ndarray | None) -> float:
        """Returns the rate of whichever cycle is kept."""
        if self._guidance_tried_for == self.matrix.version:
            return rate
        if self._guided is None or self._guided_for != self.matrix.version:
            self._guided = self._guided_levels()
        if (levels := _if_affordable(self._guided, self._budget.for_guidance(rate))) is None:
            return rate
        self._guidance_tried_for = self.matrix.version
        if (guided := self._cycle_on(levels)) is None:
            return rate
        guided_rate = _rate(guided, error)
        if not (guided_rate < USUAL_RATE_OF_SOLIDS and _is_faster(guided_rate, rate)):
            guided.destroy()
            return rate
        self.spaces = self._guided
        self._turn_to(guided)
        return guided_rate

    def _has_soft_parts(self) -> bool:
        stiffness = self.matrix.diagonal()[:, 0]
        ends = stiffness.max(initial=0), -stiffness.min(initial=inf, where=stiffness > 0)
        most, minus_least = reduce(self.matrix.pattern.comm, *ends, op=MPI.MAX)
        return most > -CONTRAST * minus_least

    def _renew(self) -> None:
        """A crack or a front moves on, and solves that are short show no slow iterations."""
        if self._until_renewal > 0 or self.multigrid.hierarchy.is_cut_short:
            return
        self._guided = self._guided_levels()
        if (levels := _if_affordable(self._guided, 1.0)) is not None:
            self.spaces = self._guided
            self._turn_to(Multigrid(self.matrix, levels, *self._settings))

    def _guided_levels(self) -> Hierarchy:
        now_doing("building coarse levels that the matrix guides")
        bs, self._guided_for = self.matrix.block_size, self.matrix.version
        self._until_renewal, is_solid = RENEWAL, self._is_solid
        guide = self.matrix if self._basis is None else self._basis.original
        levels = Hierarchy(bs, [replace(self.spaces.levels[0], pattern=guide.pattern)])
        count = levels.levels[0].locate().shape[1] if is_solid else bs  # of the displacement
        rule = Rule.guided(count) if is_solid else Rule.by_closeness()
        levels.extend(rule, guide.traces(count))
        if self._basis is not None:
            levels, plain = self._basis.rebased(levels), levels
            levels.cleanup.callback(plain.destroy)
        for stale in [other for other in self._alternatives if other is not self.spaces]:
            stale.destroy()
        self._alternatives[:] = [*(a for a in self._alternatives if a is self.spaces), levels]
        return levels

    def _try_shortening(self, rate: float, error: np.ndarray | None) -> float:
        """Make the finest coarse level that we can afford the last. A thin part bends well only on
        levels whose nodes are about as far apart as it is thick."""
        budget = self._budget.for_shortening(rate)
        parts = (self.spaces.part(0, count) for count in range(2, len(self.multigrid.levels)))
        levels = next((part for part in parts if is_affordable(part, budget)), None)
        if levels is None or not _is_faster(self._rates.get(levels.steps[-1], 0.0), rate):
            return rate
        if (shorter := self._cycle_on(replace(levels, is_cut_short=True))) is None:
            return rate
        shorter_rate = self._rates[levels.steps[-1]] = _rate(shorter, error)
        # A solid that is nearly incompressible shows a better rate, but takes as many iterations.
        is_faster = _is_faster(shorter_rate, rate) and not self._is_solid
        if not (is_faster or _is_softer(shorter, self.multigrid, error)):
            shorter.destroy()  # the finer levels are at fault
            return rate
        self._turn_to(shorter)
        return shorter_rate

    def _try_factorising(self, rate: float) -> None:
        finest = replace(self.spaces.part(0, 1), is_cut_short=True)
        budget = self._budget.for_the_finest(rate)
        if is_affordable(finest, budget) and (exact := self._cycle_on(finest)) is not None:
            self._turn_to(exact)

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


def _rate(multigrid: Multigrid, error: np.ndarray | None) -> float:
    return rate_on_load(multigrid) if error is None else rate_on_error(multigrid, error)


def _is_softer(new: Multigrid, old: Multigrid, error: np.ndarray | None) -> bool:
    """Conjugate gradients gain the root of what the softest modes do."""
    return compliance(new, error) > LEAST_SPEED_UP**2 * compliance(old, error) > 0


def _is_faster(new_rate: float, rate: float) -> bool:
    return 1 - new_rate > LEAST_SPEED_UP * (1 - rate)


def _if_affordable(guided: Hierarchy, iterations: float) -> Hierarchy | None:
    """The levels of it that a cycle would use."""
    levels = guided.part(0, guided.enough)
    return levels if levels.steps and is_affordable(levels, iterations) else None
