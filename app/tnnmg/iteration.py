"""TNNMG for min gradient·s + ½ sᵀAs + g(x + s) − g(x). No part of it raises that value."""

from collections.abc import Callable, Iterator
from functools import partial
from math import isfinite, sqrt

import numpy as np

from app.linear.parallel import dot, reduce
from app.multigrid.cycle import Cycle
from app.multigrid.pause import Pause
from app.newton.functional import InnerIterate, NotConvex
from app.tnnmg.correction import Move, linear_correction, mended
from app.tnnmg.line_search import search
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.smoother import smooth
from app.tnnmg.truncation import truncate

SLOW_RATE = 0.2  # below it, conjugate directions cost more than they gain


def tnnmg(
    multigrid: Cycle,
    g: Nonsmooth,
    square: Callable[[np.ndarray], float],
    x: np.ndarray,
    gradient: np.ndarray,
    start: np.ndarray | None = None,
    image: np.ndarray | None = None,
) -> Iterator[InnerIterate]:
    """The endless sequence of iterates x + s for the multigrid's matrix A. Collective.

    `square` gives this rank's share of a squared norm. The iteration begins at `start`, or at x.
    `image` is A (start − x), if that is known.
    """
    y, residual = x, -gradient  # the residual is −gradient − A s
    if start is not None:
        y, residual = start, residual - (multigrid.matrix @ (start - x) if image is None else image)
    last_move: Move | None = None
    last_norm, pinning = np.inf, Pause()
    while True:
        previous, y = y, y.copy()
        previous_residual = residual.copy() if last_move else residual
        is_concave = smooth(multigrid.matrix, g, y, residual)
        moves = [Move(y - previous, previous_residual - residual), last_move] if last_move else []
        _correct(multigrid, g, y, residual, moves, pinning)

        step = y - x
        correction, step_square = step if previous is x else y - previous, square(step)
        concave_ranks, g_change, slope, pull, *squares = reduce(
            multigrid.matrix.pattern.comm,
            is_concave,
            g.difference(x, y),
            dot(gradient, step),
            dot(residual, step),
            step_square,
            step_square if correction is step else square(correction),
        )
        curvature = -pull - slope
        if concave_ranks or not all(map(isfinite, (curvature, *squares))):
            raise NotConvex
        step_norm, correction_norm = (sqrt(abs(value)) for value in squares)
        del step, moves  # their memory serves the caller
        yield InnerIterate(y, slope + g_change, curvature, step_norm, correction_norm, residual)

        if last_move:
            last_move = Move(correction, previous_residual - residual)
        elif correction_norm > SLOW_RATE * last_norm:
            last_move = Move(correction, multigrid.matrix @ correction)
        last_norm = correction_norm
        del correction


def _correct(
    multigrid: Cycle,
    g: Nonsmooth,
    y: np.ndarray,
    residual: np.ndarray,
    moves: list[Move],
    pinning: Pause,
) -> None:
    """Steps 2 to 5, which change y and its residual in place."""
    newton = truncate(multigrid.matrix, g, y, residual)
    d = linear_correction(multigrid, newton, moves)
    mend, pause = partial(mended, multigrid, newton), pinning if multigrid.is_exact else None
    search(multigrid.matrix, g, newton.free, y, residual, d, mend, pause)
