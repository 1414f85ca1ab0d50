"""Whether a load step has carried an obstacle through the body.

Contact holds at a step's end alone, and an obstacle that has got behind a node pushes it back out.
"""

import numpy as np

from app.contact.obstacle import Obstacle

BISECTIONS = 20  # the way may be far longer than the obstacle is thick


def passes_through(obstacle: Obstacle, first: np.ndarray, last: np.ndarray) -> bool:
    """Whether any straight way between two points crosses the obstacle's core, which for a ball is
    the inner half. A node that slides along it, however far, only grazes it."""

    def normal(points: np.ndarray) -> np.ndarray:
        return obstacle.near(points)[1]

    is_reversed = np.vecdot(normal(first), normal(last)) < 0
    if not is_reversed.any():
        return False
    first, last = first[is_reversed], last[is_reversed]
    along = (last - first) / np.linalg.norm(last - first, axis=1, keepdims=True)
    for _ in range(BISECTIONS):
        deepest = (first + last) / 2
        is_before = np.vecdot(normal(deepest), along)[:, None] < 0
        first, last = np.where(is_before, deepest, first), np.where(is_before, last, deepest)
    reach = along * np.maximum(-obstacle.near(deepest)[0], 0)[:, None]
    return bool((np.vecdot(normal(deepest - reach), normal(deepest + reach)) < 0).any())
