"""Steps 4 and 5: project the correction onto the domain of g, and search along it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite

from mpi4py import MPI

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.newton.functional import NotConvex
from app.tnnmg.correction import Move
from app.tnnmg.nonsmooth import Nonsmooth

LONGEST_STEP = 10.0
DENTED = 0.5  # a shorter step shows that clipping costs much energy, as in a stiff body
SPOILT = 0.01  # a step this short shows that the projection has ruined the direction


@dataclass
class Ray:
    """The best point y + t·d along a projected direction."""

    d: np.ndarray
    image: np.ndarray  # A d
    is_clipped: bool
    t: float = 0.0
    gain: float = 0.0


def project(g: Nonsmooth, free: np.ndarray, y: np.ndarray, d: np.ndarray) -> float:
    """Stop each component of d at the first kink or bound on its way, in place.

    Returns how far this rank could go along the result before passing one.
    """
    return g.kernels(__file__).project(g.nodes, g.pointer, free, y, d)


def search(
    A: BlockMatrix,
    g: Nonsmooth,
    free: np.ndarray,
    y: np.ndarray,
    residual: np.ndarray,
    d: np.ndarray,
    mend: Callable[[Move, np.ndarray], np.ndarray],
) -> None:
    """Move y to the least energy along the projected d, and update its residual. Collective.

    `mend` gives a better direction, from a projected one and the components that were clipped.
    """
    ray = best = _along(A, g, free, y, residual, d.copy())
    is_spoilt = ray.is_clipped and ray.t < SPOILT
    if ray.is_clipped and ray.t < DENTED and not is_spoilt:
        mended = _along(A, g, free, y, residual, mend(Move(ray.d, ray.image), ray.d != d))
        best = max(best, mended, key=lambda candidate: candidate.gain)
    # A free body on its way to an obstacle gets a huge correction, which clipping deforms.
    for scale in 0.1 ** np.arange(1, 16) if is_spoilt else []:
        ray = _along(A, g, free, y, residual, scale * d)
        best = max(best, ray, key=lambda candidate: candidate.gain)
        if not ray.is_clipped or ray.t > 0.5:
            break
    g.kernels(__file__).advance(g.nodes, g.pointer, best.d, best.t, y)
    best.image *= best.t
    residual -= best.image


def _along(
    A: BlockMatrix,
    g: Nonsmooth,
    free: np.ndarray,
    y: np.ndarray,
    residual: np.ndarray,
    d: np.ndarray,
) -> Ray:
    comm, reach = A.pattern.comm, project(g, free, y, d)
    image = A @ d

    def g_along(t: float) -> list[float]:
        values = np.empty(3)
        g.kernels(__file__).along(g.nodes, g.pointer, y, d, t, values)
        return values.tolist()

    pull, stiffness, is_clipped, _, g_slope, g_curvature = reduce(
        comm, dot(residual, d), dot(d, image), reach <= 1, *g_along(0)
    )
    if stiffness + g_curvature < 0 or not isfinite(stiffness):
        raise NotConvex
    ray, descent = Ray(d, image, bool(is_clipped)), pull - g_slope
    if descent <= 0:
        return ray
    t = 1 / max((stiffness + g_curvature) / descent, 1 / LONGEST_STEP)  # descent may be 5e-324
    limit = 1.0
    if not is_clipped and (t > 1 or g.has_groups):
        limit = reduce(comm, min(reach, LONGEST_STEP), op=MPI.MIN)[0]
    t = min(t, limit)
    if not g.has_groups:  # then g is linear up to the limit
        ray.t, ray.gain = t, t * (descent - t * stiffness / 2)
        return ray

    low, high = 0.0, np.inf
    for _ in range(30):  # Newton's method, kept inside a bracket
        g_change, g_slope, g_curvature = reduce(comm, *g_along(t))
        slope, gain = t * stiffness - pull + g_slope, t * (pull - t * stiffness / 2) - g_change
        if gain > ray.gain:
            ray.t, ray.gain = t, gain
        if abs(slope) < 0.05 * descent or (slope < 0 and t == limit):
            break
        low, high = (t, high) if slope < 0 else (low, t)
        newton = min(t - slope / max(stiffness + g_curvature, 1e-300), limit)
        t = newton if low < newton < high else (low + min(high, limit)) / 2
    return ray
