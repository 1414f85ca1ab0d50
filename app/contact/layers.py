"""A side may have several layers, as a stack of plates has. A facet can touch only the nearest."""

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from app.contact.overlap import Overlaps, integrated
from app.contact.surface import Surface

SHADED = 0.01  # of the smaller area; layers side by side may overlap by a sliver
INSIDE = 0.618  # of the way to a cell's centre; no plane of a regular mesh lies there


def in_sight(ours: Surface, theirs: Surface, pairs: Overlaps) -> Overlaps:
    """Without the layers that a nearer one hides."""
    layer, areas = _layers(theirs, pairs), pairs.areas
    sizes = np.bincount(layer, areas)
    distances = abs(np.bincount(layer, areas * _rays(ours, theirs, pairs)[1]) / sizes)
    order = np.lexsort((-areas, layer, distances[layer], pairs.first))
    front = order[pairs.first[order].searchsorted(pairs.first)]  # the nearest layer's largest piece
    behind = np.flatnonzero(layer != layer[front])
    shade = integrated(theirs, theirs, pairs.second[front[behind]], pairs.second[behind]).areas
    is_shaded = shade > SHADED * np.minimum(areas[behind], areas[front[behind]])
    return pairs.only(~np.isin(layer, layer[behind[is_shaded]]))


def back_to_back(ours: Surface, theirs: Surface, pairs: Overlaps, mesh: Mesh) -> np.ndarray | None:
    """A place where their side lies behind ours, but the material does not overlap as in a fit.
    Collective."""
    starts, heights = _rays(ours, theirs, pairs)
    volumes = np.where(-heights > ours.depths[pairs.first], -heights * pairs.areas, 0)
    deepest: tuple = (0.0,)
    if volumes.any():
        k = volumes.argmax()
        own, other = ours.depths[pairs.first[k]], min(theirs.depths[pairs.second[k]], -heights[k])
        ways = np.array([0, -INSIDE * own, heights[k] + INSIDE * other])
        points = starts[k] + ways[:, None] * ours.outward[pairs.first[k]]
        deepest = volumes[k], min(own, other), *points.ravel()
    volume, *place = max(mesh.comm.allgather(deepest))
    if not volume:
        return None
    start, *probes = np.reshape(place[1:], (3, 3))
    counts = mesh.comm.allreduce(_cells_at(mesh, np.array(probes), 1e-4 * place[0]))
    return start if counts.max() < 2 else None


def _layers(theirs: Surface, pairs: Overlaps) -> np.ndarray:
    """A number for each pair. Those of one of our facets share it if theirs are joined."""
    nodes, count = theirs.nodes[pairs.second], len(pairs.first)
    keys = pairs.first[:, None] * (theirs.nodes.max() + 1) + nodes
    joints = count + np.unique(keys.ravel(), return_inverse=True)[1]
    entries = np.ones(nodes.size, bool), (np.arange(count).repeat(nodes.shape[1]), joints)
    graph = coo_array(entries, (joints.max(initial=0) + 1,) * 2)
    return connected_components(graph, directed=False)[1][:count]


def _rays(ours: Surface, theirs: Surface, pairs: Overlaps) -> tuple[np.ndarray, np.ndarray]:
    """Each overlap's centre on our side, and how far theirs is along our normal."""
    origins = ours.points[pairs.first, :1]  # so that a far origin costs no digits
    weights = pairs.own.sum(axis=1), pairs.mixed.sum(axis=1)
    start, end = (
        np.einsum("fi,fic->fc", w / pairs.areas[:, None], x - origins)
        for w, x in zip(
            weights, (ours.points[pairs.first], theirs.points[pairs.second]), strict=True
        )
    )
    return origins[:, 0] + start, np.vecdot(end - start, ours.outward[pairs.first])


def _cells_at(mesh: Mesh, points: np.ndarray, tolerance: float) -> np.ndarray:
    """How many of the owned cells hold each point."""
    dim = mesh.topology.dim
    owned = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    boxes = geometry.compute_collisions_points(geometry.bb_tree(mesh, dim, entities=owned), points)
    which = np.arange(len(points)).repeat(np.diff(boxes.offsets))
    squares = geometry.squared_distance(mesh, dim, boxes.array, points[which])
    return np.bincount(which[squares <= tolerance**2], minlength=len(points))
