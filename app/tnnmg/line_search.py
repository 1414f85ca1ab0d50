"""Steps 4 and 5: project the correction onto the domain of g, and search along it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import isfinite
from operator import attrgetter

from mpi4py import MPI

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.multigrid.pause import Pause
from app.newton.functional import NotConvex
from app.tnnmg.correction import Move
from app.tnnmg.nonsmooth import Nonsmooth

LONGEST_STEP = 10.0
DENTED = 0.5  # a shorter step shows that clipping costs much energy, as in a stiff body
SPOILT = 0.01  # a step this short shows that the projection has ruined the direction
WORTH_PINNING = 1.5  # the factor by which more pins must raise the gain, for still more to follow
MOST_PINNINGS = 10

type Mend = Callable[[Move, np.ndarray], np.ndarray]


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
    mend: Mend,
    pinning: Pause | None = None,
) -> None:
    """Move y to the least energy along the projected d, and update its residual. Collective.

    `mend` gives a better direction, from a projected one and the components that were clipped.
    If it is exact, then `pinning` spaces out the tries of `_pinned`.
    """
    along, better = partial(_along, A, g, free, y, residual), partial(max, key=attrgetter("gain"))
    ray = best = along(d.copy())
    is_spoilt = ray.is_clipped and ray.t < SPOILT
    if ray.is_clipped and ray.t < DENTED and not is_spoilt:
        best = better(best, along(mend(Move(ray.d, ray.image), ray.d != d)))
    # A free body on its way to an obstacle gets a huge correction, which clipping deforms.
    for scale in 0.1 ** np.arange(1, 16) if is_spoilt else []:
        best = better(best, shorter := along(scale * d))
        if not shorter.is_clipped or shorter.t > 0.5:
            break
    if is_spoilt and pinning and not pinning.goes_on():
        pinned = better(_pinned(A, along, mend, d, ray))
        pinning.begin(has_found=pinned.gain > best.gain)
        best = better(best, pinned)
    g.kernels(__file__).advance(g.nodes, g.pointer, best.d, best.t, y)
    best.image *= best.t
    residual -= best.image


def _pinned(
    A: BlockMatrix, along: Callable[[np.ndarray], Ray], mend: Mend, d: np.ndarray, ray: Ray
) -> Iterator[Ray]:
    """A slender body passes an obstacle with many nodes, but will rest on few. So only those that
    pass furthest among their neighbours are held, and the others follow; and so on."""
    is_held = np.zeros(d.shape, bool)
    for _ in range(MOST_PINNINGS):
        excess = abs(d - ray.d)
        is_peak = (excess > 0) & (excess >= A.pattern.largest_around(excess.max(axis=1))[:, None])
        is_held |= is_peak
        d = np.where(is_peak, ray.d, d)
        d, gain = mend(Move(d, A @ d), is_held), ray.gain
        yield (ray := along(d.copy()))
        if not ray.is_clipped or ray.t > DENTED or ray.gain <= WORTH_PINNING * gain:
            return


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
