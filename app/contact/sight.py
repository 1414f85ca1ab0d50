"""Which facets of one surface lie in line with those of another, by a tree of bounding balls."""

from collections.abc import Iterator

import numpy as np

from app.contact.surface import Surface
from app.linear.numbering import distinct

FACING = 0.3  # the cosine between two facets; beyond it, small sliding cannot bring them together
BATCH = 1024  # of our facets


def in_line(ours: Surface, theirs: Surface) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the pairs that face each other, and may overlap as seen along our normal."""
    order, balls = _tree(theirs.centres, theirs.radii)
    for start in range(0, max(len(ours.nodes), 1), BATCH):
        first = np.arange(start, min(start + BATCH, len(ours.nodes)))
        ball: np.ndarray = np.zeros_like(first)
        for depth, (centres, radii) in enumerate(balls):
            if depth:
                first, ball = first.repeat(2), (2 * ball[:, None] + [0, 1]).ravel()
            aside = np.cross(centres[ball] - ours.centres[first], ours.outward[first])
            is_met = np.vecdot(aside, aside) <= (radii[ball] + ours.radii[first]) ** 2
            first, ball = first[is_met], ball[is_met]
        second = order[ball]
        is_facing = np.vecdot(ours.outward[first], theirs.outward[second]) < -FACING
        keys = first[is_facing] * len(order) + second[is_facing]
        yield np.divmod(distinct(keys), len(order))


def _tree(centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, list[tuple]]:
    """The leaves, of which some are repeated to make a power of two, and each depth's centres and
    radii. Ball k holds the balls 2k and 2k + 1 of the next depth."""
    depths = (len(radii) - 1).bit_length()
    order, balls = np.resize(np.arange(len(radii)), 2**depths), []
    for depth in range(depths + 1):
        order = order.reshape(2**depth, -1)
        points = centres[order]
        low, high = points.min(axis=1), points.max(axis=1)
        offsets = points - (middles := (low + high) / 2)[:, None]
        reach = np.sqrt(np.vecdot(offsets, offsets)) + radii[order]
        balls.append((middles, reach.max(axis=1)))
        along = points[np.arange(2**depth), :, (high - low).argmax(axis=1)]
        order = np.take_along_axis(order, along.argsort(axis=1, kind="stable"), axis=1)
    return order.ravel(), balls
