"""A first iterate from the coarse spaces, for a subproblem that starts far from its minimiser.

TNNMG moves the edge of an active set by a few nodes an iteration. So each coarse space solves the
subproblem first, with the Galerkin matrix and with g's data gathered at its own nodes.
"""

from functools import partial
from itertools import islice

import numpy as np

from app.discrete.nodal import NodalSum
from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot
from app.multigrid.cycle import Multigrid
from app.multigrid.hierarchy import Hierarchy
from app.multigrid.prolongation import Prolongation
from app.multigrid.truncated import TruncatedMatrix
from app.newton.functional import NotConvex
from app.tnnmg.iteration import tnnmg
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.smoother import SWEEPS

TOLERANCE = 0.1  # of a correction, relative to the step; the finer space changes about as much
MOST_ITERATIONS = 10


def coarse_start(
    spaces: Hierarchy, multigrid: Multigrid, terms: NodalSum, x: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """The multigrid has the first of the spaces, and is truncated where u is fixed. Collective."""
    levels = list(multigrid.levels)
    for step in spaces.steps[len(multigrid.steps) :]:
        levels.append(TruncatedMatrix(step.product(levels[-1])))
    return _from_below(spaces, levels, terms, x, gradient)


def _from_below(
    spaces: Hierarchy,
    levels: list[TruncatedMatrix],
    terms: NodalSum,
    x: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    if not spaces.steps:
        return x
    prolongation, matrix, below = spaces.steps[0].prolongation, levels[1].matrix, spaces.part(1)
    damping = np.where(terms.fixed, 0.0, levels[0].damped(np.ones(x.shape)))
    coarse_terms = _gathered(terms, prolongation, matrix)
    coarse = prolongation.inject(x), prolongation.restrict(damping * gradient)
    start = _from_below(below, levels[1:], coarse_terms, *coarse)

    g = Nonsmooth(coarse_terms, matrix.pattern.comm)
    multigrid = Multigrid(matrix, below, "start_", SWEEPS + 1, SWEEPS)
    try:
        for iterate in islice(
            tnnmg(multigrid, g, lambda v: dot(v, v), *coarse, start), MOST_ITERATIONS
        ):
            if iterate.correction_norm <= TOLERANCE * iterate.step_norm:
                break
    except NotConvex:  # any other error may be one rank's alone, which must send nothing more
        multigrid.destroy()
        raise
    multigrid.destroy()
    return np.clip(x + damping * prolongation(iterate.y - coarse[0]), terms.lower, terms.upper)


def _gathered(terms: NodalSum, prolongation: Prolongation, matrix: BlockMatrix) -> NodalSum:
    """Bounds and kinks are those of each coarse node's twin, and weights add up."""
    inject, summed = prolongation.inject, partial(_summed, prolongation)
    return NodalSum(
        inject(terms.lower),
        inject(terms.upper),
        summed(terms.kink_weight),
        inject(terms.kink_at),
        summed(terms.group_weight),
        inject(terms.group_at),
        terms.members,
        (inject(terms.fixed) > 0) | (matrix.diagonal() == 0),
    )


def _summed(prolongation: Prolongation, weights: np.ndarray) -> np.ndarray:
    total = np.empty((prolongation.nodes.owned, *weights.shape[1:]))
    for index in np.ndindex(weights.shape[1:]):
        total[:, *index] = prolongation.restrict(weights[:, *index, None].copy())[:, 0]
    return np.maximum(total, 0)  # a weight of the prolongation may be negative
