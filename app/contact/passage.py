"""Whether a load step has carried an obstacle through the body.

Contact holds at a step's end alone, and an obstacle that has got behind a node pushes it back out.
"""

from collections.abc import Callable

import numpy as np

BISECTIONS = 20  # the way may be far longer than the obstacle is thick
SUSPECTS = 8  # the nodes whose normals have turned most; each has its own time of passage

type Near = Callable[[float, np.ndarray], tuple[np.ndarray, ...]]


def passes_through(near: Near, first: np.ndarray, last: np.ndarray) -> bool:
    """Whether any straight way between two points crosses the obstacle's core, which for a ball is
    about the inner half. `near` is `Obstacle.near` at a fraction of the step."""
    before, after = near(0.0, first)[1], near(1.0, last)[1]
    cosines, turns = np.vecdot(before, after), after - before
    suspects = [k for k in cosines.argsort()[:SUSPECTS] if cosines[k] < 0]
    return any(_crosses(near, first[[k]], last[[k]], turns[k]) for k in suspects)


def _crosses(near: Near, first: np.ndarray, last: np.ndarray, turn: np.ndarray) -> bool:
    early, late = 0.0, 1.0
    for _ in range(BISECTIONS):
        now = (early + late) / 2
        gap, normal, _ = near(now, deepest := first + now * (last - first))
        early, late = (now, late) if normal[0] @ turn < 0 else (early, now)
    reach = max(-gap[0], 0) * turn / np.linalg.norm(turn)
    ends = near(now, deepest + [-reach, reach])[1]
    return bool(gap[0] < 0 and ends[0] @ ends[1] < 0)
