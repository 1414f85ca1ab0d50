"""The nodes of one level, whether they belong to a mesh or were chosen by us."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.linear.pattern import Pattern


@dataclass(frozen=True)
class Nodes:
    pattern: Pattern
    locate: Callable[[], np.ndarray]  # the owned nodes' coordinates, which few levels are asked for
