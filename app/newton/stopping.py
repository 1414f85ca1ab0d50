"""Decides after each trial step whether the solve has ended, and how."""

from dataclasses import dataclass
from math import inf, sqrt

from app.newton.functional import Point
from app.newton.status import Status
from app.newton.strategy import Strategy
from app.newton.trial import Trial

FORCE_ROUNDING = 1e-14  # the relative error of an assembled force
MOST_DECLINED = 100  # in a row; by then ω has grown by 1e30
MOST_FRUITLESS = 8  # tiny steps in a row that do not halve the stationarity
# Growth of ‖x‖ that counts as unbounded, beyond the distance that a force could move it.
RUNAWAY_FROM_FIRST_FORCE = 1e15
RUNAWAY_FROM_LARGEST_FORCE = 1e8  # by then, rounding x changes f′ visibly


@dataclass
class Monitor:
    """What the stopping tests remember. A checkpoint holds it."""

    first_energy: float
    first_norm: float
    first_stationarity: float
    driving_force: float  # the stationarity at the start, or a smaller one that sent x far away
    largest_norm: float = 0.0
    largest_stationarity: float = 0.0
    least_stiffness: float | None = None
    declined_in_a_row: int = 0
    fruitless_in_a_row: int = 0

    @staticmethod
    def starting_at(point: Point, reach: float = inf) -> "Monitor":
        """A start from a coarser mesh counts only as far as the `reach` of the forces there."""
        force = point.stationarity
        return Monitor(point.energy, min(point.norm, reach), force, force, point.norm, force)

    @property
    def reach(self) -> float:
        """The size of x that its start and the forces explain. The rest may be a drift."""
        return self.first_norm + self.largest_stationarity / (self.least_stiffness or inf)

    def judge(self, trial: Trial, strategy: Strategy) -> Status | None:
        start, end = trial.start, trial.end
        if end is None or not trial.accepted:
            self.declined_in_a_row += 1
            return Status.STALLED if self.declined_in_a_row >= MOST_DECLINED else None
        self.declined_in_a_row = 0
        self.largest_norm = max(self.largest_norm, end.norm)
        self.largest_stationarity = max(self.largest_stationarity, start.stationarity)
        self.least_stiffness = min(self.least_stiffness or inf, start.least_stiffness)
        if end.norm > 10 * start.norm:
            self.driving_force = min(self.driving_force, start.stationarity)
        if end.stationarity == 0:
            return Status.CONVERGED
        if self._has_run_away(end, self.least_stiffness):
            return Status.UNBOUNDED

        size = max(end.norm, 1e-6 * self.largest_norm)  # the solution may be zero
        tol = strategy.options.tol
        looks_done = self._is_last_step(trial, end, strategy, size) or (
            strategy.stops_on_prediction
            and (trial.step_norm <= sqrt(tol) * size or _error_of_step(trial) <= tol * size)
            and _next_step_norm(trial) <= tol * size
        )
        if looks_done and self._is_stationary(start, end, size, tol):
            return Status.CONVERGED
        is_tiny = looks_done or trial.step_norm <= 1e-11 * size
        is_fruitless = is_tiny and not trial.has_halved_residual
        self.fruitless_in_a_row = self.fruitless_in_a_row + 1 if is_fruitless else 0
        return Status.STALLED if self.fruitless_in_a_row >= MOST_FRUITLESS else None

    def _is_last_step(self, trial: Trial, end: Point, strategy: Strategy, size: float) -> bool:
        """The paper's tests, (1 + ω)‖Δs‖ < ε and (1 + ω)|λ| < ε′, in the problem's own units."""
        if trial.inner.stopped_by == "limit":
            return False
        options, stiffness = strategy.options, trial.start.stiffness
        damping = (1 + trial.demand.omega / stiffness) / trial.length
        model_tol = 10 * options.tol**2 if options.model_tol is None else options.model_tol
        energy = min(self.first_energy - end.energy, stiffness * size**2)
        return (
            damping * trial.step_norm < options.tol * size
            or damping * abs(trial.model) < model_tol * energy
        )

    def _is_stationary(self, start: Point, end: Point, size: float, tol: float) -> bool:
        """The two checks of docs/method.md, unless the residual is nothing but rounding error."""
        allowed = 10 * tol * size
        passes = end.stationarity <= self._negligible_force(start.stiffness, size, tol) and (
            end.stationarity <= allowed * start.least_stiffness  # implies the next, for free
            or start.displacement(end) <= allowed
        )
        return passes or end.stationarity <= FORCE_ROUNDING * end.force

    def _negligible_force(self, stiffness: float, size: float, tol: float) -> float:
        """Far below the forces that drove x here, or near what rounding x causes."""
        largest_force = stiffness * self.first_norm + self.largest_stationarity
        against_all_levels = max(10 * tol * largest_force, FORCE_ROUNDING * stiffness * size)
        against_this_level = sqrt(tol) * self.driving_force
        without_drift = min(size, 1e3 * self.reach)
        near_rounding = 1e3 * FORCE_ROUNDING * stiffness * without_drift
        return max(min(against_all_levels, against_this_level), near_rounding)

    def _has_run_away(self, end: Point, stiffness: float) -> bool:
        first, largest = self.first_stationarity, self.largest_stationarity
        return end.norm > min(
            RUNAWAY_FROM_FIRST_FORCE * (self.first_norm + first / stiffness),
            RUNAWAY_FROM_LARGEST_FORCE * (self.first_norm + largest / stiffness),
        )


def _error_of_step(trial: Trial) -> float:
    """What the model and the inner solve have missed. For a quadratic f it is only the latter."""
    is_slow = (trial.inner.rate or 0) > 0.5  # then the estimate of its error is rough
    if is_slow or trial.length < 1 or not trial.has_gained:
        return inf
    return (trial.misfit(trial.demand.omega) + trial.inner.error_estimate) * trial.step_norm


def _next_step_norm(trial: Trial) -> float:
    """The step that the remaining force would cause, if the problem yields as it just did."""
    assert trial.end is not None
    start, candidate = trial.start, trial.inner.candidate
    if candidate is None or candidate.step_norm == 0 or trial.inner.stopped_by == "limit":
        return inf
    resistance = min(start.stiffness, start.stationarity / candidate.step_norm - trial.demand.omega)
    return trial.end.stationarity / resistance if resistance > 0 else inf
