"""Helps TNNMG when the edge of an active set has far to go, as after a long load step.

A correction may freeze whole regions at once, but only the smoother frees nodes, by a few layers.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from math import inf

import numpy as np

from app.linear.parallel import dot, reduce
from app.multigrid.adaptive import AdaptiveMultigrid
from app.newton.functional import InnerIterate, NotConvex

CRAWLING = 0.4  # the ratio of two corrections, above which the freeing of nodes holds TNNMG back
PATIENCE, GROWTH = 2, 3  # such iterations before a restart, which costs about as many; and later

type Restart = Callable[[InnerIterate], Iterator[InnerIterate]]


def with_restarts(
    iterates: Iterator[InnerIterate], cycle: AdaptiveMultigrid, restart: Restart
) -> Iterator[InnerIterate]:
    """The same sequence, until one that restarts from its iterate is the better. Collective."""
    comm, crawls, patience = cycle.matrix.pattern.comm, 0, PATIENCE
    last, was_free = inf, np.ones((1, 1), bool)
    while True:
        yield (iterate := next(iterates))
        is_free = cycle.multigrid.levels[0].free
        if iterate.correction_norm > CRAWLING * last:
            crawls += reduce(comm, (is_free & ~was_free).any())[0] > 0
        last, was_free = iterate.correction_norm, is_free
        if crawls < patience:
            continue
        crawls, patience, first = 0, GROWTH * patience, None
        with suppress(NotConvex):  # in directions that the bounds may forbid
            first = next(others := restart(iterate))
        if first is not None and first.model < iterate.model:
            way, rise = first.y - iterate.y, iterate.residual - first.residual
            if reduce(comm, dot(way, rise))[0] > 0:  # so there is no barrier between the two
                iterates, last = others, inf
                yield first
