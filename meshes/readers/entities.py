"""Finds vertices, edges, facets and cells of a mesh from the vertices that they join.

An incidence is an entity as seen from one cell: `cell * entities per cell + local number`.
"""

import basix
import numpy as np

from meshes.errors import InputError
from meshes.raw import Group, RawMesh, Tag
from meshes.readers.contents import DIMENSIONS, Elements, Tagged, describe
from meshes.readers.geometry import place


def vertex_set_keys(rows: np.ndarray) -> np.ndarray:
    """An integer for each row, equal for rows that hold the same non-negative numbers."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def groups_of_elements(mesh: RawMesh, tagged: Tagged, vertex_of_node: np.ndarray) -> list[Group]:
    """The groups of tagged elements. `vertex_of_node` is -1 for nodes that are no vertices."""
    by_shape: dict[str, Tagged] = {}
    for tag, elements in tagged:
        elements.check_nodes(len(vertex_of_node))
        if len(elements.nodes):
            by_shape.setdefault(elements.shape, []).append((tag, elements))
    groups = []
    for same_shape in by_shape.values():
        groups += _groups_of_one_shape(mesh, same_shape, vertex_of_node)
    return groups


def _groups_of_one_shape(mesh: RawMesh, tagged: Tagged, vertex_of_node: np.ndarray) -> list[Group]:
    _check_shape(mesh, *tagged[0])
    parts: dict[Tag, list[np.ndarray]] = {}
    for tag, elements in tagged:
        parts.setdefault(tag, []).append(vertex_of_node[elements.corners])
    rows = {tag: _on_mesh(mesh, tag, np.concatenate(blocks)) for tag, blocks in parts.items()}
    wanted = np.concatenate(list(rows.values()))

    is_wanted = np.zeros(len(mesh.points), bool)
    is_wanted[wanted] = True
    incidences, vertices = _entities_within(mesh, tagged[0][0].dim, is_wanted)
    keys, wanted_keys = np.split(vertex_set_keys(np.vstack([vertices, wanted])), [len(vertices)])
    order = np.argsort(keys)
    keys, incidences = keys[order], incidences[order]

    groups = []
    ends = np.cumsum([len(tag_rows) for tag_rows in rows.values()])
    for tag, tag_keys in zip(rows, np.split(wanted_keys, ends[:-1]), strict=True):
        distinct, first_row = np.unique(tag_keys, return_index=True)
        starts = keys.searchsorted(distinct)
        counts = keys.searchsorted(distinct, side="right") - starts
        if not counts.all():
            stray = mesh.points[rows[tag][first_row[counts.argmin()]]]
            raise InputError(
                f"{describe(tag)} has an element that is no edge, facet or cell of the mesh: "
                f"{', '.join(map(place, stray))}. Tagged elements must be meshed with the cells"
            )
        if len(distinct):
            matches = np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
            groups.append(_group(mesh, tag, incidences[matches]))
    return groups


def _check_shape(mesh: RawMesh, tag: Tag, elements: Elements) -> None:
    shapes = basix.cell.subentity_types(basix.CellType[mesh.cell_type])
    if elements.shape not in [same_dim[0].name for same_dim in shapes]:
        raise InputError(
            f"{describe(tag)} is on {elements.shape} elements, "
            f"which a {mesh.cell_type} mesh does not have"
        )


def _on_mesh(mesh: RawMesh, tag: Tag, rows: np.ndarray) -> np.ndarray:
    """Without tagged points off the mesh, such as a circle's centre. Other strays are errors."""
    outside = (rows < 0).any(axis=1)
    if outside.any() and tag.dim > 0:
        raise InputError(
            f"{outside.sum()} elements with {describe(tag)} are not part of the mesh: they have "
            "nodes that no cell has. Embed them in the domain, save the cells next to them too, "
            "or remove the tag"
        )
    if outside.any():
        mesh.notices.append(
            f"Left out of {describe(tag)}: {outside.sum()} point(s) at no vertex of the mesh."
        )
    return rows[~outside]


def groups_of_vertices(mesh: RawMesh, name: str, vertices: np.ndarray) -> list[Group]:
    """Entities that cover a set of vertices, so that refinement can hand the set down.

    Boundary facets come first. Others are taken only for vertices that are not yet covered,
    or the set of all boundary vertices would swallow the cells in the domain's corners.
    """
    in_set = np.zeros(len(mesh.points), bool)
    in_set[vertices] = True
    cell_dim = DIMENSIONS[mesh.cell_type]

    facets, facet_vertices = _entities_within(mesh, cell_dim - 1, in_set)
    _, which, counts = np.unique(
        vertex_set_keys(facet_vertices), return_inverse=True, return_counts=True
    )
    on_boundary = counts[which] == 1
    uncovered = in_set.copy()
    uncovered[facet_vertices[on_boundary]] = False

    chosen = {cell_dim - 1: [facets[on_boundary]]}
    for dim in range(cell_dim, -1, -1):
        if not uncovered.any():
            break
        incidences, entity_vertices = _entities_within(mesh, dim, in_set)
        needed = uncovered[entity_vertices].any(axis=1)
        chosen.setdefault(dim, []).append(incidences[needed])
        uncovered[entity_vertices[needed]] = False
    groups = [_group(mesh, Tag(dim, name), np.concatenate(parts)) for dim, parts in chosen.items()]
    return [group for group in groups if len(group.cells)]


def _entities_within(mesh: RawMesh, dim: int, in_set: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The incidences, and their vertices, of the entities whose vertices are all in a set."""
    reference = _reference_entities(mesh, dim)
    near = np.flatnonzero(in_set[mesh.cells].any(axis=1))
    rows, local = np.nonzero(in_set[mesh.cells[near]][:, reference].all(axis=2))
    cells = near[rows]
    return cells * len(reference) + local, mesh.cells[cells[:, None], reference[local]]


def _group(mesh: RawMesh, tag: Tag, incidences: np.ndarray) -> Group:
    return Group(tag, *np.divmod(np.sort(incidences), len(_reference_entities(mesh, tag.dim))))


def _reference_entities(mesh: RawMesh, dim: int) -> np.ndarray:
    return np.array(basix.topology(basix.CellType[mesh.cell_type])[dim])
