"""A distributed mesh with its tags: what a problem is posed on."""

from collections.abc import Callable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from meshes.boundary import boundary_facets
from meshes.collective import collectively
from meshes.errors import InputError
from meshes.measure import TaggedMeasure, TaggedRegions
from meshes.tags import Label, TagTable
from meshes.values import Value, nodal_values, node_coordinates

type Place = Label | Sequence[Label] | Callable[[np.ndarray], np.ndarray] | None


class Domain:
    """A DOLFINx mesh, measures that carry its tags, and boundary conditions by tag."""

    def __init__(
        self, comm: MPI.Comm, mesh: Mesh, table: TagTable, rows: np.ndarray, cell_ids: np.ndarray
    ) -> None:
        self.comm = comm
        self.mesh = mesh
        self.table = table
        self.rows = rows  # of the table, for each owned cell
        self.cell_ids = cell_ids  # of the owned cells, the same on any number of ranks

    @cached_property
    def dx(self) -> ufl.Measure:
        """The measure of the cells: `dx`, `dx("steel")`, `dx(7, degree=2)`."""
        dim = self.mesh.topology.dim
        regions = TaggedRegions(self.table, dim, "cell tag")
        for t in regions.candidates:
            regions.add(t, self.table.members(t, self.rows)[0])
        return TaggedMeasure("dx", domain=self.mesh, subdomain_data=regions)

    @cached_property
    def ds(self) -> ufl.Measure:
        """The measure of the boundary: `ds`, `ds("contact")`, `ds(7)`. First use is collective."""
        dim = self.mesh.topology.dim - 1
        regions = TaggedRegions(self.table, dim, "boundary tag")
        boundary = self._boundary_facets
        for t in regions.candidates:
            cells, local = self.table.members(t, self.rows)
            outer = np.isin(self.cell_entities(dim)[cells, local], boundary)
            if self.comm.allreduce(outer.any(), MPI.LOR):
                regions.add(t, np.column_stack([cells, local])[outer].ravel())
        return TaggedMeasure("ds", domain=self.mesh, subdomain_data=regions)

    def dirichlet(self, V: fem.FunctionSpace, value: Value, on: Place = None) -> fem.DirichletBC:
        """Fix V, or a component `V.sub(i)`, to a value. Collective.

        `on` is a tag's name or number, several of them, or a predicate of x that selects among the
        boundary's nodes. Without it, the whole boundary is fixed.
        """
        is_component = len(V.component()) > 0
        space, parent_dofs = V.collapse() if is_component else (V, [])
        count = space.dofmap.index_map_bs
        data = fem.Function(space)
        values = nodal_values(self.comm, space, value, count, "the Dirichlet value")
        data.x.array[:] = values.ravel()
        nodes = self._nodes(space, on)
        if not is_component:
            return fem.dirichletbc(data, nodes)
        dofs = np.ravel(parent_dofs)[nodes].astype(np.int32)
        order = np.argsort(dofs)  # DOLFINx expects the owned ones first
        return fem.dirichletbc(data, [dofs[order], nodes[order]], V)

    def cell_entities(self, dim: int) -> np.ndarray:
        """The entities of each local cell, as an array (cell, local entity). Collective."""
        topology = self.mesh.topology
        topology.create_connectivity(topology.dim, dim)
        per_cell = self.mesh.ufl_cell().num_sub_entities(dim)
        return topology.connectivity(topology.dim, dim).array.reshape(-1, per_cell)

    @cached_property
    def _boundary_facets(self) -> np.ndarray:
        return boundary_facets(self.mesh)

    def _nodes(self, V: fem.FunctionSpace, on: Any) -> np.ndarray:
        top = self.mesh.topology.dim
        if on is None or callable(on):
            nodes = fem.locate_dofs_topological(V, top - 1, self._boundary_facets)
            return nodes if on is None else self._select(V, nodes, on)
        labels = [on] if isinstance(on, str | Integral) else on
        if not isinstance(labels, tuple | list) or not labels:
            raise InputError(f"on= takes a tag's name or number or a predicate of x, not {on!r}")
        dims = [*reversed(range(top)), top]
        found = []
        for t in (t for label in labels for t in self.table.find(label, dims, "tag")):
            dim = self.table.tags[t].dim
            entities = np.unique(self.cell_entities(dim)[self.table.members(t, self.rows)])
            self.mesh.topology.create_connectivity(dim, top)
            found.append(fem.locate_dofs_topological(V, dim, entities))
        return np.unique(np.concatenate(found))

    def _select(self, V: fem.FunctionSpace, nodes: np.ndarray, predicate: Callable) -> np.ndarray:
        x = node_coordinates(V)[nodes].T
        with collectively(self.comm):
            chosen = np.asarray(predicate(x) if len(nodes) else [], dtype=bool)
            if chosen.shape != nodes.shape:
                raise InputError("the predicate in on= must return one truth value for each point")
        if not self.comm.allreduce(chosen.any(), MPI.LOR):
            raise NothingSelected("the predicate in on= is true at no node of the boundary")
        return nodes[chosen]


class NothingSelected(InputError):
    """A predicate missed every node, which on a coarse mesh need not be a mistake."""
