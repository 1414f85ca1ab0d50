"""A DOLFINx mesh that the user built."""

import numpy as np
from dolfinx.mesh import Mesh

from meshes.domain import Domain
from meshes.tags import TagTable


def wrap(mesh: Mesh) -> Domain:
    """Make a domain without tags of a mesh that the user built."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    table, rows = TagTable((), np.zeros((1, 0), np.uint16)), np.zeros(owned, np.int64)
    return Domain(mesh.comm, mesh, table, rows, mesh.topology.original_cell_index[:owned])
