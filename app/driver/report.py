"""What a solve tells of itself, as it runs and afterwards."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import nan
from typing import Any

from app.energy.point import NodalPoint
from app.multigrid.cycle import MultigridReport
from app.newton.history import Step
from app.newton.run import Ending, State


@dataclass(frozen=True)
class LevelReport:
    level: int
    unknowns: int
    status: str
    energy: float
    accepted: int
    declined: int
    inner_iterations: int
    seconds: float
    warm_up_steps: int
    multigrid: MultigridReport | None  # None if no step was computed
    local_steps: int = 0

    @property
    def counts(self) -> tuple[int, int, int]:
        return self.accepted, self.declined, self.inner_iterations


@dataclass(frozen=True)
class Event:
    """A point in the course of the whole run."""

    level: int
    kind: str  # "start", "warm-up", "accepted" or "declined"
    energy: float
    stationarity: float = nan
    step_norm: float = nan
    inner_iterations: int = 0


@dataclass
class Outcome:
    ending: Ending[NodalPoint]
    state: State
    levels: list[LevelReport]
    course: list[Event]
    outputs: dict[str, float] = field(default_factory=dict)
    steps: Iterable[Any] | None = None  # the rows of an evolution


class Observer:
    """Watches a solve. The methods are called on all ranks."""

    def coarse_level_done(self, report: LevelReport) -> None:
        """A level below the finest has been solved."""

    def warmed_up(self, steps: int) -> None:
        """The warm-up on the finest level has ended."""

    def finest_level_begins(self, point: NodalPoint, state: State) -> None:
        """The point from which Newton's method starts is known."""

    def step_begins(self, point: NodalPoint, state: State) -> None:
        """A trial step on the finest level is about to be computed."""

    def step_done(self, step: Step, point: NodalPoint, state: State) -> None:
        """A trial step on the finest level has been accepted or declined."""

    def is_interrupted(self) -> bool:
        """Whether to stop now. It must be the same on all ranks."""
        return False


class Deaf(Observer):
    """For a solve whose steps are not shown, but which can be interrupted."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer

    def is_interrupted(self) -> bool:
        return self._observer.is_interrupted()
