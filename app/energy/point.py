"""The discrete F as the outer method sees it, with TNNMG for its subproblems."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from math import isfinite, nan, sqrt

from mpi4py import MPI

import numpy as np

from app.energy import rounding
from app.energy.bend import bend_of
from app.energy.operators import Operators
from app.energy.saddle import is_singular_to_rounding, negative_curvature
from app.linear.parallel import dot, reduce
from app.newton.functional import InnerIterate, Line, NotFinite
from app.newton.thresholds import DIGITS, EPSILON, HIDDEN_STIFFNESS, MARGIN

LEAST_SHARE = 1e-5  # of the largest unknown's size; rounding keeps a smaller one from counting


class NodalPoint:
    """F at one x; see `app.newton.functional.Point`. All methods are collective."""

    def __init__(self, operators: Operators, x: np.ndarray) -> None:
        self.operators, self.x = operators, x
        self._problem, self._g, self._comm = operators.problem, operators.g, operators.comm

    @cached_property
    def smooth_energy(self) -> float:
        return self._evaluated[0]

    @property
    def energy(self) -> float:
        return self.smooth_energy + self._value_of_g

    @cached_property
    def reported_energy(self) -> float:
        """With terms of expressions as they are, and not as their multipliers see them."""
        return self._problem.reported_value(self.x, self.smooth_energy) + self._value_of_g

    @cached_property
    def gradient(self) -> np.ndarray:
        gradient = self._evaluated[1]
        if reduce(self._comm, not np.isfinite(gradient).all())[0]:
            raise NotFinite("The first derivative of f")
        return gradient

    @cached_property
    def norm(self) -> float:
        return self.operators.riesz.norm(self.x)

    @cached_property
    def size(self) -> float:
        squares = reduce(self._comm, *self.operators.riesz.squares(self._problem.centred(self.x)))
        parts = self._problem.stack.columns.values()
        sizes = [sqrt(max(sum(squares[i] for i in part), 0)) for part in parts]
        return max(min(filter(None, sizes), default=0.0), LEAST_SHARE * max(sizes))

    @property
    def unit_length(self) -> float:
        return self.norm + self._norm_of_one

    @cached_property
    def stationarity(self) -> float:
        return self.operators.riesz.dual_norm(self.residual())

    @cached_property
    def stiffness(self) -> float:
        # Without curvature, take the stiffness that would let u move by its own size, or by 1.
        return self._stiffnesses[0] or self.stationarity / (self.norm or self._norm_of_one) or 1.0

    @property
    def least_stiffness(self) -> float:
        return min(self._stiffnesses[1], self.stiffness)

    @cached_property
    def holding_stiffness(self) -> float:
        if (diagonal := self._problem.frozen_diagonal) is None:
            return self.least_stiffness
        least = (diagonal / self.operators.riesz.diagonal).min(initial=np.inf, where=diagonal > 0)
        (least,) = reduce(self._comm, least, op=MPI.MIN)
        return max(self.least_stiffness, least if isfinite(least) else 0.0)

    @cached_property
    def hidden_stiffness(self) -> float:
        """The least power of ten that, as a stiffness, gives a Jacobi step that keeps F down."""
        step = self.residual() / -self.operators.riesz.diagonal

        def is_enough(exponent: int) -> bool:
            end = self._moved(step / 10.0**exponent)
            rise = end.energy - self.energy
            return rise <= self.summation_error or (isfinite(rise) and self.changes(end)[1] <= 0)

        least = int(np.log10(HIDDEN_STIFFNESS * self.stiffness))
        if is_enough(least):
            return 0.0
        exponents = range(least, np.finfo(float).maxexp * 3 // 10)
        return 10.0 ** (least + bisect_left(exponents, True, key=is_enough))

    def displacement(self, other: "NodalPoint") -> float:
        return self._displacement_by(other.residual())

    def write(self) -> None:
        """Set the problem's unknowns to this point."""
        self._problem.write(self.x)

    def subproblem(self, omega: float) -> Iterator[InnerIterate]:
        return self.operators.subproblem(self.x, self.gradient, omega)

    def towards(self, candidate: InnerIterate, length: float) -> "NodalPoint":
        if candidate.bend is not None:
            return self._moved(length * (candidate.y - self.x + length * candidate.bend))
        if length < 1:
            return self._moved(length * (candidate.y - self.x))
        end, is_known = NodalPoint(self.operators, candidate.y), candidate.residual is not None
        # The model then saves two assemblies. After a long step, it would have lost their digits.
        if is_known and self.operators.is_model_exact() and candidate.step_norm <= self.size:
            end.gradient = np.where(self._g.terms.fixed, 0.0, -candidate.residual)
            (work,) = reduce(self._comm, dot(self.gradient + end.gradient, end.x - self.x))
            end.smooth_energy = self.smooth_energy + work / 2
        return end

    def bent(
        self, candidate: InnerIterate, omega: float, least_gain: float
    ) -> tuple[InnerIterate | None, int]:
        return bend_of(self.operators, self.x, self.gradient, candidate, omega, least_gain)

    def linear_change(self, end: "NodalPoint") -> float:
        local = dot(self.gradient, end.x - self.x) + self._g.difference(self.x, end.x)
        return reduce(self._comm, local)[0]

    def changes(self, end: "NodalPoint") -> tuple[float, float, float]:
        difference, step, last = end.smooth_energy - self.smooth_energy, end.x - self.x, nan
        if isfinite(difference):
            with suppress(NotFinite):  # which matters only if the step is taken
                last = dot(end.gradient, step)
        of_g, first, last = reduce(
            self._comm, self._g.difference(self.x, end.x), dot(self.gradient, step), last
        )
        return difference + of_g, (first + last) / 2 + of_g, abs(last - first) / 2

    def gradient_mapping_norm(self, tau: float, omega: float, at: InnerIterate | None) -> float:
        y, gradient = self.x, self.gradient
        if at is not None:
            y, matrix = at.y, self.operators.multigrid(self.x, omega).matrix
            gradient = gradient + matrix @ (y - self.x)
        return tau * self.operators.proximal_step(y, gradient, tau).step_norm

    @cached_property
    def resolution(self) -> float:
        local = dot(self.x, self.operators.riesz.diagonal * self.x)
        return EPSILON * sqrt(reduce(self._comm, local)[0])

    def curvature_error(self, other: "NodalPoint") -> float:
        return self._curvature_error(other.x)

    def curvature_error_of_islands(self) -> float:
        move = self.operators.islands
        return 0.0 if move is None else self._curvature_error(move)

    def is_singular_to_rounding(self) -> bool:
        return is_singular_to_rounding(self.operators, self.x, self.gradient, self.stiffness)

    @property
    def error_of_g(self) -> float:
        return DIGITS * self._value_of_g

    @property
    def summation_error(self) -> float:
        return rounding.summation_error(self._problem, self.smooth_energy) + self.error_of_g

    def energy_error(self, end: "NodalPoint") -> float:
        problem, x = self._problem, self.x
        length = rounding.largest(problem, self._problem.centred(x), end.x - x)
        sample = rounding.value_error(problem, x, self.smooth_energy, self.gradient, length)
        return self.summation_error + MARGIN * rounding.if_errors_add_up(problem, sample)

    def energy_bias(self, end: "NodalPoint") -> float:
        step = end.x - self.x
        slopes = reduce(self._comm, dot(self.gradient, step), dot(end.gradient, step))
        return MARGIN * rounding.value_bias(self._problem, self.x, step, slopes)

    def is_force_noise(self, end: "NodalPoint", with_grain: bool, harmless: float) -> bool:
        problem, x, step = self._problem, self.x, end.x - self.x
        length = MARGIN * self.stationarity / self.stiffness / self._norm_of_one
        gain, dual_norm = -self.linear_change(end), self.operators.riesz.dual_norm

        def explain(errors: list[np.ndarray]) -> bool:
            # A free body's net load can be far below the noise, but it does work along the step.
            work = max(map(abs, reduce(self._comm, 0, *(dot(error, step) for error in errors))))
            if gain > self.error_of_g + MARGIN * rounding.if_errors_add_up(problem, work):
                return False
            if not any(self.stationarity <= MARGIN * dual_norm(error) for error in errors):
                return False
            # The noise of a stiff part is no excuse for a force that moves a soft one.
            move = self.displacement(self)
            return move <= harmless or any(
                move <= MARGIN * self._displacement_by(e) for e in errors
            )

        last_digits = rounding.last_digit_error(problem, x, self.gradient, length)
        return explain([last_digits, *problem.errors_of_multipliers(x)]) or (
            with_grain and explain(rounding.grain(problem, x, length))
        )

    def away_from(self, other: "NodalPoint") -> Line["NodalPoint"]:
        return self._line(self.x - other.x)

    def rigid_motions(self) -> list[Line["NodalPoint"]]:
        if not (motions := self._problem.rigid_motions()):
            return []
        residual = self.residual()
        works = reduce(self._comm, *(dot(residual, motion) for motion in motions))
        return [self._line(-np.sign(w) * v) for w, v in zip(works, motions, strict=True) if w]

    def negative_curvature(self, most_iterations: int) -> tuple[Line["NodalPoint"], float] | None:
        found = negative_curvature(self.operators, self.x, self.stiffness, most_iterations)
        if found is None:
            return None
        v, curvature = found
        is_uphill = reduce(self._comm, dot(self.residual(), v))[0] > 0
        return self._line(-v if is_uphill else v), curvature / self.operators.riesz.norm(v) ** 2

    @cached_property
    def _evaluated(self) -> tuple[float, np.ndarray]:
        return self._problem.value_and_gradient(self.x)

    @cached_property
    def _value_of_g(self) -> float:
        return reduce(self._comm, self._g.value(self.x))[0]

    @cached_property
    def _stiffnesses(self) -> tuple[float, float]:
        return self.operators.stiffness(self.x)

    @property
    def _norm_of_one(self) -> float:
        return self.operators.riesz.norm(np.ones_like(self.x))

    def residual(self) -> np.ndarray:
        return self._g.residual(self.x, self.gradient)

    def _displacement_by(self, force: np.ndarray) -> float:
        ratios = self.operators.nodal_stiffness(self.x)
        return self.operators.riesz.dual_norm(
            force / np.where(ratios > 0, ratios, self.least_stiffness)
        )

    def _curvature_error(self, move: np.ndarray) -> float:
        H = self.operators.matrix(self.x, 0.0)
        return rounding.curvature_error(self._problem, H, self._problem.centred(move))

    def _moved(self, step: np.ndarray) -> "NodalPoint":
        return NodalPoint(self.operators, self._problem.terms.project(self.x + step))

    def _line(self, direction: np.ndarray) -> Line["NodalPoint"]:
        norm = self.operators.riesz.norm(direction) or 1.0
        return lambda distance: self._moved(distance / norm * direction)
