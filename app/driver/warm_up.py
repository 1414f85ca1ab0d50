"""Improves a start from the mesh below by steps that need f′ but no Hessian.

Interpolation leaves a rough error, and where H changes fast, Newton's steps are short until that is
gone. Memoryless BFGS (Shanno, Math. Oper. Res., 1978) on the residual f′ + μ removes it for less.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from math import isfinite
from typing import NamedTuple

import numpy as np

from app.driver.functional import Curvature
from app.driver.point import Point
from app.linear.additive import Additive
from app.linear.parallel import reduce
from app.linear.prolongation import Prolongation
from app.newton.functional import NotFinite
from app.newton.options import Options

FIRST_LENGTH = 0.5
WINDOW = 4  # steps, whose gains count together because single ones are erratic
ENOUGH = 1e-5  # of all the energy gained; from here on Newton's method is faster
SLOW = 0.5  # two windows that gain this share of the two before them have stalled


class _Iterate(NamedTuple):
    x: np.ndarray
    r: np.ndarray  # f′ + μ
    z: np.ndarray  # M r, where M is the preconditioner
    point: Point


def warm_up(
    start: Point,
    below: Curvature,
    prolongation: Prolongation,
    options: Options,
    is_interrupted: Callable[[], bool],
) -> tuple[Point, int]:
    """A point with no more energy than the start, and the steps that it took. Collective."""
    diagonal = prolongation(below.nodal_stiffness) * start.functional.riesz.diagonal
    preconditioner = Additive(1 / diagonal, (below.preconditioner, prolongation))
    negligible = below.stiffness * (options.tol * start.norm) ** 2  # what a step of size tol gains
    end, gains = start, list[float]()
    with suppress(NotFinite):
        for end, gain in islice(_steps(start, diagonal, preconditioner), options.warm_up):  # noqa: B007
            gains.append(gain)
            if _is_done(gains, negligible) or is_interrupted():
                break
    return end if end.energy < start.energy else start, len(gains)


def _is_done(gains: list[float], negligible: float) -> bool:
    if len(gains) >= WINDOW and sum(gains[-WINDOW:]) <= max(negligible, ENOUGH * sum(gains)):
        return True
    recent, before = gains[-2 * WINDOW :], gains[-4 * WINDOW : -2 * WINDOW]
    return len(gains) >= 3 * WINDOW and sum(recent) >= SLOW * sum(before)


def _steps(
    start: Point, diagonal: np.ndarray, preconditioner: Additive
) -> Iterator[tuple[Point, float]]:
    """The best point after each step, and the step's gain in F by the trapezoidal rule.

    They end at negative curvature, which is for Newton's method to deal with.
    """
    functional, g = start.functional, start.functional.g
    kernels, products = g.kernels(__file__), np.empty(4)

    def evaluate(point: Point) -> _Iterate:
        r = g.residual(point.x, point.gradient)
        return _Iterate(point.x, r, preconditioner(r), point)

    best = other = evaluate(start)
    t, a, b = FIRST_LENGTH, 0.0, 0.0
    while True:
        x = np.empty_like(best.x)
        known = best.x, best.r, best.z, best.point.gradient, other.x, other.z
        kernels.advance(g.nodes, g.pointer, diagonal, t, a, b, *known, x)
        other = evaluate(Point(functional, x))
        kernels.products(g.nodes, *best[:3], *other[:3], products)
        sy, yMy, sr, yz = reduce(functional.comm, *products)
        if not (sy > 0 and yMy > 0 and isfinite(sy + yMy + sr + yz)):
            return
        gain = max(sy / 2 - sr, 0.0)
        if gain:
            best, other = other, best
        else:  # the failed step still shows the curvature; s and y now point the other way
            sr, yz = sy - sr, yMy - yz
        t = sy / yMy
        a, b = t * sr / sy, (t * yz - 2 * sr) / sy
        yield best.point, gain
