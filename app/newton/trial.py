"""A trial step, and what it does to F."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite, nan, sqrt

from app.newton.criteria import Demand, InnerSolve, is_lost_in_rounding, omega_tilde
from app.newton.functional import Point
from app.newton.thresholds import CONFIRMED, PROGRESS


def change_of_energy(start: Point, end: Point, model: float) -> tuple[float, bool]:
    """F(end) − F(start), and whether the values of F are too coarse to show it.

    The integral of f′ keeps the digits that the difference loses, but can miss a narrow feature of
    f. So it counts only if it is within rounding error of the difference. That error is measured
    only where it decides: if the two disagree by more than the bend of f explains, and the integral
    sides with the model.
    """
    difference, integral, leeway = start.changes(end)
    gap = abs(difference - integral)
    if gap <= start.summation_error:
        return integral, abs(model) <= start.summation_error
    is_in_doubt = gap > max(CONFIRMED * abs(model), leeway, abs(integral - model))
    errors = (error(end) for error in (start.energy_error, start.energy_bias))
    if difference == 0 or (is_in_doubt and any(gap <= error for error in errors)):
        return integral, True
    return difference, False


@dataclass
class Trial:
    start: Point
    demand: Demand
    inner: InnerSolve
    end: Point | None = None  # None if the subproblem is not convex
    length: float = 1.0  # the fraction of the inner solver's step that is tried
    step_norm: float = nan
    model: float = nan  # λ(s)
    change: float = nan  # F(x + s) − F(x)
    is_below_rounding: bool = False  # of F
    accepted: bool = False

    @staticmethod
    def of(start: Point, demand: Demand, inner: InnerSolve, length: float = 1.0) -> "Trial":
        candidate = inner.candidate
        if candidate is None:
            return Trial(start, demand, inner)
        end, step_norm = start.towards(candidate, length), length * candidate.step_norm
        if length == 1:
            linear = candidate.linear_change
        elif candidate.bend is None:
            linear = start.linear_change(end)
        else:  # the model knows nothing of the bend
            linear = start.linear_change(start.towards(replace(candidate, bend=None), length))
        model = linear + length**2 * candidate.curvature / 2
        change = change_of_energy(start, end, model)
        return Trial(start, demand, inner, end, length, step_norm, model, *change)

    def at(self, length: float) -> "Trial":
        """Another fraction of the same step."""
        return Trial.of(self.start, self.demand, self.inner, length)

    @property
    def reached(self) -> Point:
        """The iterate after this step."""
        return self.end if self.accepted and self.end is not None else self.start

    @property
    def is_bent(self) -> bool:
        return self.inner.candidate is not None and self.inner.candidate.bend is not None

    @property
    def excess(self) -> float:
        """Of F's change over that of the model without ω."""
        return self.change - self.model + self.demand.omega * self.step_norm**2 / 2

    @property
    def excess_slope(self) -> float:
        """Its derivative along a straight step, at the end. Raises NotFinite."""
        start, end, candidate = self.start, self.end, self.inner.candidate
        assert end is not None and candidate is not None
        curvature = self.length**2 * candidate.curvature - self.demand.omega * self.step_norm**2
        return -start.linear_change(end) - end.linear_change(start) - curvature

    @cached_property
    def blur(self) -> float:
        """The share of the step that H may have missed, once the step is accepted or declined."""
        return self.start.curvature_error(self.reached)

    @property
    def omega_tilde(self) -> float:
        return omega_tilde(self.start, self.model)

    @property
    def exact_omega(self) -> float:
        """The ω that makes the model right: F(x + s) − F(x) = λ(s) + (this − ω)/2·‖s‖²."""
        return self.demand.omega + 2 * (self.change - self.model) / self.step_norm**2

    def misfit(self, omega: float) -> float:
        """The relative error in the step of a model with this ω, if the trial has gained.

        If H is wrong on a share p of the domain, as where a max switches, then the energy is off
        by p and the step by √p.
        """
        return sqrt((abs(self.exact_omega) + omega) * self.step_norm**2 / (2 * abs(self.model)))

    @property
    def has_gained(self) -> bool:
        """False for a step of the size of rounding errors."""
        return self.model < 0 and self.step_norm**2 > 0

    @property
    def has_cut_residual(self) -> bool:
        return self.reached.stationarity <= PROGRESS * self.start.stationarity

    @property
    def is_in_last_digits(self) -> bool:
        return is_lost_in_rounding(self.start, self.step_norm)

    def has_sufficient_decrease(self, gamma: float) -> bool:
        """F(x + s) − F(x) ≤ γ·λ(s) < 0 up to the rounding of g, unless s only rounds x anew."""
        error = self.start.error_of_g
        decreases = self.change <= gamma * self.model + error and self.model < error
        return isfinite(self.change) and (decreases or self.is_in_last_digits)
