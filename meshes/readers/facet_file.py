"""Adds the tags of a second file to a mesh."""

from itertools import product

import numpy as np

from meshes.raw import Group, RawMesh, Tag
from meshes.readers.contents import Contents, describe
from meshes.readers.former import former_groups
from meshes.readers.geometry import check_finite
from meshes.readers.groups import groups_of_elements
from meshes.runtime.errors import InputError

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

    def groups_in(mesh: RawMesh, facets: Contents) -> list[Group]:
        return groups_of_elements(mesh, facets, facets.tagged, vertex_of_node)

    try:
        groups = groups_in(mesh, facets)
    except InputError as error:
        raise InputError(f"the facet file does not fit the mesh: {error}") from None
    former = former_groups(mesh, facets, groups, groups_in)
    if former or mesh.former_groups:
        pairs = product(mesh.former_groups or [mesh.groups], former or [groups])
        mesh.former_groups = [_unclashing(own, added) + added for own, added in pairs]

    kept = _unclashing(mesh.groups, groups)
    kept_tags = {group.tag for group in kept}
    mesh.notices += [
        f"The facet file replaces {describe(own.tag)} of dimension {own.tag.dim}."
        for own in mesh.groups
        if own.tag not in kept_tags
    ]
    mesh.groups = kept + groups
    mesh.notices += facets.notices


def _unclashing(own: list[Group], added: list[Group]) -> list[Group]:
    def labels(tag: Tag) -> set[tuple[int, str | int]]:
        return {(tag.dim, label) for label in (tag.name, tag.number) if label is not None}

    taken = set().union(*(labels(group.tag) for group in added))
    return [group for group in own if taken.isdisjoint(labels(group.tag))]


def _coinciding(vertices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point the vertex in the same place, or -1."""
    from scipy.spatial import KDTree

    axes = min(vertices.shape[1], points.shape[1])  # one file may have left out a constant z
    tolerance = MATCH_TOLERANCE * np.ptp(vertices, axis=0).max()
    tree = KDTree(vertices[:, :axes])
    distances, nearest = tree.query(points[:, :axes], p=np.inf, distance_upper_bound=tolerance)
    return np.where(np.isfinite(distances), nearest, -1)
