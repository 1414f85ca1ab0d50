"""All that the outer method knows of F = f + g and of the solver of its subproblems."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, Self


class NotConvex(Exception):
    """The subproblem has shown negative curvature, so ω is too small."""


class NotFinite(Exception):
    """The message says which of f, f′ and H holds a NaN or an infinity."""


@dataclass(frozen=True)
class InnerIterate:
    """A candidate x + s for the minimiser of λ(s) = f′(x)s + ½(H + ωR)(s, s) + g(x + s) − g(x)."""

    y: Any  # x + s
    linear_change: float  # f′(x)s + g(x + s) − g(x)
    curvature: float  # (H + ωR)(s, s)
    step_norm: float  # ‖s‖
    correction_norm: float  # the distance from the previous candidate

    @property
    def model(self) -> float:
        """λ(s)"""
        return self.linear_change + self.curvature / 2


class Point(Protocol):
    """F at one x. Values are computed on first use, and are the same on all ranks."""

    @property
    def energy(self) -> float:
        """F(x), which may be NaN or infinite."""

    @property
    def norm(self) -> float:
        """‖x‖"""

    @property
    def stationarity(self) -> float:
        """‖f′(x) + μ‖ in X*, for the μ ∈ ∂g(x) that is nearest to −f′(x) at each node."""

    @property
    def force(self) -> float:
        """‖f′(x)‖ in X*, which sets the rounding error of the stationarity."""

    @property
    def stiffness(self) -> float:
        """A typical ratio of H to R. It is positive, and the unit in which ω is measured."""

    @property
    def least_stiffness(self) -> float:
        """The smallest positive ratio of H to R at any node."""

    def displacement(self, other: Self) -> float:
        """The other point's stationarity, with each node's force divided by its stiffness here."""

    def subproblem(self, omega: float) -> Iterator[InnerIterate]:
        """Candidates whose λ never rises. Raises NotConvex."""

    def towards(self, candidate: InnerIterate, length: float) -> Self:
        """The point x + length·s."""

    def linear_change(self, end: Self) -> float:
        """f′(x)s + g(x + s) − g(x) for the step s to `end`."""

    def change(self, end: Self, is_small: bool) -> float:
        """F(end) − F(x). A small one is integrated from f′, as a difference would be noise."""

    def gradient_mapping_norm(self, tau: float, omega: float, at: InnerIterate | None) -> float:
        """‖G_τ‖ of F at x, or of its model at a candidate."""
