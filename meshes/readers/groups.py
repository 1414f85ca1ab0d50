"""From a file's tagged elements to groups of the mesh's entities."""

import basix
import numpy as np

from meshes.raw import Group, RawMesh, Tag
from meshes.readers.arrays import ranges
from meshes.readers.contents import Contents, Elements, Tagged, describe
from meshes.readers.entities import entities_within, group_of, vertex_set_keys
from meshes.readers.geometry import place
from meshes.runtime.errors import InputError

type Parts = dict[Tag, list[Elements]]  # of one shape


def groups_of_elements(
    mesh: RawMesh,
    contents: Contents,
    tagged: Tagged,
    vertex_of_node: np.ndarray,
    cells_of_block: dict[Elements, np.ndarray] | None = None,
) -> list[Group]:
    """The groups of tagged elements. `vertex_of_node` is -1 for nodes that are no vertices.

    `cells_of_block` has the cells that the file's blocks became, which saves searching for them.
    """
    by_shape: dict[str, Parts] = {}
    for tag, elements in tagged:
        if len(elements.nodes):
            by_shape.setdefault(elements.shape, {}).setdefault(tag, []).append(elements)
    groups = []
    for shape, parts in by_shape.items():
        if cells := _known_cells(parts, cells_of_block or {}):
            groups += [group_of(mesh, tag, members) for tag, members in cells.items()]
        elif shape in _shapes_of_entities(mesh.cell_type):
            groups += _searched(mesh, parts, vertex_of_node, contents.has_structures)
        elif contents.has_structures:
            for tag, blocks in parts.items():
                _leave_out(mesh, tag, sum(len(block.nodes) for block in blocks))
        else:
            raise InputError(
                f"{describe(next(iter(parts)))} is on {shape} elements, "
                f"which a {mesh.cell_type} mesh does not have"
            )
    return groups


def _known_cells(parts: Parts, cells_of_block: dict[Elements, np.ndarray]) -> dict[Tag, np.ndarray]:
    """The cells of each tag if all its elements were taken from blocks of cells, else nothing."""
    cells = {}
    for tag, blocks in parts.items():
        sources = [block.taken_from or (block, slice(None)) for block in blocks]
        if not all(source in cells_of_block for source, _ in sources):
            return {}
        cells[tag] = np.concatenate([cells_of_block[source][rows] for source, rows in sources])
    return cells


def _shapes_of_entities(cell_type: str) -> list[str]:
    return [same_dim[0].name for same_dim in basix.cell.subentity_types(basix.CellType[cell_type])]


def _searched(
    mesh: RawMesh, parts: Parts, vertex_of_node: np.ndarray, may_stray: bool
) -> list[Group]:
    rows = {}
    for tag, blocks in parts.items():
        for block in blocks:
            block.check_nodes(len(vertex_of_node))
        rows[tag] = vertex_of_node[np.concatenate([block.corners for block in blocks])]
    wanted = np.concatenate(list(rows.values())) + 1  # so that 0 stands for no vertex

    is_wanted = np.zeros(1 + len(mesh.points), bool)
    is_wanted[wanted] = True
    incidences, vertices = entities_within(mesh, next(iter(parts)).dim, is_wanted[1:])
    keys, sought = np.split(vertex_set_keys(np.vstack([vertices + 1, wanted])), [len(vertices)])
    order = np.argsort(keys)
    keys, incidences = keys[order], incidences[order]

    groups = []
    ends = np.cumsum([len(tag_rows) for tag_rows in rows.values()])
    for tag, tag_keys in zip(rows, np.split(sought, ends[:-1]), strict=True):
        starts = keys.searchsorted(tag_keys)
        counts = keys.searchsorted(tag_keys, side="right") - starts
        if len(strays := rows[tag][counts == 0]):
            if tag.dim > 0 and not may_stray:  # a point may be a circle's centre
                raise _refusal(mesh, tag, strays)
            _leave_out(mesh, tag, len(strays))
        if counts.any():
            groups.append(group_of(mesh, tag, incidences[ranges(starts, counts)]))
    return groups


def _leave_out(mesh: RawMesh, tag: Tag, count: int) -> None:
    what = "element(s) on no edge or facet" if tag.dim else "point(s) at no vertex"
    mesh.notices.append(f"Left out of {describe(tag)}: {count} {what} of the mesh.")


def _refusal(mesh: RawMesh, tag: Tag, strays: np.ndarray) -> InputError:
    if outside := (strays < 0).any(axis=1).sum():
        return InputError(
            f"{outside} elements with {describe(tag)} are not part of the mesh: they have "
            "nodes that no cell has. Embed them in the domain, save the cells next to them too, "
            "or remove the tag"
        )
    return InputError(
        f"{describe(tag)} has an element that is no edge, facet or cell of the mesh: "
        f"{', '.join(map(place, mesh.points[strays[0]]))}. "
        "Tagged elements must be meshed with the cells"
    )
