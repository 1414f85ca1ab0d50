"""Measures the rounding errors of f and f′ by evaluating them at nearby points. All is collective.

Neither ‖x‖ nor ‖f′‖ tells these errors, as f may add x to something large, or hold forces that
cancel. But a smooth function is all but linear over a short way, and what is left is rounding.
"""

from math import sqrt

from mpi4py import MPI

import numpy as np

from app.discrete.problem import DiscreteProblem
from app.linear.parallel import dot, reduce
from app.newton.thresholds import EPSILON

DIGITS = 4 * EPSILON  # a relative change that surely survives rounding
SHAKES = 1e-8, 1e-6, 1e-4  # of x and the step: from far below any feature of f, to above its grain
GROWTH = 3.0  # of the distances at which f′ is sampled
DISTANCES = 10  # of them; they span a factor of 20,000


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
        slopes = reduce(problem.comm, dot(gradient, y - x), dot(problem.gradient(y), y - x))
        change = problem.value(y) - value
        if np.isfinite([change, *slopes]).all():
            error = max(error, min(slopes) - change, change - max(slopes))
    return error


def if_errors_add_up(problem: DiscreteProblem, sample: float) -> float:
    """The errors of a sample's terms have random signs, but those of like cells need not."""
    return sqrt(problem.space.unknowns) * sample


def gradient_errors(
    problem: DiscreteProblem, x: np.ndarray, gradient: np.ndarray, length: float
) -> list[np.ndarray]:
    """Samples of the error of f′(x): what the last digits of x change, and the grain of f′.

    The grain shows only once a step is not lost in what f adds to x. So we take second differences
    at growing distances from `length` on. Those of rounding stay the same, while curvature grows.
    """
    last_digits = problem.gradient(x + _random_step(problem, x, DIGITS * abs(x), 0)) - gradient
    longest = GROWTH ** (DISTANCES - 1)
    step = _random_step(problem, x, longest * length, 1) / longest
    values, bends = list[np.ndarray](), list[np.ndarray]()
    for k in range(DISTANCES):
        values = [*values[-2:], problem.gradient(x + GROWTH**k * step)]
        if len(values) == 3:
            bends.append(values[1] - values[0] - (values[2] - values[1]) / GROWTH)
    first, *sizes = np.sqrt(reduce(problem.comm, *(dot(v, v) for v in (last_digits, *bends))))
    level = zip(bends, sizes, sizes[2:], strict=False)
    grain = [bend for bend, size, later in level if size / GROWTH < later < size * GROWTH]
    return [last_digits] * bool(np.isfinite(first)) + grain


def largest(problem: DiscreteProblem, *arrays: np.ndarray) -> float:
    return max(reduce(problem.comm, *(abs(a).max(initial=0) for a in arrays), op=MPI.MAX))


def _random_step(
    problem: DiscreteProblem, x: np.ndarray, sizes: np.ndarray | float, seed: int
) -> np.ndarray:
    """It keeps the bounds and Dirichlet values, outside of which f need not be defined."""
    step = np.random.default_rng([seed, problem.comm.rank]).uniform(-1, 1, x.shape) * sizes
    for remedy in (-1, 0):
        step[problem.terms.project(x + step) != x + step] *= remedy
    return step
