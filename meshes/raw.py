"""A whole mesh as plain arrays, before it is distributed."""

import hashlib
from dataclasses import astuple, dataclass, field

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

    def digest(self) -> str:
        """It differs between any two meshes, tags included."""
        digest = hashlib.sha256(repr([astuple(group.tag) for group in self.groups]).encode())
        members = (array for group in self.groups for array in (group.cells, group.local))
        for array in (
            self.points.astype("<f8"),
            *(a.astype("<i8") for a in (self.cells, *members)),
        ):
            digest.update(array.tobytes())
        return digest.hexdigest()
