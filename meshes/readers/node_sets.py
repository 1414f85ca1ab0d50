"""From sets of nodes to entities that cover them, so that refinement can hand the sets down."""

from functools import cached_property

import numpy as np

from meshes.raw import Group, RawMesh, Tag
from meshes.readers.arrays import distinct, ranges
from meshes.readers.contents import DIMENSIONS
from meshes.readers.entities import entities_within, group_of, occurs_once


class NodeSets:
    """The work for a set is that for the cells around it, however large the mesh."""

    def __init__(self, mesh: RawMesh, vertex_of_node: np.ndarray) -> None:
        self._mesh, self._vertex_of_node = mesh, vertex_of_node
        self._in_set, self._uncovered = np.zeros((2, len(mesh.points)), bool)  # False between sets

    def groups(self, name: str, nodes: np.ndarray) -> list[Group]:
        """Boundary facets come first. Others are taken only for vertices that are not yet covered,
        or the set of all boundary vertices would swallow the cells in the domain's corners."""
        mesh, in_set, uncovered = self._mesh, self._in_set, self._uncovered
        vertices = self._vertex_of_node[nodes]
        vertices = vertices[vertices >= 0]
        if len(vertices) == 0:
            return []
        in_set[vertices] = uncovered[vertices] = True
        cell_dim = DIMENSIONS[mesh.cell_type]

        facets, facet_vertices = entities_within(mesh, cell_dim - 1, in_set, self._around(vertices))
        on_boundary = occurs_once(facet_vertices)
        uncovered[facet_vertices[on_boundary]] = False

        chosen = {cell_dim - 1: [facets[on_boundary]]}
        for dim in range(cell_dim, -1, -1):
            if len(left := vertices[uncovered[vertices]]) == 0:
                break
            incidences, entity_vertices = entities_within(mesh, dim, in_set, self._around(left))
            needed = uncovered[entity_vertices].any(axis=1)
            chosen.setdefault(dim, []).append(incidences[needed])
            uncovered[entity_vertices[needed]] = False
        in_set[vertices] = False
        found = {dim: np.concatenate(parts) for dim, parts in chosen.items()}
        return [group_of(mesh, Tag(dim, name), each) for dim, each in found.items() if len(each)]

    def _around(self, vertices: np.ndarray) -> np.ndarray:
        cells, starts, counts = self._cells_by_vertex
        return distinct(cells[ranges(starts[vertices], counts[vertices])])

    @cached_property
    def _cells_by_vertex(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells = self._mesh.cells
        pairs = np.sort(cells * len(cells) + np.arange(len(cells))[:, None], axis=None)
        counts = np.bincount(cells.ravel())
        return pairs % len(cells), counts.cumsum() - counts, counts
