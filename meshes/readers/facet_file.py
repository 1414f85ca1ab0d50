"""Adds the tags of a second file to a mesh."""

import numpy as np

from meshes.errors import InputError
from meshes.raw import RawMesh, Tag
from meshes.readers.contents import Contents, describe
from meshes.readers.entities import groups_of_elements
from meshes.readers.geometry import check_finite

MATCH_TOLERANCE = 1e-6  # of the mesh's size: one file may be in single precision


def add_facet_tags(
    mesh: RawMesh, vertex_of_node: np.ndarray, mesh_nodes: np.ndarray, facets: Contents
) -> None:
    """`mesh_nodes` are all the points of the mesh's file, which `vertex_of_node` renumbers."""
    if not facets.tagged:
        raise InputError(
            "the facet file has no tags; it needs meshtags, or integer cell data named 'tags'"
        )
    if len(facets.points) and not np.array_equal(facets.points, mesh_nodes):
        check_finite(facets.points)
        vertex_of_node = _coinciding(mesh_nodes[vertex_of_node >= 0], facets.points)
    try:
        groups = groups_of_elements(mesh, facets.tagged, vertex_of_node)
    except InputError as error:
        raise InputError(f"the facet file does not fit the mesh: {error}") from None

    own_groups, mesh.groups = mesh.groups, []
    for own in own_groups:
        if any(_clash(own.tag, group.tag) for group in groups):
            mesh.notices.append(
                f"The facet file replaces {describe(own.tag)} of dimension {own.tag.dim}."
            )
        else:
            mesh.groups.append(own)
    mesh.groups += groups
    mesh.notices += facets.notices


def _clash(a: Tag, b: Tag) -> bool:
    same_number = a.number is not None and a.number == b.number
    same_name = a.name is not None and a.name == b.name
    return a.dim == b.dim and (same_number or same_name)


def _coinciding(vertices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point the vertex in the same place, or -1."""
    from scipy.spatial import KDTree

    axes = min(vertices.shape[1], points.shape[1])  # one file may have left out a constant z
    tolerance = MATCH_TOLERANCE * np.ptp(vertices, axis=0).max()
    tree = KDTree(vertices[:, :axes])
    distances, nearest = tree.query(points[:, :axes], p=np.inf, distance_upper_bound=tolerance)
    return np.where(np.isfinite(distances), nearest, -1)
