"""A normal may meet the other side several times, as in a stack of plates or a thread. Of these
layers, a facet is paired with the one that it has entered, or else with the next one ahead."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np
from dolfinx import geometry
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from app.assembly.space import NodalSpace
from app.contact.overlap import Pieces, surveyed
from app.contact.sight import in_line
from app.contact.surface import Surface, normals_at_centres
from meshes.reference import entity_vertices

LEVEL = 0.01  # of a facet's radius; a smaller difference of heights is no step
SHADED = 0.01  # of the smaller area; layers side by side may overlap by a sliver
INSIDE = 0.382  # of the way to a cell's centre; no plane of a regular mesh lies there
DEEPEST = 3  # the layers behind a facet that it may have entered


def partners(
    ours: Surface, theirs: Surface, space: NodalSpace, x: np.ndarray, bodies: np.ndarray
) -> Pieces:
    """The pieces that can touch. The arrays have all nodes, with the ghosts. Collective."""
    pieces = Pieces.joined([surveyed(ours, theirs, *pairs) for pairs in in_line(ours, theirs)])
    layer = _layers(theirs, pieces)
    order = np.lexsort((-pieces.areas, layer))
    chiefs = pieces.only(order[np.diff(layer[order], prepend=-1) > 0])  # each layer's largest
    cells_at = partial(_cells_at, space, ours.cell, x, bodies)
    is_real = ~_is_back_to_back(ours, theirs, chiefs, space.comm, cells_at)
    is_ahead = chiefs.heights > LEVEL * ours.radii[chiefs.first]
    order = np.lexsort((abs(chiefs.heights), is_ahead, ~is_real, chiefs.first))
    front = order[chiefs.first[order].searchsorted(chiefs.first)]
    is_kept = is_real & _is_beside(ours, theirs, pieces, layer, chiefs, front)
    return pieces.only(is_kept[layer])


def is_foremost(ours: Surface, low: np.ndarray, high: np.ndarray, space: NodalSpace) -> np.ndarray:
    """(facets, their nodes): False where the node has a much nearer partner on another facet, as at
    a step or a corner. It must keep to that one, unless the facet would lose all. The arrays
    bound each facet's heights. Collective."""
    highest = np.where(np.isfinite(low), high, np.inf)[:, None]
    nearest = ours.at_nodes(space, highest, MPI.MIN)[ours.nodes]
    is_near = (low - LEVEL * ours.radii)[:, None] <= 2 * nearest.clip(0)
    return is_near | ~is_near.any(axis=1, keepdims=True)


def _layers(theirs: Surface, pieces: Pieces) -> np.ndarray:
    """A number for each piece. Those of one of our facets share it if theirs are joined."""
    nodes, count = theirs.nodes[pieces.second], len(pieces.first)
    keys = pieces.first[:, None] * (theirs.nodes.max() + 1) + nodes
    joints = count + np.unique(keys.ravel(), return_inverse=True)[1]
    entries = np.ones(nodes.size, bool), (np.arange(count).repeat(nodes.shape[1]), joints)
    graph = coo_array(entries, (joints.max(initial=0) + 1,) * 2)
    return connected_components(graph, directed=False)[1][:count]


def _is_beside(
    ours: Surface,
    theirs: Surface,
    pieces: Pieces,
    layer: np.ndarray,
    chiefs: Pieces,
    front: np.ndarray,
) -> np.ndarray:
    """Whether each layer is its facet's `front` one, or level with that and not hidden by it."""
    low, high = pieces.ranges(layer, len(front))
    step = np.maximum(low - high[front], low[front] - high)
    is_level = step <= LEVEL * ours.radii[chiefs.first]
    others = np.flatnonzero(is_level[layer] & (front[layer] != layer))
    fronts = front[layer[others]]
    shade = surveyed(theirs, theirs, chiefs.second[fronts], pieces.second[others], all_pairs=True)
    is_shaded = shade.areas > SHADED * np.minimum(pieces.areas[others], chiefs.areas[fronts])
    is_level[layer[others[is_shaded]]] = False
    return is_level


def _is_back_to_back(
    ours: Surface,
    theirs: Surface,
    pieces: Pieces,
    comm: MPI.Comm,
    cells_at: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Whether their facet lies behind ours, although the material does not overlap as in a fit."""
    is_behind = -pieces.heights > ours.depths[pieces.first]
    if not comm.allreduce(is_behind.any(), MPI.LOR):
        return is_behind
    order = np.flatnonzero(is_behind)
    order = order[np.lexsort((-pieces.heights[order], pieces.first[order]))]
    ranks = np.arange(len(order)) - pieces.first[order].searchsorted(pieces.first[order])
    deep = pieces.only(probed := order[ranks < DEEPEST])
    own, other = ours.depths[deep.first], theirs.depths[deep.second]
    start, way = deep.centres, deep.heights[:, None] * ours.outward[deep.first]
    into_ours = ours.cores[deep.first] - start
    into_theirs = (theirs.cores[deep.second] - start - way) * (own / other).clip(max=1)[:, None]
    ways = INSIDE * into_ours, INSIDE * way, way + INSIDE * into_theirs
    probes = start[:, None] + np.stack(ways, axis=1)
    pair = np.c_[ours.bodies[deep.first], theirs.bodies[deep.second]]
    counts = cells_at(np.c_[probes.reshape(-1, 3), pair[:, [1, 1, 0]].ravel()]).reshape(-1, 3)
    # A thin part may lie wholly within the other.
    is_fit = np.where(pair[:, 0] == pair[:, 1], counts.min(axis=1) > 1, counts[:, ::2].any(axis=1))
    is_behind[probed[is_fit]] = False
    return is_behind


def _cells_at(
    space: NodalSpace, facet: str, x: np.ndarray, bodies: np.ndarray, queries: np.ndarray
) -> np.ndarray:
    """For rows of a point and a body: how many of that body's straightened cells hold the point."""
    mesh, dim, parts = space.mesh, space.mesh.topology.dim, space.comm.allgather(queries)
    points, body = (rows := np.concatenate(parts))[:, :3].copy(), rows[:, 3]
    owned = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    boxes = geometry.compute_collisions_points(geometry.bb_tree(mesh, dim, entities=owned), points)
    row, nodes = np.arange(len(rows)).repeat(np.diff(boxes.offsets)), space.cell_nodes[boxes.array]
    is_sought = bodies[nodes[:, 0]] == body[row]
    # DOLFINx's own test has an absolute tolerance, and fails on tiny cells.
    sides = np.array(entity_vertices(mesh.topology.cell_name())[-2])
    row, corners = row[is_sought], x[nodes[is_sought, : sides.max() + 1]]
    for side in sides:
        normals = normals_at_centres(facet, 1, corners[:, side])
        centres = corners[:, side].mean(axis=1)
        inward = np.vecdot(normals, corners.mean(axis=1) - centres)
        is_within = inward * np.vecdot(normals, points[row] - centres) > 0
        row, corners = row[is_within], corners[is_within]
    counts = space.comm.allreduce(np.bincount(row, minlength=len(rows)))
    return counts[sum(map(len, parts[: space.comm.rank])) :][: len(queries)]
