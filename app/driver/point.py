"""The discrete F as the outer method sees it, with TNNMG for its subproblems."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from dolfinx import fem

from app.driver.functional import Functional
from app.linear.parallel import dot, reduce
from app.newton.functional import InnerIterate, NotFinite


class Point:
    """F at one x; see `app.newton.functional.Point`. All methods are collective."""

    def __init__(self, functional: Functional, x: np.ndarray) -> None:
        self.functional, self.x = functional, x
        self._problem, self._g, self._comm = functional.problem, functional.g, functional.comm

    @cached_property
    def smooth_energy(self) -> float:
        return self._problem.value(self.x)

    @cached_property
    def energy(self) -> float:
        return self.smooth_energy + reduce(self._comm, self._g.value(self.x))[0]

    @cached_property
    def gradient(self) -> np.ndarray:
        gradient = self._problem.gradient(self.x)
        if reduce(self._comm, not np.isfinite(gradient).all())[0]:
            raise NotFinite("The first derivative of f")
        return gradient

    @cached_property
    def norm(self) -> float:
        return self.functional.riesz.norm(self.x)

    @cached_property
    def stationarity(self) -> float:
        return self.functional.riesz.dual_norm(self._g.residual(self.x, self.gradient))

    @cached_property
    def force(self) -> float:
        return self.functional.riesz.dual_norm(self.gradient)

    @cached_property
    def stiffness(self) -> float:
        # Without curvature, take the stiffness that would let u move by its own size, or by 1.
        ratio = self._stiffnesses[0]
        return ratio or self.stationarity / (self.norm or self.functional.riesz.norm(self.x + 1))

    @property
    def least_stiffness(self) -> float:
        return min(self._stiffnesses[1], self.stiffness)

    @cached_property
    def _stiffnesses(self) -> tuple[float, float]:
        return self.functional.stiffness(self.x)

    def displacement(self, other: "Point") -> float:
        ratios, residual = (
            self.functional.nodal_stiffness(self.x),
            self._g.residual(other.x, other.gradient),
        )
        return self.functional.riesz.dual_norm(
            residual / np.where(ratios > 0, ratios, self.least_stiffness)
        )

    def as_function(self) -> fem.Function:
        """The problem's u, set to this point."""
        return self._problem.space.write(self.x, self._problem.problem.u)

    def subproblem(self, omega: float) -> Iterator[InnerIterate]:
        return self.functional.subproblem(self.x, self.gradient, omega)

    def towards(self, candidate: InnerIterate, length: float) -> "Point":
        if length == 1:
            return Point(self.functional, candidate.y)
        return Point(
            self.functional, self._problem.terms.project(self.x + length * (candidate.y - self.x))
        )

    def linear_change(self, end: "Point") -> float:
        local = dot(self.gradient, end.x - self.x) + self._g.difference(self.x, end.x)
        return reduce(self._comm, local)[0]

    def change(self, end: "Point", is_small: bool) -> float:
        smooth, local = end.smooth_energy - self.smooth_energy, self._g.difference(self.x, end.x)
        if is_small and np.isfinite(smooth):
            smooth = 0.0
            local += dot(self.gradient + end.gradient, end.x - self.x) / 2
        return smooth + reduce(self._comm, local)[0]

    def gradient_mapping_norm(self, tau: float, omega: float, at: InnerIterate | None) -> float:
        y, gradient = self.x, self.gradient
        if at is not None:
            y, matrix = at.y, self.functional.multigrid(self.x, omega).matrix
            gradient = gradient + matrix @ (y - self.x)
        return tau * self.functional.proximal_step(y, gradient, tau).step_norm
