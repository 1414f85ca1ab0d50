"""A first iterate from the coarse spaces, for a subproblem that starts far from its minimiser.

TNNMG moves the edge of an active set by a few nodes an iteration. So each coarse space solves the
subproblem first, with the Galerkin matrix and with g's data gathered at its own nodes.
"""

from contextlib import closing
from itertools import islice

import numpy as np

from app.discrete.nodal import NodalSum
from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot
from app.multigrid.cycle import Multigrid
from app.multigrid.hierarchy import Hierarchy
from app.multigrid.prolongation import Prolongation
from app.multigrid.truncated import TruncatedMatrix
from app.multigrid.weights import K
from app.tnnmg.iteration import tnnmg
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.smoother import SWEEPS

TOLERANCE = K("FTOL", 1e-2)  # of a correction, relative to the step
MOST_ITERATIONS = K("FIT", 10)


def coarse_start(
    hierarchy: Hierarchy,
    matrices: list[BlockMatrix],
    terms: NodalSum,
    x: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """`matrices` has those of the first levels, at least the finest. Collective."""
    if not hierarchy.steps:
        return x
    step, prolongation = hierarchy.steps[0], hierarchy.steps[0].prolongation
    coarse, matrices_below = hierarchy.part(1), matrices[1:]
    if not matrices_below:
        matrices_below = [BlockMatrix(step.pattern, x.shape[1])]
        step.update(TruncatedMatrix(matrices[0]), np.ones(len(x), bool), matrices_below[0])
    A = matrices_below[0]
    coarse_terms = _gathered(terms, prolongation, A.diagonal() == 0)
    coarse_x, coarse_gradient = prolongation.inject(x), prolongation.restrict(gradient)

    y = coarse_start(coarse, matrices_below, coarse_terms, coarse_x, coarse_gradient)
    g, multigrid = Nonsmooth(coarse_terms, A.pattern.comm), Multigrid(A, coarse, "start_", 3, SWEEPS)
    try:
        iterates = tnnmg(multigrid, g, lambda v: dot(v, v), coarse_x, coarse_gradient, y)
        for k, iterate in enumerate(islice(iterates, MOST_ITERATIONS)):
            if iterate.correction_norm <= TOLERANCE * iterate.step_norm:
                break
        if K("V", 0): print("start", A.pattern.total, k + 1, iterate.model)
    finally:
        multigrid.destroy()
    y = np.clip(prolongation(iterate.y - coarse_x, plus=x), terms.lower, terms.upper)
    return np.where(terms.fixed, x, y)


def _gathered(terms: NodalSum, prolongation: Prolongation, is_unused: np.ndarray) -> NodalSum:
    """Bounds and kinks are those of each coarse node's twin, and weights add up."""

    def summed(weights: np.ndarray) -> np.ndarray:
        columns = weights.reshape(len(weights), np.prod(weights.shape[1:]))
        total = np.empty((len(is_unused), columns.shape[1]))
        for k in range(columns.shape[1]):
            total[:, k : k + 1] = prolongation.restrict(columns[:, k : k + 1].copy())
        return np.maximum(total, 0).reshape(len(total), *weights.shape[1:])

    inject = prolongation.inject
    return NodalSum(
        inject(terms.lower),
        inject(terms.upper),
        summed(terms.kink_weight),
        inject(terms.kink_at) if terms.kink_at.shape[2] else np.empty((*is_unused.shape, 0)),
        summed(terms.group_weight),
        terms.members,
        (inject(terms.fixed) > 0) | is_unused,
    )
