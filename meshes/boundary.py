"""The boundary of a mesh. On intervals, DOLFINx takes a point between two ranks for part of it."""

import numpy as np
import ufl
from dolfinx import la
from dolfinx.mesh import Mesh, exterior_facet_indices

from meshes.measure import Regions


def boundary_facets(mesh: Mesh) -> np.ndarray:
    """Collective."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    if topology.dim > 1:
        return exterior_facet_indices(topology)
    ends, cells_at = _ends_of_cells(mesh), la.vector(topology.index_map(0))
    np.add.at(cells_at.array, ends.ravel(), 1)
    cells_at.scatter_reverse(la.InsertMode.add)
    cells_at.scatter_forward()
    return np.unique(ends[cells_at.array[ends] == 1])


def on_end_points(integrals: list[ufl.Integral], mesh: Mesh) -> list[ufl.Integral]:
    """Integrals over the whole boundary of intervals, with its points listed. Collective."""
    regions = Regions()
    regions.add(0, np.argwhere(np.isin(_ends_of_cells(mesh), boundary_facets(mesh))).ravel())
    return [integral.reconstruct(subdomain_id=0, subdomain_data=regions) for integral in integrals]


def _ends_of_cells(mesh: Mesh) -> np.ndarray:
    owned = mesh.topology.index_map(1).size_local
    return mesh.topology.connectivity(1, 0).array.reshape(-1, 2)[:owned]
