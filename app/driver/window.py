"""Finds the few nodes that hold most of a residual, and poses the problem there."""

from contextlib import ExitStack

from mpi4py import MPI

import numpy as np

from app.assembly.excerpt import Excerpt
from app.discrete.local import LocalProblem
from app.energy.groundwork import Groundwork
from app.energy.operators import Operators
from app.energy.point import NodalPoint
from app.linear.parallel import reduce
from app.linear.pattern import Pattern
from app.multigrid.hierarchy import DIRECT_LIMIT

PEAK = 0.02  # of the most that a node would gain alone; the window grows around all that gain more
LOCAL = 0.5  # of all nodes' gains; if those have less, the model has failed everywhere


def window_of(point: NodalPoint) -> np.ndarray | None:
    """The owned nodes that are in it, or None if there is none. Collective."""
    space, gains = point.operators.problem.space, point.operators.jacobi_gains(point.residual())
    (largest,) = reduce(space.comm, gains.max(initial=0), op=MPI.MAX)
    is_peak = gains > PEAK * largest
    own, total = reduce(space.comm, gains.sum(where=is_peak), gains.sum())
    most = DIRECT_LIMIT // space.block_size
    return _grown(space.pattern, is_peak, most) if own > LOCAL * total else None


def local_point(point: NodalPoint, excerpt: Excerpt, cleanup: ExitStack) -> NodalPoint:
    """The same x, as a point of F on the excerpt. Collective."""
    problem = LocalProblem(point.operators.problem, excerpt, point.x)
    groundwork = Groundwork(problem, [])
    cleanup.callback(groundwork.destroy)
    operators = Operators(problem, groundwork, point.operators.sweeps)
    cleanup.callback(operators.destroy)
    return NodalPoint(operators, problem.initial_guess)


def _grown(pattern: Pattern, is_inside: np.ndarray, most: int) -> np.ndarray | None:
    """By whole layers, while it and its neighbours are no more than so many nodes."""
    window, before = None, 0.0
    while True:
        wider = pattern.widened(is_inside)
        (count,) = reduce(pattern.comm, np.count_nonzero(wider))
        if not before < count <= most:
            return window
        window, is_inside, before = is_inside, wider, count
