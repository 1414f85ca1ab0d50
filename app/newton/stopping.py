"""Decides after each trial step whether the solve has ended, and how."""

from dataclasses import dataclass
from math import inf, sqrt

from app.newton.contrast import is_blind, is_too_blurred
from app.newton.functional import Line, Point
from app.newton.lines import falls_all_the_way, lies_in_a_valley
from app.newton.status import LOST_CURVATURE, ROUNDING_LEVEL, Status
from app.newton.strategy import Strategy
from app.newton.thresholds import (
    BEYOND_FORCES,
    BEYOND_H,
    BEYOND_ITERATES,
    CREEP,
    EPSILON,
    LEAP,
    MOST_DECLINED,
    MOST_FRUITLESS,
    PATIENCE,
    PROGRESS,
    SLACK,
    SLOW_RATE,
    ZERO,
)
from app.newton.trial import Trial

type Verdict = tuple[Status | None, str]  # with a message, if not the usual one; None goes on
BLIND: Verdict = Status.STALLED, LOST_CURVATURE


@dataclass
class Monitor:
    """What the stopping tests remember. A checkpoint holds it."""

    first_energy: float
    first_size: float
    first_stationarity: float
    largest_size: float  # of an iterate or a step
    largest_stationarity: float
    stationarity_to_beat: float
    stiffness: float = 0.0  # of the softest node, at the last step
    compliance: float = 0.0  # the largest ratio of what a step's model missed to the step's force
    without_progress: int = 0  # trial steps
    declined_in_a_row: int = 0
    fruitless_in_a_row: int = 0

    @staticmethod
    def starting_at(point: Point, reach: float = inf) -> "Monitor":
        """A start from a coarser mesh counts only as far as the `reach` of the forces there."""
        size, force = point.size, point.stationarity
        return Monitor(point.energy, min(size, reach), force, size, force, force)

    @property
    def reach(self) -> float:
        """The size of x that its start and the forces explain. The rest may be a drift."""
        return self.first_size + self.largest_stationarity / (self.stiffness or inf)

    def judge(self, trial: Trial, strategy: Strategy, origin: Point, is_rough: bool) -> Verdict:
        """A rough run only prepares another, which will look for drift and rounding errors."""
        self._record(trial)
        point, tol = trial.reached, strategy.options.tol
        size = max(point.size, ZERO * self.largest_size)
        is_small = trial.accepted and self._is_small(trial, strategy, size)
        is_tiny = is_small or trial.is_in_last_digits
        is_done = point.stationarity == 0 or (is_small and self._is_stationary(trial, size, tol))
        if is_rough and not is_done and trial.is_below_rounding and not trial.has_cut_residual:
            return Status.STALLED, ""
        is_quiet = is_tiny or trial.is_below_rounding or self._is_faint(trial, tol)
        if is_done or (is_quiet and self._is_noise(trial, size, tol)):
            if not is_rough and (objection := self._objection(trial, origin, tol)):
                return objection
            if is_rough or not (is_done and is_too_blurred(trial, tol, size)):
                return Status.CONVERGED, "" if is_done else ROUNDING_LEVEL

        is_stuck = self._is_stuck(trial, is_tiny, tol)
        if self._runs_away(trial, origin, is_stuck, tol):
            return Status.UNBOUNDED, ""
        if is_stuck:
            if objection := self._objection(trial, origin, tol):
                return objection
            is_drowned = is_quiet and self._is_noise(trial, inf, tol)  # by that of stiffer parts
            return BLIND if is_drowned else (Status.STALLED, "")
        return BLIND if self._is_overdue and not is_rough and is_blind(trial, tol) else (None, "")

    def has_drifted(self, point: Point, origin: Point, tol: float) -> bool:
        """For a converged point, and the origin of an earlier run that led to this one. A run that
        starts far out measures all by that size, and would not notice that F still falls."""
        return self._is_any_endless(point, [point.away_from(origin)], 1.0, tol)

    @property
    def _is_overdue(self) -> bool:
        return self.without_progress % PATIENCE == PATIENCE - 1

    def _record(self, trial: Trial) -> None:
        start, point = trial.start, trial.reached
        self.stiffness = start.holding_stiffness
        self.largest_stationarity = max(self.largest_stationarity, start.stationarity)
        if trial.accepted:
            self.largest_size = max(self.largest_size, point.size, trial.step_norm)
        if trial.accepted and trial.has_gained and start.stationarity > 0:
            share = 1 if trial.length < 1 or trial.is_bent else min(trial.misfit(0), 1)
            self.compliance = max(self.compliance, share * trial.step_norm / start.stationarity)
        self.declined_in_a_row = 0 if trial.accepted else self.declined_in_a_row + 1
        self.without_progress += 1
        is_new_start = trial.inner.stopped_by == "saddle"
        if is_new_start or point.stationarity <= PROGRESS * self.stationarity_to_beat:
            self.stationarity_to_beat, self.without_progress = point.stationarity, 0

    def _is_small(self, trial: Trial, strategy: Strategy, size: float) -> bool:
        """The paper's tests, (1 + ω)‖Δs‖ < ε and (1 + ω)|λ| < ε′, in the problem's own units.
        Or the next step is predicted to pass the first, and this one makes that credible."""
        if trial.inner.stopped_by in ("limit", "saddle"):
            return False
        tol, stiffness = strategy.options.tol, trial.start.stiffness
        damping = (1 + trial.demand.omega / stiffness) / trial.length
        energy = min(self.first_energy - trial.reached.energy, stiffness * size * size)
        if (
            damping * trial.step_norm < tol * size
            or damping * abs(trial.model) < strategy.model_tol * energy
        ):
            return True
        is_credible = trial.step_norm <= sqrt(tol) * size or _error_of_step(trial) <= tol * size
        is_credible &= trial.demand.omega == 0  # which hides the modes that are softer
        # The last step may have mended a stiff mode, and shown nothing of the soft ones before it.
        next_step = max(_next_step_norm(trial), self.compliance * trial.reached.stationarity)
        return strategy.stops_on_prediction and is_credible and next_step <= tol * size

    def _is_faint(self, trial: Trial, tol: float) -> bool:
        """Small against the forces, since an unloaded body has no size left."""
        force = trial.step_norm * trial.start.stiffness
        return trial.accepted and force <= tol * self.largest_stationarity

    def _is_stationary(self, trial: Trial, size: float, tol: float) -> bool:
        """The residual is small against the forces, and too small to move x."""
        start, end, largest = trial.start, trial.reached, self.largest_stationarity
        forces = start.stiffness * self.first_size + largest
        allowed = SLACK * tol * size
        return end.stationarity <= min(SLACK * tol * forces, sqrt(tol) * largest) and (
            end.stationarity <= allowed * start.least_stiffness  # implies the next, for free
            or start.displacement(end) <= allowed
        )

    def _is_noise(self, trial: Trial, size: float, tol: float) -> bool:
        """The step has brought nothing, and the rounding error of f′ is why."""
        start, end, largest = trial.start, trial.end, self.largest_stationarity
        is_worse = trial.reached.stationarity * PROGRESS > start.stationarity
        # Only a new best counts, since x can swing between two roundings of the minimiser.
        is_better = trial.has_cut_residual and self.without_progress == 0
        if end is None or is_better or is_worse or tol <= EPSILON:
            return False
        # Kinks of f at many scales look like grain. But forces that have done work are no noise.
        gain = self.first_energy - start.energy
        could_be_work = 0 < gain <= SLACK * largest * self.largest_size
        is_large = start.stationarity > sqrt(tol) * largest
        has_moved = self.largest_size > LEAP * start.stationarity / start.stiffness
        is_real = is_large and has_moved and could_be_work and gain > start.energy_error(end)
        # The search for grain costs more than a further step, which a loose inner solve may need.
        with_grain = not is_real and self.without_progress > 1
        return start.is_force_noise(end, with_grain, harmless=SLACK * tol * size)

    def _is_stuck(self, trial: Trial, is_tiny: bool, tol: float) -> bool:
        if trial.accepted:
            is_blocked = trial.step_norm * trial.start.stiffness <= tol * trial.start.stationarity
            has_progressed = trial.has_cut_residual or self.without_progress == 0
            is_fruitless = (is_tiny or is_blocked) and not has_progressed
            self.fruitless_in_a_row = self.fruitless_in_a_row + 1 if is_fruitless else 0
        return self.declined_in_a_row >= MOST_DECLINED or self.fruitless_in_a_row >= MOST_FRUITLESS

    def _objection(self, trial: Trial, origin: Point, tol: float) -> Verdict | None:
        """x only looks like a minimiser: it has run until rounding hides the force that drives it,
        or that force is a net load on a free body, which can be below every tolerance."""
        point = trial.reached
        has_run_far = self.largest_size > BEYOND_FORCES * self.reach
        is_hidden = has_run_far and point.stationarity > sqrt(tol) * self.first_stationarity
        if is_hidden and lies_in_a_valley(point, origin, self.largest_size):
            return BLIND
        if is_hidden or self._is_any_endless(point, point.rigid_motions(), BEYOND_FORCES, tol):
            return Status.UNBOUNDED, ""
        return BLIND if is_blind(trial, tol) else None

    def _runs_away(self, trial: Trial, origin: Point, is_stuck: bool, tol: float) -> bool:
        """Looks ahead if progress is slow, or after a leap."""
        is_slow = is_stuck or self._is_overdue or trial.inner.stopped_by == "limit"
        if not (is_slow or (trial.accepted and trial.step_norm > LEAP * self.reach)):
            return False
        point = trial.reached
        lines = [point.away_from(past) for past in (origin, trial.start) if past is not point]
        beyond = BEYOND_FORCES if trial.step_norm < CREEP * self.largest_size else BEYOND_H
        return self._is_any_endless(point, lines + point.rigid_motions(), beyond, tol)

    def _is_any_endless(
        self, point: Point, lines: list[Line[Point]], beyond: float, tol: float
    ) -> bool:
        near = sqrt(tol) * (self.largest_size or self.reach)
        # Where H peaks, the reach and the steps can be lost in the last digits of x.
        far = max(beyond * self.reach, BEYOND_ITERATES * max(self.largest_size, point.norm))
        stress = sqrt(max(self.first_energy - point.energy, 0) * self.stiffness)
        return any(falls_all_the_way(point, line, near, far, stress) for line in lines)


def _error_of_step(trial: Trial) -> float:
    """What the model and the inner solve have missed. For a quadratic f it is only the latter."""
    if (trial.inner.rate or 0) > SLOW_RATE or trial.length < 1 or not trial.has_gained:
        return inf
    return (trial.misfit(trial.demand.omega) + trial.inner.error_estimate) * trial.step_norm


def _next_step_norm(trial: Trial) -> float:
    """The step that the remaining force would cause, if the problem yields as it just did."""
    start, candidate = trial.start, trial.inner.candidate
    if candidate is None or candidate.step_norm == 0:
        return inf
    resistance = min(start.stiffness, start.stationarity / candidate.step_norm - trial.demand.omega)
    return trial.reached.stationarity / resistance if resistance > 0 else inf
