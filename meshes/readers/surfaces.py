"""Adds a file's surfaces to the mesh's groups, without changing what the others' names mean."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from meshes.raw import Group, RawMesh, Tag
from meshes.readers.contents import Contents
from meshes.readers.entities import group_of, occurs_once, reference_entities, vertices_of
from meshes.readers.groups import groups_of_elements
from meshes.readers.node_sets import NodeSets


def add_surfaces(
    mesh: RawMesh, contents: Contents, vertex_of_node: np.ndarray, node_sets: NodeSets
) -> None:
    namesakes = defaultdict(list)
    for group in mesh.groups:
        namesakes[group.tag.name].append(group)
    for name, groups in _surface_groups(mesh, contents, vertex_of_node, node_sets).items():
        if not groups:
            mesh.notices.append(f"Left out the surface '{name}': it is not on the mesh.")
        elif name not in namesakes or all(_fits_in(mesh, g, namesakes[name]) for g in groups):
            taken = {group.tag for group in namesakes[name]}
            mesh.groups += [group for group in groups if group.tag not in taken]
        else:
            mesh.notices.append(f"'{name}' is the set; the surface is '{name}:surface'.")
            mesh.groups += [replace(g, tag=Tag(g.tag.dim, f"{name}:surface")) for g in groups]


def _surface_groups(
    mesh: RawMesh, contents: Contents, vertex_of_node: np.ndarray, node_sets: NodeSets
) -> dict[str | None, list[Group]]:
    surfaces = contents.surfaces.items()
    faces = [(Tag(face.dim, name), face) for name, s in surfaces for face in s.faces]
    outer = [(Tag(face.dim, name), face) for name, s in surfaces for face in s.outer_faces]
    parts = groups_of_elements(mesh, contents, faces, vertex_of_node)
    for group in groups_of_elements(mesh, contents, outer, vertex_of_node):
        if (is_outer := occurs_once(vertices_of(mesh, group))).any():
            parts.append(Group(group.tag, group.cells[is_outer], group.local[is_outer]))
    for name, surface in surfaces:
        if surface.nodes:
            parts += node_sets.groups(name, np.concatenate(surface.nodes))

    incidences = defaultdict(list)
    for part in parts:
        per_cell = len(reference_entities(mesh.cell_type, part.tag.dim))
        incidences[part.tag].append(part.cells * per_cell + part.local)
    groups: dict[str | None, list[Group]] = {name: [] for name in contents.surfaces}
    for tag, arrays in incidences.items():
        groups[tag.name].append(group_of(mesh, tag, np.concatenate(arrays)))
    return groups


def _fits_in(mesh: RawMesh, group: Group, others: list[Group]) -> bool:
    """Whether the name of the others, given to this group too, still means the same."""
    for other in others:
        if other.tag == group.tag:
            return np.array_equal([group.cells, group.local], [other.cells, other.local])
    covered = np.concatenate([vertices_of(mesh, other).ravel() for other in others])
    return bool(np.isin(vertices_of(mesh, group), covered).all())
