"""A whole mesh as plain arrays, before it is distributed."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Tag:
    """The label of a group of entities of one dimension. It has a name, a number or both."""

    dim: int
    name: str | None = None
    number: int | None = None


@dataclass
class Group:
    """Tagged entities, each listed once for every cell that it belongs to.

    Entry k is entity `local[k]` of dimension `tag.dim`, in Basix's numbering, of cell `cells[k]`.
    For a group of cells, `local` is zero.
    """

    tag: Tag
    cells: np.ndarray
    local: np.ndarray


@dataclass
class RawMesh:
    """Degree-1 cells of one type, with their vertices in Basix's order and no unused points."""

    cell_type: str
    points: np.ndarray  # float64, (points, geometric dimension)
    cells: np.ndarray  # int64, (cells, vertices per cell)
    groups: list[Group] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)  # what the user should know about the reading
