"""All that the outer method knows of F = f + g and of the solver of its subproblems."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, Self

type Line[P] = Callable[[float], P]  # the point at a distance, projected onto the bounds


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
    residual: Any = None  # −f′(x) − (H + ωR)s, until the next candidate is computed
    rate: float | None = None  # of this iteration, if its residual proves that it has ended
    dropped: int = 0  # iterations since the previous candidate, from starts that were no better
    bend: Any = None  # c, if the way there is x + t·s + t²·c
    bend_norm: float = 0.0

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
    def size(self) -> float:
        """‖x − its mean‖, which an offset does not change. Of several unknowns, the least."""

    @property
    def unit_length(self) -> float:
        """A length to start a search from, which rounding does not swallow: ‖x‖ + ‖1‖."""

    @property
    def stationarity(self) -> float:
        """‖f′(x) + μ‖ in X*, for the μ ∈ ∂g(x) that is nearest to −f′(x) at each node."""

    @property
    def stiffness(self) -> float:
        """A typical ratio of H to R. It is positive, and the unit in which ω is measured."""

    @property
    def least_stiffness(self) -> float:
        """The smallest positive ratio of H to R at any node."""

    @property
    def holding_stiffness(self) -> float:
        """The same, but before any pointwise unknown yields, which may leave mere rounding."""

    @property
    def hidden_stiffness(self) -> float:
        """How F resists a step against the residual, if H has all but vanished; or else 0."""

    def displacement(self, other: Self) -> float:
        """The other point's stationarity, with each node's force divided by its stiffness here."""

    # Steps

    def subproblem(self, omega: float) -> Iterator[InnerIterate]:
        """Candidates whose λ never rises. Raises NotConvex."""

    def towards(self, candidate: InnerIterate, length: float) -> Self:
        """The point x + length·s, or the one on the candidate's bent way."""

    def bent(
        self, candidate: InnerIterate, omega: float, least_gain: float
    ) -> tuple[InnerIterate | None, int]:
        """It with a bend that gains so much on the whole way, if any; and the inner iterations."""

    def linear_change(self, end: Self) -> float:
        """f′(x)s + g(x + s) − g(x) for the step s to `end`."""

    def changes(self, end: Self) -> tuple[float, float, float]:
        """F(end) − F(x) as a difference; the same with f′ integrated by the trapezoidal rule; and
        that rule's largest error if the slope of f is monotone on the way."""

    def gradient_mapping_norm(self, tau: float, omega: float, at: InnerIterate | None) -> float:
        """‖G_τ‖ of F at x, or of its model at a candidate."""

    # Rounding

    @property
    def resolution(self) -> float:
        """The norm of a change of x in its last digits."""

    def curvature_error(self, other: Self) -> float:
        """The rounding error of H over its curvature, for a move like the other point's x."""

    def curvature_error_of_islands(self) -> float:
        """The same for a move of the parts that only a soft wall holds; 0 if there are none."""

    def is_singular_to_rounding(self) -> bool:
        """Unless a search shows that no move's curvature is lost in the rounding error of H."""

    @property
    def error_of_g(self) -> float:
        """The rounding error of g, and so of λ. Its terms are positive, so none cancel."""

    @property
    def summation_error(self) -> float:
        """What adding up F can lose. It costs nothing, but knows of no cancellation."""

    def energy_error(self, end: Self) -> float:
        """The rounding error of F, measured near x for a step to `end`."""

    def energy_bias(self, end: Self) -> float:
        """Its rounding error that adds up along the whole step to `end`, if there is any."""

    def is_force_noise(self, end: Self, with_grain: bool, harmless: float) -> bool:
        """Whether the measured rounding error of f′ explains the residual, and the step's gain.

        It is what the last digits of x and of multipliers change, and the grain from what f adds.
        It must explain the residual's `displacement` too, unless that is `harmless`.
        """

    # Lines from x

    def away_from(self, other: Self) -> Line[Self]:
        """It goes on as the way from the other point came."""

    def rigid_motions(self) -> list[Line[Self]]:
        """Components that nothing holds follow their net force, or their net moment."""

    def negative_curvature(self, most_iterations: int) -> tuple[Line[Self], float] | None:
        """A line among the free components along which F curves down, and that curvature."""
