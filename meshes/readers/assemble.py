"""Makes a checked mesh of what a file holds."""

import numpy as np

from meshes.errors import InputError
from meshes.raw import RawMesh
from meshes.readers import geometry
from meshes.readers.contents import BASIX_CORNERS, Contents, Elements
from meshes.readers.entities import groups_of_elements, groups_of_vertices, vertex_set_keys


def assemble(contents: Contents) -> tuple[RawMesh, np.ndarray]:
    """The mesh, and for each node of the file the vertex that it became, or -1."""
    blocks = _cell_blocks(contents)
    shape, dim = blocks[0].shape, blocks[0].dim
    if not dim <= contents.points.shape[1] <= 3:
        raise InputError(
            f"the nodes have {contents.points.shape[1]} coordinates, "
            f"which does not suit {shape} cells"
        )
    cells = _without_repeats(np.concatenate([block.corners for block in blocks]))

    is_vertex = np.zeros(len(contents.points), bool)
    is_vertex[cells] = True
    vertex_of_node = np.where(is_vertex, is_vertex.cumsum() - 1, -1)
    points, cells = contents.points[is_vertex], vertex_of_node[cells]

    geometry.check_finite(points)
    points = geometry.without_constant_axes(points, dim)
    geometry.check_cells(shape, points, cells)
    if shape == "tetrahedron":
        cells = geometry.with_shortest_diagonal(points, cells)

    mesh = RawMesh(shape, points, np.ascontiguousarray(cells), notices=list(contents.notices))
    if any(block.nodes.shape[1] > cells.shape[1] for block in blocks):
        mesh.notices.append(
            "The cells are of second or higher order. Only their corners are used, "
            "so curved edges become straight."
        )
    mesh.groups = groups_of_elements(mesh, contents.tagged, vertex_of_node)
    for name, nodes in contents.node_sets.items():
        _add_node_set(mesh, name, vertex_of_node[nodes[is_vertex[nodes]]])
    return mesh, vertex_of_node


def _cell_blocks(contents: Contents) -> list[Elements]:
    """The elements of the highest dimension, which must all have one supported shape."""
    if len(contents.points) == 0:
        raise InputError(
            "the file has no nodes; a file of tags alone goes with a mesh, as its facet file"
        )
    blocks = [elements for elements in contents.elements if len(elements.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise InputError("the file has no cells; generate the mesh before saving it")
    for block in blocks:
        block.check_nodes(len(contents.points))
    blocks = [block for block in blocks if block.dim == dim]
    shapes = sorted({block.shape for block in blocks})
    cure = "triangles or only quadrilaterals" if dim == 2 else "tetrahedra or only hexahedra"
    if len(shapes) > 1:
        raise InputError(f"the mesh mixes {' and '.join(shapes)} cells; mesh with only {cure}")
    if shapes[0] not in BASIX_CORNERS:
        raise InputError(f"{shapes[0]} cells are not supported; mesh with only {cure}")
    return blocks


def _without_repeats(cells: np.ndarray) -> np.ndarray:
    first = np.unique(vertex_set_keys(cells), return_index=True)[1]
    return cells[np.sort(first)]


def _add_node_set(mesh: RawMesh, name: str, vertices: np.ndarray) -> None:
    if len(vertices) == 0:
        mesh.notices.append(f"Left out the node set '{name}': it has no vertex of the mesh.")
        return
    # An element set of the same name states exactly what the node set only implies.
    taken = {group.tag for group in mesh.groups}
    groups = groups_of_vertices(mesh, name, vertices)
    mesh.groups += [group for group in groups if group.tag not in taken]
