"""The method of multipliers: Newton's method on the augmented Lagrangian, round after round."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, hypot, inf, log

from app.energy.point import NodalPoint
from app.newton.options import Options
from app.newton.run import Ending, Start, State
from app.newton.status import Status
from app.pointwise.reduced import ReducedProblem

GROWTH = 15.0  # of a penalty, at most; with more, each round takes many more Newton steps
FIRST_TOL = 0.01
SHARE = 0.1  # of the misfit, for the next round's tolerance; a rougher one spoils the multipliers
MOST_ROUNDS = 24  # by then the penalty has swamped f

type Newton = Callable[[Start[NodalPoint], Options], Ending[NodalPoint]]


def in_rounds(
    newton: Newton, start: Start[NodalPoint], state: State, options: Options
) -> Ending[NodalPoint]:
    """The limit on steps holds for all rounds together. Collective."""
    operators, limit = start.point.operators, state.accepted + options.max_iterations
    problem, tol = operators.problem, max(options.tol, FIRST_TOL)
    assert isinstance(problem, ReducedProblem)
    for _ in range(MOST_ROUNDS):
        ending = newton(start, replace(options, tol=tol, max_iterations=limit - state.accepted))
        if state.monitor is None:
            return ending
        force, point = state.monitor.largest_stationarity, ending.point
        problem.write(point.x)
        errors = problem.multipliers.errors(point.energy)
        ending.stationarity = hypot(ending.stationarity, force * max(errors))
        is_met = max(errors) <= options.tol
        if ending.status != Status.CONVERGED or (is_met and tol == options.tol):
            return ending
        problem.multipliers.advance([_growth(error / options.tol) for error in errors])
        tol = max(options.tol, min(tol, SHARE * max(errors)))
        point, state.monitor = NodalPoint(operators, point.x.copy()), None
        start = Start(point, point, inf, force, start.follows_branch)
    worst = problem.splittings[errors.index(max(errors))].label
    message = (
        f"The term {worst} is still missed after {MOST_ROUNDS} rounds. If it is a bound, "
        "the Dirichlet values or other bounds may forbid it; otherwise raise --tol."
    )
    return Ending(Status.STALLED, point, ending.stationarity, message)


def _growth(excess: float) -> float:
    """A misfit falls at least as fast as its penalty grows. The rounds that are left share that."""
    needed = min(2 * excess, GROWTH**MOST_ROUNDS)
    return needed ** (1 / ceil(log(needed, GROWTH))) if needed > 1 else 1.0
