"""Steps 4 and 5: project the correction onto the domain of g, and search along it."""

from mpi4py import MPI

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.newton.functional import NotConvex
from app.tnnmg.nonsmooth import Nonsmooth

LONGEST_STEP = 10.0


def project(g: Nonsmooth, free: np.ndarray, y: np.ndarray, d: np.ndarray) -> float:
    """Stop each component of d at the first kink or bound on its way, in place.

    Returns how far this rank could go along the result before passing one.
    """
    return g.kernels(__file__).project(g.nodes, g.pointer, free, y, d)


def search(
    A: BlockMatrix, g: Nonsmooth, y: np.ndarray, residual: np.ndarray, d: np.ndarray, reach: float
) -> None:
    """Move y to the least energy along d and update its residual, in place. Collective."""
    kernels, comm, Ad = g.kernels(__file__), A.pattern.comm, A @ d

    def g_along(t: float) -> np.ndarray:
        values = np.empty(3)
        kernels.along(g.nodes, g.pointer, y, d, t, values)
        return values

    pull, stiffness, blocked, _, g_slope, g_curvature = reduce(
        comm, dot(residual, d), dot(d, Ad), reach <= 1, *g_along(0)
    )
    if stiffness + g_curvature < 0 or not np.isfinite(stiffness):
        raise NotConvex
    descent = pull - g_slope
    if descent <= 0:
        return
    t = descent / max(stiffness + g_curvature, descent / LONGEST_STEP)
    limit = 1.0
    if not blocked and (t > 1 or g.has_groups):
        limit = reduce(comm, min(reach, LONGEST_STEP), op=MPI.MIN)[0]
    t = min(t, limit)

    # Up to the limit, g is linear along d unless it has norms. Those need Newton's method.
    low, high = 0.0, np.inf
    for _ in range(30 if g.has_groups else 0):
        g_change, g_slope, g_curvature = reduce(comm, *g_along(t))
        slope = t * stiffness - pull + g_slope
        is_lower = t * (t * stiffness / 2 - pull) + g_change < 0
        if is_lower and (abs(slope) < 0.05 * descent or (slope < 0 and t == limit)):
            break
        low, high = (t, high) if slope < 0 and is_lower else (low, t)
        newton = min(t - slope / max(stiffness + g_curvature, 1e-300), limit)
        t = newton if low < newton < high else (low + min(high, limit)) / 2
    else:
        t = low if g.has_groups else t

    kernels.advance(g.nodes, g.pointer, d, t, y)
    Ad *= t
    residual -= Ad
