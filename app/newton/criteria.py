"""When an inner solve may stop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

from app.newton.functional import InnerIterate, NotConvex, Point
from app.newton.options import Options
from app.newton.thresholds import LAST_DIGITS, LOOSEST_ETA, NOISE, RATE_KNOWN_AFTER


@dataclass(frozen=True)
class Demand:
    """What a strategy asks of an inner solve."""

    omega: float
    eta: float
    known_rate: float | None = None  # θ of earlier solves, until this one has its own
    enough: float = 0.0  # an absolute error that need not be undercut

    def eta_for(self, step_norm: float) -> float:
        """The η in force: it is raised where it would ask for more than enough."""
        return max(self.eta, min(self.enough / (step_norm or inf), LOOSEST_ETA))


@dataclass
class InnerSolve:
    """The progress of an inner solve. It has no candidate if the subproblem is not convex."""

    candidate: InnerIterate | None = None
    iterations: int = 0
    ratio: float = 0.0  # of the last two corrections
    rate: float | None = None  # θ
    error_estimate: float = inf  # the left side of the relative-error criterion
    stopped_by: str = ""
    extra_iterations: int = 0  # spent on other starts and on a bend, kept or not


def inner_iterations(point: Point, demand: Demand) -> Iterator[InnerSolve]:
    """Run the subproblem's solver and keep the estimates of both inexactness criteria."""
    solve = InnerSolve()
    for candidate in point.subproblem(demand.omega):
        previous, solve.candidate = solve.candidate, candidate
        solve.iterations += 1
        solve.extra_iterations += candidate.dropped
        solve.ratio = candidate.correction_norm / (previous and previous.correction_norm or inf)
        if candidate.rate is not None:
            solve.rate = solve.ratio = candidate.rate
        elif solve.iterations >= RATE_KNOWN_AFTER:
            solve.rate = solve.ratio
        elif demand.known_rate is not None:
            solve.rate = max(solve.ratio, demand.known_rate)
        solve.error_estimate = relative_error(candidate, solve.rate)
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


def meets_subgradient_criterion(point: Point, omega: float, model: float, options: Options) -> bool:
    return omega_tilde(point, model) < options.omega_tilde_max * max(point.stiffness, omega)


def is_lost_in_rounding(point: Point, distance: float) -> bool:
    return distance <= LAST_DIGITS * point.resolution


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
            if _curves_down(point, candidate):
                raise NotConvex
            if _is_exact(point, solve, candidate, options):
                solve.stopped_by = "exact"
            elif options.criterion == "inexact":
                is_accurate = solve.error_estimate <= demand.eta_for(candidate.step_norm)
                model = candidate.model
                if is_accurate and meets_subgradient_criterion(point, demand.omega, model, options):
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
        count, extra = solve.iterations + 1, solve.extra_iterations
        return InnerSolve(iterations=count, extra_iterations=extra, stopped_by="not convex")
    return solve


def _curves_down(point: Point, candidate: InnerIterate) -> bool:
    step = candidate.step_norm
    is_negative = candidate.curvature < -NOISE * point.stiffness * step * step
    return is_negative and not is_lost_in_rounding(point, step)


def _is_exact(point: Point, solve: InnerSolve, candidate: InnerIterate, options: Options) -> bool:
    correction, size = candidate.correction_norm, max(point.size, candidate.step_norm)
    has_stagnated = solve.iterations >= RATE_KNOWN_AFTER and (solve.rate or 0) >= 1
    if has_stagnated and (correction <= NOISE * size or is_lost_in_rounding(point, correction)):
        return True
    return candidate.rate is not None or correction <= options.exact_tol * size
