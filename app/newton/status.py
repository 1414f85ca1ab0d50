"""The ways in which a solve ends."""

from enum import StrEnum


class Status(StrEnum):
    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    UNBOUNDED = "unbounded"
    NOT_FINITE = "not_finite"
    STALLED = "stalled"
    BAD_DATA = "bad_data"
    INTERRUPTED = "interrupted"


STATIONARY_START = (
    "The start is already stationary. If f is not convex, it may be a maximum or a saddle point: "
    "try --escape-saddles, or another initial guess."
)
ROUNDING_LEVEL = "The residual is down to the rounding error of f′, so no step can gain more."
LOST_CURVATURE = (
    "The stiffness varies so much that the rounding errors of the stiff parts hide the soft ones. "
    "Lower the contrast: a factor of a million already makes a part rigid."
)

ADVICE = {
    Status.CONVERGED: "",
    Status.MAX_ITERATIONS: (
        "The limit on accepted steps was reached. Raise --max-iterations, or go on with --resume. "
        "If the stationarity has stopped falling, look for a kink in f, which belongs in g."
    ),
    Status.UNBOUNDED: (
        "The energy keeps falling as u grows without bound. Look for a missing boundary "
        "condition, a wrong sign, or a load beyond what the body can bear."
    ),
    Status.NOT_FINITE: (
        "The usual cause is an unguarded square root or norm at zero, whose derivative is NaN even "
        "under a factor 0. Write sqrt(s + t) with a small t > 0, about 1e-8 of a typical s, or use "
        "the terms L1 and Norm. For a logarithm or a fractional power, start from an admissible u, "
        "and set its bound a little inside, as in Box(1e-12)."
    ),
    Status.STALLED: (
        "The steps no longer make progress, but u is not stationary to the tolerance. Raise --tol "
        "if it is near rounding error; otherwise look for a kink in f, which belongs in g. Or u is "
        "at the edge of a logarithm or a power: set its bound further inside, and use degree 1."
    ),
    Status.BAD_DATA: "Weights, bounds and Dirichlet values must be valid at every t.",
    Status.INTERRUPTED: "A signal stopped the run. Go on with --resume.",
}
