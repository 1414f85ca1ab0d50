"""Runs the iteration on one functional until it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain
from math import isfinite, nan
from time import perf_counter
from typing import Any, cast

from app.newton.functional import NotFinite, Point
from app.newton.history import Step
from app.newton.iteration import proximal_newton
from app.newton.lines import leave_saddle
from app.newton.options import Options
from app.newton.status import ADVICE, STATIONARY_START, Status
from app.newton.stopping import Monitor
from app.newton.strategy import Control, strategy_for
from app.newton.thresholds import VANISHED
from app.newton.trial import Trial

# The first release's monitor, and the fields that its values are a fair start for.
_RENAMED = {
    "first_norm": "first_size",
    "largest_norm": "largest_size",
    "driving_force": "stationarity_to_beat",
    "least_stiffness": "stiffness",
}


@dataclass
class State:
    """With the iterate, this is all that is needed to go on."""

    control: Control = field(default_factory=Control)
    monitor: Monitor | None = None
    history: list[Step] = field(default_factory=list)
    second_eta: float | None = None  # what the first trial step called for

    @staticmethod
    def from_stored(stored: dict[str, Any]) -> "State":
        """The inverse of `asdict`, for a checkpoint."""
        history = [Step(**step) for step in stored["history"]]
        monitor = {_RENAMED.get(name, name): value for name, value in stored["monitor"].items()}
        monitor["stiffness"] = monitor["stiffness"] or 0.0
        control = Control(**stored["control"])
        return State(control, Monitor(**monitor), history, stored.get("second_eta"))

    def record(self, step: Step) -> None:
        if not self.history:
            self.second_eta = self.control.eta
        self.history.append(step)

    @property
    def next_eta(self) -> float | None:
        """The next solve's first step will be like this one's, after which this η was chosen."""
        return self.control.eta if self.second_eta is None else self.second_eta

    @property
    def accepted(self) -> int:
        return sum(step.accepted for step in self.history)

    @property
    def declined(self) -> int:
        return len(self.history) - self.accepted

    @property
    def inner_iterations(self) -> int:
        return sum(step.inner_iterations for step in self.history)


@dataclass
class Start[P: Point]:
    point: P
    origin: P  # the point before any warm-up, from which progress counts
    reach: float  # see `Monitor`
    force: float = 0.0  # the largest stationarity of the earlier solves that led here
    follows_branch: bool = False  # then no step may pass over a barrier
    is_rough: bool = False  # see `Monitor.judge`


@dataclass
class Ending[P: Point]:
    status: Status
    point: P  # the last good iterate
    stationarity: float
    message: str


def run[P: Point](
    start: Start[P],
    state: State,
    options: Options,
    is_interrupted: Callable[[], bool],
    before_step: Callable[[P, State], None] = lambda *_: None,
    after_step: Callable[[Step, P, State], None] = lambda *_: None,
    follow_up: Callable[[Trial], Point] = lambda trial: trial.reached,
) -> Ending[P]:
    """Iterate from the start, and keep `state` up to date."""
    strategy = strategy_for(options, state.control, start.follows_branch)
    method = strategy, is_interrupted, follow_up
    limit = state.accepted + options.max_iterations
    point, stationarity, message, clock = start.point, nan, "", perf_counter()
    try:
        if not isfinite(point.energy):
            raise NotFinite("The value of f")
        stationarity = point.stationarity
        monitor = state.monitor = state.monitor or Monitor.starting_at(start.origin, start.reach)
        monitor.largest_stationarity = max(monitor.largest_stationarity, start.force)
        trials = proximal_newton(point, *method)
        status = Status.CONVERGED if stationarity <= VANISHED * start.force else None
        if (
            stationarity == 0
            and point is start.origin
            and not state.history
            and not options.escape_saddles
        ):
            message = STATIONARY_START
        while True:
            is_suspect = status == Status.CONVERGED and options.escape_saddles
            if is_suspect and (escape := leave_saddle(point, options)):
                trials = chain([escape], proximal_newton(escape.reached, *method))
                status, message = None, ""
            if status is None and is_interrupted():
                status = Status.INTERRUPTED
            if status is None and state.accepted >= limit:
                status = Status.MAX_ITERATIONS
            if status is not None:
                break
            paused = perf_counter()
            before_step(point, state)
            clock += perf_counter() - paused  # a checkpoint is no part of the step
            trial = next(trials)
            step = Step.of(trial, state.accepted, perf_counter() - clock)
            status, message = monitor.judge(trial, strategy, start.origin, start.is_rough)
            point, stationarity = cast(P, trial.reached), step.stationarity
            state.record(step)
            after_step(step, point, state)
            clock = perf_counter()
    except NotFinite as error:
        where = f"after {state.accepted} accepted steps" if state.history else "at the start"
        status = Status.NOT_FINITE
        message = f"{error} is not finite {where}. {ADVICE[status]}"
    return Ending(status, point, stationarity, message or ADVICE[status])
