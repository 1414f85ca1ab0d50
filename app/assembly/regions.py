"""The cells or boundary facets that an integral runs over."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import Mesh, MeshTags

from app.assembly.space import NodalSpace
from meshes.boundary import outer_facets
from meshes.measure import Regions
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError


def entities_of(integral: ufl.Integral, space: NodalSpace) -> np.ndarray:
    """Owned cells, or rows (owned cell, local facet). Collective."""
    tag, tags, mesh = integral.subdomain_id(), integral.subdomain_data(), space.mesh
    is_on_cells, dim = integral.integral_type() == "cell", mesh.topology.dim
    if tag == "everywhere":
        return np.arange(space.owned_cells, dtype=np.int32) if is_on_cells else outer_facets(mesh)
    if isinstance(tags, MeshTags):
        _check_tags(tags, mesh, dim if is_on_cells else dim - 1)
        if is_on_cells:
            return (cells := tags.find(tag))[cells < space.owned_cells]
        mesh.topology.create_connectivity(dim, dim - 1)
        outer, of_cells = outer_facets(mesh), mesh.topology.connectivity(dim, dim - 1)
        facets = of_cells.array[of_cells.offsets[outer[:, 0]] + outer[:, 1]]
        return outer[np.isin(facets, tags.find(tag))]
    limits = [len(space.cell_nodes), mesh.ufl_cell().num_facets][: 1 if is_on_cells else 2]
    with collectively(space.comm):
        listed = _listed(tags, tag, limits)
    owned = listed[listed[:, 0] < space.owned_cells]
    return owned.ravel() if is_on_cells else owned


def restricted_to(entities: np.ndarray, integrals: Iterable[ufl.Integral]) -> ufl.Form:
    regions = Regions()
    regions.add(0, entities.ravel())
    return ufl.Form([i.reconstruct(subdomain_id=0, subdomain_data=regions) for i in integrals])


def _check_tags(tags: MeshTags, mesh: Mesh, dim: int) -> None:
    if tags._cpp_object.topology is not mesh.topology._cpp_object:
        raise InputError("a measure's subdomain_data tags another mesh than that of u")
    if tags.dim != dim:
        raise InputError(
            f"a measure of dimension {dim} has subdomain_data of dimension {tags.dim}; "
            "dx takes tags of cells, and ds tags of facets"
        )


def _listed(tags: Any, tag: int, limits: list[int]) -> np.ndarray:
    """A tag's entities, from a list of (tag, entities), as rows of numbers below these limits."""
    try:
        listed = np.asarray(dict(tags).get(tag, []), np.int32).reshape(-1, len(limits))
    except (TypeError, ValueError):
        raise InputError("subdomain_data must be MeshTags, or a list of (tag, entities)") from None
    if ((listed < 0) | (listed >= limits)).any():
        raise InputError(f"subdomain {tag} lists cells or facets that the mesh does not have")
    return listed
