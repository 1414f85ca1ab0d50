"""The nodes of a degree-1 space, as the solver sees them."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from app.linear.parallel import Halo
from app.linear.pattern import Pattern
from app.linear.prolongation import Prolongation
from meshes.domain import Domain
from meshes.exchange import fetch, offsets
from meshes.refine import ancestry
from meshes.values import node_coordinates


class NodalSpace:
    """Its vectors are arrays (owned nodes, components). All methods are collective."""

    def __init__(self, comm: MPI.Comm, V: fem.FunctionSpace) -> None:
        self.comm, self.V, self.mesh = comm, V, V.mesh
        self.block_size = V.dofmap.index_map_bs
        index_map = V.dofmap.index_map
        self.owned, self.size = index_map.size_local, index_map.size_local + index_map.num_ghosts
        self.unknowns = index_map.size_global * self.block_size
        self.owned_cells = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        self.cell_nodes = V.dofmap.list
        self.cell_points = self.mesh.geometry.dofmaps[0]  # DOLFINx makes a copy each time
        remote = index_map.ghosts - offsets(comm, self.owned)[index_map.owners]
        self.halo = Halo(comm, self.owned, index_map.owners, remote)

    @cached_property
    def points(self) -> np.ndarray:
        """The coordinates of the owned nodes."""
        return node_coordinates(self.V)[: self.owned, : self.mesh.geometry.dim]

    @cached_property
    def pattern(self) -> Pattern:
        ghosts = self.V.dofmap.index_map.ghosts
        return Pattern.of_cells(self.comm, self.owned, ghosts, self.cell_nodes[: self.owned_cells])

    @cached_property
    def cell_entries(self) -> np.ndarray:
        """Where each cell's blocks are in a matrix."""
        return self.pattern.positions(self.cell_nodes[: self.owned_cells])

    def read(self, function: fem.Function) -> np.ndarray:
        return function.x.array.reshape(-1, self.block_size)[: self.owned].copy()

    def write(self, values: np.ndarray, function: fem.Function) -> fem.Function:
        nodal = function.x.array.reshape(-1, self.block_size)
        nodal[: self.owned] = values
        self.halo.update(nodal)
        return function

    def node_ids(self, domain: Domain) -> np.ndarray:
        """A number for each owned node that does not depend on the number of ranks."""
        corners = self.cell_nodes.shape[1]
        candidates = domain.cell_ids[:, None] * corners + np.arange(corners)
        ids = np.full(self.size, np.iinfo(np.int64).max)
        np.minimum.at(ids, self.cell_nodes[: self.owned_cells].ravel(), candidates.ravel())
        self.halo.accumulate(ids, MPI.MIN)
        return ids[: self.owned]

    def prolongation_from(self, coarse: "NodalSpace", domain: Domain) -> Prolongation:
        """The exact embedding of a space whose mesh was refined into this one, `domain`."""
        occurrence = np.empty(self.size, np.int32)
        occurrence[self.cell_nodes.ravel()] = np.arange(self.cell_nodes.size, dtype=np.int32)
        cells, corners = np.divmod(occurrence[: self.owned], self.cell_nodes.shape[1])
        parent_cells, is_parent = ancestry(domain, cells, corners)
        numbers = coarse.V.dofmap.index_map.local_to_global(np.arange(coarse.size, dtype=np.int32))
        numbers = numbers.astype(PETSc.IntType)
        vertices = fetch(self.comm, numbers[coarse.cell_nodes[: coarse.owned_cells]], parent_cells)
        return Prolongation(self.comm, np.where(is_parent, vertices, -1), coarse)

    def destroy(self) -> None:
        self.halo.destroy()
        if "pattern" in vars(self):
            vars(self).pop("pattern").destroy()
        vars(self).pop("cell_entries", None)
