"""Finds vertices, edges, facets and cells of a mesh from the vertices that they join.

An incidence is an entity as seen from one cell: `cell * entities per cell + local number`.
"""

from functools import cache, reduce

import basix
import numpy as np

from meshes.raw import Group, RawMesh, Tag
from meshes.readers.arrays import batches, distinct


@cache
def reference_entities(cell_type: str, dim: int) -> np.ndarray:
    """The corners of each of the reference cell's entities."""
    return np.array(basix.topology(basix.CellType[cell_type])[dim])


def vertex_set_keys(rows: np.ndarray) -> np.ndarray:
    """An integer for each row, equal for rows that hold the same non-negative numbers."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def fingerprints(cells: np.ndarray, entities: np.ndarray) -> np.ndarray:
    """For each incidence a number that is equal for equal entities, and hardly ever for others."""
    codes = np.random.default_rng(0).integers(2**64, size=cells.max() + 1, dtype=np.uint64)
    sums = np.empty((len(cells), len(entities)), np.uint64)
    for rows in batches(len(cells)):
        corners = codes.take(cells[rows])
        for k, entity in enumerate(entities):
            sums[rows, k] = reduce(np.add, (corners[:, corner] for corner in entity))
    return sums.ravel()


def first_of_each_kind(cells: np.ndarray) -> np.ndarray:
    """For each cell the first one with the same vertices, which as a rule is itself."""
    keys = fingerprints(cells, np.arange(cells.shape[1])[None])
    keys.sort()
    if (keys[1:] != keys[:-1]).all():
        return np.arange(len(cells))
    _, first, kind = np.unique(vertex_set_keys(cells), return_index=True, return_inverse=True)
    return first[kind]


def occurs_once(entities: np.ndarray) -> np.ndarray:
    """Which rows of vertices are unlike all others. Among facets, those are on the boundary."""
    _, kind, counts = np.unique(vertex_set_keys(entities), return_inverse=True, return_counts=True)
    return counts[kind] == 1


def entities_within(
    mesh: RawMesh, dim: int, in_set: np.ndarray, near: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The incidences, and their vertices, of the entities whose vertices are all in a set.

    `near` are the cells to look at, if not all.
    """
    reference = reference_entities(mesh.cell_type, dim)
    if near is None:
        counts = reduce(np.add, in_set.view(np.uint8).take(mesh.cells).T)
        near = np.flatnonzero(counts >= reference.shape[1])
    rows, local = np.nonzero(in_set[mesh.cells[near]][:, reference].all(axis=2))
    cells = near[rows]
    return cells * len(reference) + local, mesh.cells[cells[:, None], reference[local]]


def group_of(mesh: RawMesh, tag: Tag, incidences: np.ndarray) -> Group:
    per_cell = len(reference_entities(mesh.cell_type, tag.dim))
    if per_cell == 1:
        cells = distinct(incidences)
        return Group(tag, cells, np.zeros(len(cells), np.int64))
    return Group(tag, *np.divmod(distinct(incidences), per_cell))


def vertices_of(mesh: RawMesh, group: Group) -> np.ndarray:
    """A row for each entry of the group."""
    corners = reference_entities(mesh.cell_type, group.tag.dim)[group.local]
    return mesh.cells[group.cells[:, None], corners]
