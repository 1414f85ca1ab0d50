"""When an inner solve may stop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

from app.newton.functional import InnerIterate, NotConvex, Point
from app.newton.options import Options

NOISE = 1e-9  # relative corrections below this that stop shrinking are rounding errors


@dataclass(frozen=True)
class Demand:
    """What a strategy asks of an inner solve."""

    omega: float
    eta: float
    known_rate: float | None = None  # θ of earlier solves, until this one has its own
    enough: float = 0.0  # an absolute error that need not be undercut


@dataclass
class InnerSolve:
    """The progress of an inner solve. It has no candidate if the subproblem is not convex."""

    candidate: InnerIterate | None = None
    iterations: int = 0
    ratio: float = 0.0  # of the last two corrections
    rate: float | None = None  # θ
    error_estimate: float = inf  # the left side of the relative-error criterion
    omega_tilde: float = inf
    stopped_by: str = ""


def inner_iterations(point: Point, demand: Demand) -> Iterator[InnerSolve]:
    """Run the subproblem's solver and keep the estimates of both inexactness criteria."""
    solve = InnerSolve()
    for candidate in point.subproblem(demand.omega):
        previous, solve.candidate = solve.candidate, candidate
        solve.iterations += 1
        solve.ratio = candidate.correction_norm / (previous and previous.correction_norm or inf)
        if solve.iterations >= 3:
            solve.rate = solve.ratio
        elif demand.known_rate is not None:
            solve.rate = max(solve.ratio, demand.known_rate)
        solve.error_estimate = relative_error(candidate, solve.rate)
        solve.omega_tilde = omega_tilde(point, candidate.model)
        yield solve


def relative_error(candidate: InnerIterate, rate: float | None) -> float:
    """A bound on ‖Δx − Δs‖ / ‖Δx‖ if the corrections δ go on shrinking by θ:
    e / (‖Δs‖ − e) with e = θ/(1 − θ)·‖δ‖. There is none unless θ < 1 and e < ‖Δs‖."""
    if rate is None or rate >= 1:
        return inf
    error = rate / (1 - rate) * candidate.correction_norm
    return error / (candidate.step_norm - error) if error < candidate.step_norm else inf


def omega_tilde(point: Point, model: float) -> float:
    """The ω̃ at which a subgradient step gains as much as λ = `model`: −‖f′ + μ‖² / (2λ)."""
    return point.stationarity / (-2 * model) * point.stationarity if model < 0 else inf


def meets_subgradient_criterion(point: Point, model: float, options: Options) -> bool:
    return omega_tilde(point, model) < options.omega_tilde_max * point.stiffness


def solve_subproblem(
    point: Point, demand: Demand, options: Options, is_interrupted: Callable[[], bool]
) -> InnerSolve:
    """A trial step that meets the chosen criterion, or is exact up to rounding."""
    solve, was_accurate, target = InnerSolve(), False, None
    tau = point.stiffness + demand.omega
    try:
        for solve in inner_iterations(point, demand):
            candidate = solve.candidate
            assert candidate is not None
            if candidate.curvature < -NOISE * point.stiffness * candidate.step_norm**2:
                raise NotConvex
            size = max(point.norm, candidate.step_norm)
            has_stagnated = solve.iterations >= 3 and (solve.rate or 0) >= 1
            if candidate.correction_norm <= (NOISE if has_stagnated else options.exact_tol) * size:
                solve.stopped_by = "exact"
            elif options.criterion == "inexact":
                eta = max(demand.eta, min(demand.enough / (candidate.step_norm or inf), 0.5))
                is_accurate = solve.error_estimate <= eta
                if is_accurate and meets_subgradient_criterion(point, candidate.model, options):
                    solve.stopped_by = "subgradient" if was_accurate else "relative error"
                was_accurate = is_accurate
            elif options.criterion == "gradient":
                target = target or demand.eta * point.gradient_mapping_norm(tau, demand.omega, None)
                if point.gradient_mapping_norm(tau, demand.omega, candidate) <= target:
                    solve.stopped_by = "gradient"
            if not solve.stopped_by and (solve.iterations >= options.max_inner or is_interrupted()):
                solve.stopped_by = "limit"
            if solve.stopped_by:
                break
    except NotConvex:
        return InnerSolve(iterations=solve.iterations + 1, stopped_by="not convex")
    return solve
