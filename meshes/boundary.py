"""Finds the boundary of a mesh. DOLFINx would first number all facets, which takes ten times as
long, and on intervals it takes a point between two ranks for part of the boundary."""

from functools import reduce
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from meshes.reference import entity_vertices
from meshes.runtime.exchange import Route

_known: WeakKeyDictionary[Mesh, np.ndarray] = WeakKeyDictionary()


def outer_facets(mesh: Mesh) -> np.ndarray:
    """The facets that belong to one cell only, as rows (owned cell, local facet). Collective."""
    if mesh not in _known:
        topology, dim = mesh.topology, mesh.topology.dim
        entities = entity_vertices(topology.cell_name())
        facets, vertex_map = np.array(entities[dim - 1]), topology.index_map(0)
        cells = topology.connectivity(dim, 0).array.reshape(-1, len(entities[0]))
        cells = cells[: topology.index_map(dim).size_local]
        found = _candidates(cells, facets, vertex_map.size_local + vertex_map.num_ghosts)
        vertices = cells[found[:, :1], facets[found[:, 1]]]
        numbers = vertex_map.local_to_global(vertices.ravel()).reshape(vertices.shape)
        _known[mesh] = found[_is_single(mesh.comm, np.sort(numbers, axis=1))]
    return _known[mesh]


def _candidates(cells: np.ndarray, facets: np.ndarray, vertex_count: int) -> np.ndarray:
    """Few facets, among them all that this rank has only once.

    Each facet of each cell toggles a random 64-bit mark at its vertices. The marks of two cells'
    common facet cancel, so only the vertices of the other facets stay marked.
    """
    labels = np.random.default_rng(0).integers(2**64, size=vertex_count, dtype=np.uint64) | 1
    marks = np.zeros(vertex_count, np.uint64)
    for block in np.array_split(cells, len(cells) // 2**13 + 1):  # that fit the processor's cache
        corners = block.T.astype(np.intp, order="C")
        at_corners = labels[corners]
        of_facets = [reduce(np.multiply, (at_corners[c] for c in facet)) for facet in facets]
        for c, vertices in enumerate(corners):
            around = (of_facets[f] for f in np.nonzero(facets == c)[0])
            np.bitwise_xor.at(marks, vertices, reduce(np.bitwise_xor, around))
    is_marked = (marks != 0)[cells]
    near = np.flatnonzero(reduce(np.logical_or, is_marked.T))
    which, local = np.nonzero(is_marked[near][:, facets].all(axis=2))
    return np.column_stack([near[which], local]).astype(np.int32)


def _is_single(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """Whether each row occurs once among those of all ranks. Collective."""
    route = Route(comm, rows[:, 0] % comm.size)
    arrived = route.send(rows)
    order = np.lexsort(arrived.T)
    is_repeat = (arrived[order[1:]] == arrived[order[:-1]]).all(axis=1)
    is_single = np.ones(len(arrived), bool)
    is_single[order[1:][is_repeat]] = is_single[order[:-1][is_repeat]] = False
    return route.reply(is_single)
