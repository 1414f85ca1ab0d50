"""A trial step, and what it does to F."""

from dataclasses import dataclass
from math import isfinite, nan, sqrt

from app.newton.criteria import Demand, InnerSolve
from app.newton.functional import Point

ROUNDING = 1e-12  # a step this small, relative to x, changes F by noise alone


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
    accepted: bool = False

    @staticmethod
    def of(start: Point, demand: Demand, inner: InnerSolve, length: float = 1.0) -> "Trial":
        candidate = inner.candidate
        if candidate is None:
            return Trial(start, demand, inner)
        end, step_norm = start.towards(candidate, length), length * candidate.step_norm
        linear = candidate.linear_change if length == 1 else start.linear_change(end)
        model = linear + length**2 * candidate.curvature / 2
        is_small = step_norm <= 1e-3 * start.norm or abs(model) <= 1e-11 * abs(start.energy)
        return Trial(
            start, demand, inner, end, length, step_norm, model, start.change(end, is_small)
        )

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
    def has_halved_residual(self) -> bool:
        return self.end is not None and self.end.stationarity <= self.start.stationarity / 2

    def has_sufficient_decrease(self, gamma: float) -> bool:
        """F(x + s) − F(x) ≤ γ·λ(s) < 0, where F is finite."""
        if not isfinite(self.change):
            return False
        return self.change <= gamma * self.model < 0 or self.step_norm <= ROUNDING * self.start.norm
