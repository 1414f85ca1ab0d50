"""Algorithm 1 of the paper, as a sequence of trial steps. `stopping.py` says when it ends."""

from collections.abc import Callable, Iterator

from app.newton.criteria import solve_subproblem
from app.newton.functional import Point
from app.newton.strategy import Strategy
from app.newton.trial import Trial


def proximal_newton(
    point: Point,
    strategy: Strategy,
    is_interrupted: Callable[[], bool] = lambda: False,
    follow_up: Callable[[Trial], Point] = lambda trial: trial.reached,
) -> Iterator[Trial]:
    """`follow_up` may lower F further before the next step."""
    while True:
        # Compute a trial step Δs(ω) that meets the inexactness criteria for η. They use
        # ‖f′(x) + μ‖, which the point computes once.
        demand = strategy.demand(point)
        inner = solve_subproblem(point, demand, strategy.options, is_interrupted)
        trial = strategy.choose_length(Trial.of(point, demand, inner))

        if strategy.accepts(trial):  # sufficient decrease
            trial.accepted = True
            strategy.relax(trial)  # decrease ω and η
        else:
            strategy.tighten(trial)  # increase ω
        yield trial
        point = follow_up(trial)
