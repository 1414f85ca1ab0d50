"""The built-in meshes: boxes in one, two and three dimensions."""

from dataclasses import dataclass
from itertools import accumulate, permutations
from numbers import Integral, Real

import numpy as np

from meshes.raw import Group, RawMesh, Tag
from meshes.reference import entity_vertices
from meshes.runtime.errors import InputError

CELL_TYPES = {1: ["interval"], 2: ["triangle", "quadrilateral"], 3: ["hexahedron", "tetrahedron"]}


@dataclass(frozen=True)
class Grid:
    """The box between two corners, cut into `divisions` cells a side (or along each axis).

    Its sides are tagged xmin, xmax, ymin, ... and 1, 2, 3, ...
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    divisions: int | tuple[int, ...] = 1
    cell: str | None = None

    def __post_init__(self) -> None:
        for corner in (self.lower, self.upper):
            is_list = isinstance(corner, tuple | list | np.ndarray) and np.ndim(corner) == 1
            if not is_list or not all(isinstance(x, Real) for x in corner):
                raise InputError(f"a Grid's corner is a tuple of coordinates, not {corner!r}")
        dim = len(self.lower)
        if dim not in CELL_TYPES or len(self.upper) != dim:
            raise InputError("a Grid needs two corners with 1, 2 or 3 coordinates each")
        if not all(-np.inf < a < b < np.inf for a, b in zip(self.lower, self.upper, strict=True)):
            raise InputError(f"the Grid from {self.lower} to {self.upper} is not a finite box")
        if len(self.counts) != dim or not all(
            isinstance(n, Integral) and n > 0 for n in self.counts
        ):
            raise InputError(f"divisions must be positive whole numbers, not {self.divisions}")
        if self.cell_type not in CELL_TYPES[dim]:
            choices = " or ".join(CELL_TYPES[dim])
            raise InputError(f"a {dim}D mesh has {choices} cells, not {self.cell}")

    @property
    def cell_type(self) -> str:
        return self.cell or CELL_TYPES[len(self.lower)][0]

    @property
    def counts(self) -> tuple[int, ...]:
        if isinstance(self.divisions, tuple | list):
            return tuple(self.divisions)
        return (self.divisions,) * len(self.lower)

    @property
    def tags(self) -> list[Tag]:
        dim = len(self.lower)
        names = (axis + end for axis in "xyz"[:dim] for end in ("min", "max"))
        return [Tag(dim - 1, name, number) for number, name in enumerate(names, 1)]

    def cells_of_a_box(self) -> np.ndarray:
        """The corners of each cell of one box, numbered by their coordinates in binary."""
        dim = len(self.lower)
        if self.cell_type in ("triangle", "tetrahedron"):  # Kuhn's simplices
            paths = permutations(1 << axis for axis in range(dim))
            return np.array([[0, *accumulate(path)] for path in paths])
        return np.arange(2**dim)[None]

    def raw(self) -> RawMesh:
        dim, counts = len(self.lower), np.array(self.counts)
        index = np.indices(counts + 1).reshape(dim, -1).T
        lines = map(np.linspace, self.lower, self.upper, counts + 1)
        points = np.column_stack([line[i] for line, i in zip(lines, index.T, strict=True)])
        corners = np.arange(2**dim) >> np.arange(dim)[:, None] & 1
        steps = np.ravel_multi_index(tuple(corners), tuple(counts + 1))[self.cells_of_a_box()]
        origins = np.flatnonzero((index < counts).all(axis=1))
        cells = (origins[:, None, None] + steps).reshape(-1, steps.shape[1])

        facets = entity_vertices(self.cell_type)[dim - 1]
        sides = (index[:, axis] == end for axis in range(dim) for end in (0, counts[axis]))
        groups = [
            Group(tag, *np.nonzero(on_side[cells][:, facets].all(axis=2)))
            for tag, on_side in zip(self.tags, sides, strict=True)
        ]
        return RawMesh(self.cell_type, points, cells, groups)


UNIT_GRIDS = {
    "interval": Grid((0.0,), (1.0,)),
    "square": Grid((0.0, 0.0), (1.0, 1.0)),
    "cube": Grid((0.0, 0.0, 0.0), (1.0, 1.0, 1.0)),
}
