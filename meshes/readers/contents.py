"""What a file holds, in terms common to all formats, before it is checked and made a mesh."""

from dataclasses import dataclass, field

import numpy as np

from meshes.errors import InputError
from meshes.raw import Tag

DIMENSIONS = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "polygon": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
    "polyhedron": 3,
}

# Every format lists the corners first and goes around a quadrilateral; Basix zigzags across it.
BASIX_CORNERS = {
    "point": [0],
    "interval": [0, 1],
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}


@dataclass
class Elements:
    """Elements of one shape and order."""

    shape: str
    nodes: np.ndarray  # int64, (elements, nodes per element): rows of the file's points

    @property
    def dim(self) -> int:
        return DIMENSIONS[self.shape]

    @property
    def corners(self) -> np.ndarray:
        """The nodes at the corners, in Basix's order."""
        order = BASIX_CORNERS[self.shape]
        if self.nodes.shape[1] < len(order):
            raise InputError(f"a {self.shape} is given by only {self.nodes.shape[1]} nodes")
        return self.nodes[:, order]

    def subset(self, rows: np.ndarray) -> "Elements":
        return Elements(self.shape, self.nodes[rows])

    def check_nodes(self, node_count: int) -> None:
        unknown = self.nodes[(self.nodes < 0) | (self.nodes >= node_count)]
        if len(unknown):
            raise InputError(
                f"an element refers to node {unknown[0]} (counting from 0), "
                f"but the mesh has {node_count} nodes"
            )


type Tagged = list[tuple[Tag, Elements]]  # a tag may come several times


@dataclass
class Contents:
    points: np.ndarray  # float64, (nodes, 1 to 3); no rows in a file of tags alone
    elements: list[Elements]  # of all dimensions; an element may come several times
    tagged: Tagged = field(default_factory=list)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def describe(tag: Tag) -> str:
    """A tag as messages name it."""
    return f"tag {tag.number}" if tag.name is None else f"tag '{tag.name}'"
