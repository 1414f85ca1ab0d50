"""Decides after each trial step whether the solve has ended, and how."""

from dataclasses import dataclass
from math import inf, sqrt

from app.newton.functional import Point
from app.newton.status import Status
from app.newton.strategy import Strategy
from app.newton.trial import Trial

MOST_DECLINED = 100  # in a row; by then ω has grown by 1e30
MOST_FRUITLESS = 8  # tiny steps in a row that do not halve the stationarity
RUNAWAY = 1e10  # growth of ‖x‖ beyond the distance that the first force could move it


@dataclass
class Monitor:
    """What the stopping tests remember. A checkpoint holds it."""

    first_energy: float
    first_norm: float
    first_stationarity: float
    largest_norm: float = 0.0
    least_stiffness: float | None = None
    declined_in_a_row: int = 0
    fruitless_in_a_row: int = 0

    @staticmethod
    def starting_at(point: Point) -> "Monitor":
        return Monitor(point.energy, point.norm, point.stationarity, point.norm)

    def judge(self, trial: Trial, strategy: Strategy) -> Status | None:
        start, end = trial.start, trial.end
        if end is None or not trial.accepted:
            self.declined_in_a_row += 1
            return Status.STALLED if self.declined_in_a_row >= MOST_DECLINED else None
        self.declined_in_a_row = 0
        self.largest_norm = max(self.largest_norm, end.norm)
        self.least_stiffness = min(self.least_stiffness or inf, start.stiffness)

        size = max(end.norm, 1e-6 * self.largest_norm)  # the solution may be zero
        tol = strategy.options.tol
        looks_done = self._is_last_step(trial, end, strategy, size) or (
            strategy.stops_on_prediction and _next_step_norm(trial) <= tol * size
        )
        if end.stationarity == 0 or (
            looks_done and self._is_stationary(end, start.stiffness * size, tol)
        ):
            return Status.CONVERGED
        if not looks_done and trial.step_norm > 1e-11 * size:
            self.fruitless_in_a_row = 0
            return Status.UNBOUNDED if self._has_run_away(end, self.least_stiffness) else None
        is_fruitless = end.stationarity > start.stationarity / 2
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

    def _is_stationary(self, point: Point, force: float, tol: float) -> bool:
        """The residual is small beside the force that u's size suggests. As an offset in u makes
        that large, it must also have fallen since the start, unless it is near rounding error."""
        fallen = max(sqrt(tol) * self.first_stationarity, 1e-11 * force)
        stationarity = point.stationarity
        return stationarity <= min(10 * tol * force, fallen) or stationarity <= 1e-14 * point.force

    def _has_run_away(self, end: Point, stiffness: float) -> bool:
        reach = self.first_norm + self.first_stationarity / stiffness
        return end.norm > RUNAWAY * reach and end.stationarity > 1e-3 * self.first_stationarity


def _next_step_norm(trial: Trial) -> float:
    """The step that the remaining force would cause, if the problem yields as it just did."""
    assert trial.end is not None
    start, candidate = trial.start, trial.inner.candidate
    if candidate is None or candidate.step_norm == 0 or trial.inner.stopped_by == "limit":
        return inf
    resistance = min(start.stiffness, start.stationarity / candidate.step_norm - trial.demand.omega)
    return trial.end.stationarity / resistance if resistance > 0 else inf
