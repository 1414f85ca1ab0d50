"""The method of multipliers: Newton's method on the augmented Lagrangian, round after round."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, hypot, inf, log, sqrt

from app.energy.point import NodalPoint
from app.newton.options import Options
from app.newton.run import Ending, Start, State
from app.newton.status import ADVICE, ROUNDING_LEVEL, Status
from app.pointwise.reduced import ReducedProblem

GROWTH = 15.0  # of a penalty; with much more, each round takes many more Newton steps
OVERSHOOT = 2.0  # on all growth together, since to miss tol narrowly costs a whole round
EASY_ROUND = 4  # steps; after more, a penalty grows less, so that the multipliers can catch up
FIRST_TOL = 0.01
SHARE = 0.1  # of the misfit, for the next round's tolerance; a rougher one spoils the multipliers
MOST_ROUNDS = 24  # easy ones; by then the penalty has swamped f
SWAMPED = (
    "The terms of expressions need so large a penalty that its rounding error hides the forces. "
    "Raise --tol, or take any large offset out of u."
)

type Newton = Callable[[Start[NodalPoint], Options], Ending[NodalPoint]]


def in_rounds(
    newton: Newton, start: Start[NodalPoint], state: State, options: Options
) -> Ending[NodalPoint]:
    """The limit on steps holds for all rounds together. Collective."""
    operators, limit = start.point.operators, state.accepted + options.max_iterations
    problem, tol = operators.problem, max(options.tol, FIRST_TOL)
    assert isinstance(problem, ReducedProblem)
    multipliers, spent, origin, first = problem.multipliers, 0.0, start.origin, start.point.x
    while spent < MOST_ROUNDS:
        left, before = limit - state.accepted, len(state.history)
        is_rough = tol > options.tol
        start = replace(start, is_rough=is_rough)
        ending = newton(start, replace(options, tol=tol, max_iterations=left))
        if state.monitor is None:
            return ending
        force, point = state.monitor.largest_stationarity, ending.point
        problem.write(point.x)
        errors = multipliers.errors(point.energy, point.size / sqrt(operators.riesz.trace))
        is_small = ending.stationarity <= sqrt(tol) * force
        ending.stationarity = hypot(ending.stationarity, force * max(errors))
        # At a loose tolerance, as on a coarser mesh, steps that stall may just be short.
        is_solved, is_loose = ending.status == Status.CONVERGED, is_rough or tol >= FIRST_TOL
        if not (is_solved or (is_loose and ending.status == Status.STALLED)):
            return ending
        if is_solved and max(errors) <= options.tol and not is_rough:
            # The rounds of contact know the obstacles, and look for a run-away themselves.
            if problem.contacts is None and state.monitor.has_drifted(point, origin, tol):
                return replace(ending, status=Status.UNBOUNDED, message=ADVICE[Status.UNBOUNDED])
            is_noise = not is_small or ending.message == ROUNDING_LEVEL
            if is_noise and multipliers.are_swamped:
                return replace(ending, status=Status.STALLED, message=SWAMPED)
            return ending
        pace = EASY_ROUND / max(len(state.history) - before, EASY_ROUND)
        if multipliers.drop_outdated(is_first=not spent):
            x, tol = first, max(options.tol, FIRST_TOL)
        else:
            x, most = point.x, (OVERSHOOT * GROWTH) ** pace
            multipliers.advance([min(_growth(error / options.tol), most) for error in errors])
            may_be_last = max(errors) <= GROWTH * options.tol  # which a rough round cannot be
            tol = options.tol if may_be_last else min(tol, SHARE * max(errors))
        point, state.monitor, spent = NodalPoint(operators, x.copy()), None, spent + pace
        start = Start(point, point, inf, force, start.follows_branch)
    worst = problem.splittings[errors.index(max(errors))].label
    message = (
        f"The term {worst} is still missed, however large its penalty. If it is a bound, "
        "the Dirichlet values or other bounds may forbid it; otherwise raise --tol."
    )
    return Ending(Status.STALLED, point, ending.stationarity, message)


def _growth(excess: float) -> float:
    """A misfit falls about as fast as its penalty grows. The rounds that are left share that."""
    excess = min(excess, GROWTH**MOST_ROUNDS)
    rounds = ceil(log(excess, GROWTH)) if excess > 1 else 1
    return max(OVERSHOOT * excess, 1) ** (1 / rounds)
