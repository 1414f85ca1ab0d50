"""Measures the rounding errors of f and f′ by evaluating them at nearby points. All is collective.

Neither ‖x‖ nor ‖f′‖ tells these errors, as f may add x to something large, or hold forces that
cancel. But a smooth function is all but linear over a short way, and what is left is rounding.
"""

from functools import lru_cache
from itertools import product
from math import inf, sqrt

from mpi4py import MPI

import numpy as np

from app.discrete.problem import DiscreteProblem
from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.newton.thresholds import DIGITS, EPSILON, SAMPLES

# Of x and the step: from above the grain of f to their last digits, where no curvature hides it.
SHAKES = 1e-4, 1e-6, 1e-8, 1e-10, DIGITS
PIECES = 1e-3, 1e-8  # of a step; random errors hardly show on the one, nor barriers on the other
GROWTH = 3.0  # of the distances at which f′ is sampled
# As its powers. An offset may swallow the shortest, and on small cells curvature hides the longest.
DISTANCES = range(-4, 11)
LEVEL, UNEVEN = 5, 4.0  # no smooth f′ keeps so many second differences within this factor
BISECTIONS = 40  # a bend that is sharper still, against the distance, counts as a jump
JUMPS = 10  # that a second difference may add up, from all the quadrature points around a node
LEAST_JUMP = 1e-3  # of a second difference; below it, the bisection can stop


def summation_error(problem: DiscreteProblem, value: float) -> float:
    """Each term of a sum can lose the last digit of the total."""
    return problem.space.unknowns * EPSILON * abs(value)


def value_error(
    problem: DiscreteProblem, x: np.ndarray, value: float, gradient: np.ndarray, length: float
) -> float:
    """How far f(y) − f(x) lies outside the slopes at x and y, for y much nearer than `length`.

    In exact arithmetic it lies between them, even across a kink.
    """
    error = 0.0
    for seed, shake in enumerate(SHAKES):
        y = x + _random_step(problem, x, shake * length + DIGITS * abs(x), seed)
        value_at_y, gradient_at_y = problem.value_and_gradient(y)
        slopes = reduce(problem.comm, dot(gradient, y - x), dot(gradient_at_y, y - x))
        change = value_at_y - value
        if np.isfinite([change, *slopes]).all():
            error = max(error, _outside(slopes, change))
    return error


def value_bias(
    problem: DiscreteProblem, x: np.ndarray, step: np.ndarray, end_slopes: list[float]
) -> float:
    """What f misses over a step if it contradicts an even f′ on each of some short pieces; or 0.

    Rounding can leave f smooth but wrong, as when a strain's square is lost beside the identity.
    """
    least = inf
    for piece, t in product(PIECES, SAMPLES):
        values, gradients = zip(
            *(problem.value_and_gradient(x + s * step) for s in (t, t + piece)), strict=True
        )
        slopes = reduce(problem.comm, *(dot(gradient, step) for gradient in gradients))
        miss = _outside(slopes, (values[1] - values[0]) / piece)
        if not (0 < miss < inf and min(end_slopes) <= slopes[0] <= max(end_slopes)):
            return 0.0
        least = min(least, miss)
    return least


def if_errors_add_up(problem: DiscreteProblem, sample: float) -> float:
    """The errors of a sample's terms have random signs, but those of like cells need not."""
    return sqrt(problem.space.unknowns) * sample


def last_digit_error(
    problem: DiscreteProblem, x: np.ndarray, gradient: np.ndarray, length: float
) -> np.ndarray:
    """What the last digits of x change in f′. Unlike a kink of f, that is no less `length` away."""
    y = x + _random_step(problem, x, length, 1)
    changes = [
        np.nan_to_num(problem.gradient(z + _random_step(problem, z, DIGITS * abs(z), 0)) - at_z)
        for z, at_z in ((x, gradient), (y, problem.gradient(y)))
    ]
    return changes[_norms(problem, changes).argmin()]


def curvature_error(problem: DiscreteProblem, H: BlockMatrix, v: np.ndarray) -> float:
    """The last digits of H's diagonal, over the curvature along v. They act on the mean square of
    v, since a stiff part that happens to lie at a zero of v is no better known."""
    sums = dot(v, H @ v), *(v * v).sum(axis=0), *abs(H.diagonal()).sum(axis=0)
    curvature, *rest = reduce(problem.comm, *sums)
    squares, traces = np.reshape(rest, (2, -1))
    error = EPSILON * (squares @ traces) / problem.space.pattern.total
    return float(error / max(abs(curvature), EPSILON * error)) if error else 0.0


def grain(problem: DiscreteProblem, x: np.ndarray, length: float) -> list[np.ndarray]:
    """Samples of the error of f′ that shows once a step is not lost in what f adds to x.

    They are second differences at growing distances around `length`. Those of rounding stay
    level, while those of curvature grow, and those of a kink fade. A force that saturates, as
    that of a norm, keeps them level too. So they count only as far as jumps of f′ explain them.
    """
    longest = GROWTH ** DISTANCES[-1]
    step = _random_step(problem, x, longest * length, 1) / longest
    values, bends, level = list[np.ndarray](), list[np.ndarray](), list[np.ndarray]()
    way = step
    for k in DISTANCES:
        values = [*values[-2:], problem.gradient(x + GROWTH**k * step)]
        if len(values) == 3:
            bends = [*bends[1 - LEVEL :], values[1] - values[0] - (values[2] - values[1]) / GROWTH]
        if len(bends) == LEVEL and (sizes := _norms(problem, bends)).max() < UNEVEN * sizes.min():
            level, way = bends, GROWTH**k * step
            if k > LEVEL:  # all from `length` on, so no coarser grain was missed
                break
    if not level:
        return []
    size = largest(problem, *level)
    share = min(JUMPS * _jump(problem, x, way, LEAST_JUMP * size) / size, 1)
    return [share * bend for bend in level if share]


def _jump(problem: DiscreteProblem, x: np.ndarray, way: np.ndarray, least: float) -> float:
    """One of f′ on the way, or else 0. Bisection follows the larger second difference."""

    @lru_cache(7)  # the five points of one bisection, and the two more of the next
    def at(t: float) -> np.ndarray:
        return problem.gradient(x + t * way)

    def bend(middle: float, width: float) -> float:
        return largest(problem, at(middle - width) - 2 * at(middle) + at(middle + width))

    middle = 0.5
    for width in 0.5 ** np.arange(2, 2 + BISECTIONS):
        size, middle = max((bend(t, width), t) for t in (middle - width, middle + width))
        if not size >= least:
            return 0.0
    return size


def largest(problem: DiscreteProblem, *arrays: np.ndarray) -> float:
    return max(reduce(problem.comm, *(abs(a).max(initial=0) for a in arrays), op=MPI.MAX))


def _outside(slopes: list[float], quotient: float) -> float:
    return max(min(slopes) - quotient, quotient - max(slopes))


def _norms(problem: DiscreteProblem, vectors: list[np.ndarray]) -> np.ndarray:
    return np.sqrt(reduce(problem.comm, *(dot(v, v) for v in vectors)))


def _random_step(
    problem: DiscreteProblem, x: np.ndarray, sizes: np.ndarray | float, seed: int
) -> np.ndarray:
    """It keeps the bounds and Dirichlet values, outside of which f need not be defined."""
    draws = np.random.default_rng([seed, problem.comm.rank]).uniform(-0.5, 0.5, x.shape)
    step = (draws + np.copysign(0.5, draws)) * sizes  # never tiny, as few nodes may be free
    for remedy in (-1, 0):
        step[problem.terms.project(x + step) != x + step] *= remedy
    return step
