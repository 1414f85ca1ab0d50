"""What a solve returns."""

from dataclasses import dataclass, field

from dolfinx import fem

from app.driver.report import LevelReport, Outcome
from app.energy.fields import active_set, multiplier
from app.evolution.table import Row
from app.newton.history import Step


@dataclass
class Result:
    """The counts and the history are those of the finest mesh.

    With steps, the counts are sums over all of them, and the history is that of the last.
    """

    u: fem.Function
    energy: float
    status: str
    message: str
    stationarity: float
    history: list[Step]
    accepted: int
    declined: int
    inner_iterations: int
    active: fem.Function
    multiplier: fem.Function
    levels: list[LevelReport]
    seconds: dict[str, float]
    outputs: dict[str, float] = field(default_factory=dict)
    steps: list[Row] = field(default_factory=list)


class NotConverged(RuntimeError):
    """The solve ended without converging. `result` has the last good iterate."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"{result.status}: {result.message}")
        self.result = result


def result_of(outcome: Outcome, seconds: dict[str, float]) -> Result:
    """Collective."""
    ending, point = outcome.ending, outcome.ending.point
    problem = point.operators.problem
    V, write = problem.problem.u.function_space, problem.space.write
    accepted, declined, inner_iterations = outcome.levels[-1].counts
    return Result(
        active=write(active_set(point), fem.Function(V, name="active")),
        multiplier=write(multiplier(point), fem.Function(V, name="multiplier")),
        energy=point.energy,
        u=point.as_function(),
        status=ending.status.value,
        message=ending.message,
        stationarity=ending.stationarity,
        history=outcome.state.history,
        accepted=accepted,
        declined=declined,
        inner_iterations=inner_iterations,
        levels=outcome.levels,
        seconds=seconds,
        outputs=outcome.outputs,
        steps=list(outcome.steps or ()),
    )
