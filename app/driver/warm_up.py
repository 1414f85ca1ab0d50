"""Improves a start from a coarser level by steps that need f′ but no Hessian.

Interpolation leaves a rough error, and where H changes fast, Newton's steps are short until that is
gone. Memoryless BFGS on the residual f′ + μ removes that error for less.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from math import isfinite
from typing import NamedTuple

import numpy as np

from app.energy.operators import Metric
from app.energy.point import NodalPoint
from app.linear.parallel import dot, reduce
from app.newton.functional import NotFinite
from app.newton.options import Options
from meshes.runtime.progress import now_doing

COARSE_WEIGHT = 0.3  # of the levels below, as their corrections overlap
FIRST_LENGTH = 0.5
WINDOW = 4  # steps, whose gains count together because single ones are erratic
ENOUGH = 1e-10  # of all the energy gained; from here one Newton step reaches rounding level
PATIENCE = 12  # steps, which have stalled if they gain half as much as those before them


class _Iterate(NamedTuple):
    x: np.ndarray
    r: np.ndarray  # f′ + μ
    gradient: np.ndarray
    coarse_r: np.ndarray  # on the level below
    coarse_Mr: np.ndarray


def warm_up(
    start: NodalPoint,
    metric: Metric,
    options: Options,
    is_interrupted: Callable[[], bool],
) -> tuple[NodalPoint, list[float]]:
    """A point with no more energy than the start, and the gain of each step. Collective."""
    negligible = metric.stiffness * (options.tol * start.size) ** 2  # what a step of size tol gains
    gains: list[float] = []
    with suppress(NotFinite):  # the start's gradient, which the Newton iteration will report
        for best, gain in islice(_steps(start, metric), options.warm_up):  # noqa: B007
            gains.append(gain)
            now_doing(f"warm-up step {len(gains) + 1}")
            if _is_done(gains, negligible) or is_interrupted():
                break
    if not any(gains):
        return start, gains
    end = NodalPoint(start.operators, best.x)
    end.gradient = best.gradient
    return end if end.energy < start.energy else start, gains


def _is_done(gains: list[float], negligible: float) -> bool:
    if len(gains) >= WINDOW and sum(gains[-WINDOW:]) <= max(negligible, ENOUGH * sum(gains)):
        return True
    recent, before = gains[-PATIENCE:], gains[-2 * PATIENCE : -PATIENCE]
    return len(before) == PATIENCE and sum(recent) >= sum(before) / 2


def _steps(start: NodalPoint, metric: Metric) -> Iterator[tuple[_Iterate, float]]:
    """The best iterate after each step, and the step's gain in F by the trapezoidal rule.

    The preconditioner M is the metric. The steps end at negative
    curvature and at a gradient that is not finite, which are for Newton's method to deal with.
    Later steps overwrite the iterates.
    """
    operators, g = start.operators, start.operators.g
    kernels = g.kernels(__file__)
    diagonal, prolongation = metric.diagonal, metric.prolongation
    advance = partial(kernels.advance, g.nodes, g.pointer, diagonal)
    examine = partial(kernels.examine, g.nodes, g.pointer, diagonal)

    def restricted(x: np.ndarray, r: np.ndarray, gradient: np.ndarray) -> _Iterate:
        coarse_r = prolongation.restrict(r)
        return _Iterate(x, r, gradient, coarse_r, COARSE_WEIGHT * metric.below(coarse_r))

    best = restricted(start.x.copy(), g.residual(start.x, start.gradient), start.gradient)
    other, u = best._replace(x=best.x.copy(), r=best.r.copy()), operators.problem.values_of_u
    t, a, b = FIRST_LENGTH, 0.0, 0.0
    while True:  # step by M(a·y − t·r) + b·s, where s and y are the last changes of x and r
        x, r = other.x, other.r
        prolongation((a - t) * best.coarse_Mr - a * other.coarse_Mr, out=u)
        advance(t, a, b, best.x, best.r, best.gradient, x, r, u)
        del other  # its memory serves the next

        gradient, products = operators.problem.gradient(u), np.empty(4)
        examine(best.x, best.r, u, gradient, r, products)
        other = restricted(x, r, gradient)
        y, My = other.coarse_r - best.coarse_r, other.coarse_Mr - best.coarse_Mr
        sy, yMy, sr, yMr = products.tolist()
        yMy, yMr = yMy + dot(y, My), yMr + dot(y, other.coarse_Mr)
        sy, yMy, sr, yMr = reduce(operators.comm, sy, yMy, sr, yMr)
        if not (sy > 0 and yMy > 0 and isfinite(sy + yMy + sr + yMr)):
            return

        gain = max(sy / 2 - sr, 0.0)
        if gain > 0:
            best, other = other, best
        else:  # the failed step still shows the curvature; s and y now point the other way
            sr, yMr = sy - sr, yMy - yMr
        t = sy / yMy
        a, b = t * sr / sy, (t * yMr - 2 * sr) / sy
        yield best, gain
