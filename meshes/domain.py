"""A distributed mesh with its tags: what a problem is posed on."""

from collections.abc import Callable, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from meshes.boundary import outer_facets
from meshes.dirichlet import Dirichlet
from meshes.measure import TaggedMeasure, TaggedRegions
from meshes.runtime.calls import call_with_points
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError
from meshes.runtime.exchange import agree
from meshes.tags import Label, TagTable
from meshes.values import Value, node_coordinates

type Place = Label | Sequence[Label] | Callable[[np.ndarray], np.ndarray] | None

# By the id of their mesh, which a user may hand back to us without its tags.
LIVING_DOMAINS: WeakValueDictionary[int, "Domain"] = WeakValueDictionary()
_MOST_FACETS = 6  # of a cell
_UFL = ufl.Measure, ufl.core.expr.Expr  # they can be called, but are no predicates


class Domain:
    """A DOLFINx mesh, measures that carry its tags, and boundary conditions by tag."""

    def __init__(
        self,
        comm: MPI.Comm,
        mesh: Mesh,
        table: TagTable,
        rows: np.ndarray,
        cell_ids: np.ndarray,
        degree: int = 1,
    ) -> None:
        self.comm = comm
        self.mesh = mesh
        self.table = table
        self.rows = rows  # of the table, for each owned cell
        self.cell_ids = cell_ids  # of the owned cells, the same on any number of ranks
        self.degree = degree  # of the elements that a problem is to use
        self.bulges: np.ndarray | None = None  # that straight cells keep, for their refinement
        self.new_steps = 0  # how many Steps were made on it since it was last posed on
        LIVING_DOMAINS.setdefault(id(mesh), self)

    @cached_property
    def dx(self) -> ufl.Measure:
        """The measure of the cells: `dx`, `dx("steel")`, `dx(7, degree=2)`."""

        def members(t: int) -> np.ndarray:
            is_tagged = np.zeros(self.rows.max(initial=0) + 1, bool)
            is_tagged[self.table.members(t, np.arange(len(is_tagged)))[0]] = True
            return np.flatnonzero(is_tagged[self.rows])

        regions = TaggedRegions(self.table, self.mesh.topology.dim, "cell tag", members)
        return TaggedMeasure("dx", domain=self.mesh, subdomain_data=regions)

    @cached_property
    def ds(self) -> ufl.Measure:
        """The measure of the boundary: `ds`, `ds("contact")`, `ds(7)`. First use is collective."""
        outer = outer_facets(self.mesh)
        own = np.column_stack([self.rows[outer[:, 0]], outer[:, 1]])
        codes = np.unique(np.concatenate(self.comm.allgather(np.unique(own @ [_MOST_FACETS, 1]))))
        of_all_ranks = np.column_stack(np.divmod(codes, _MOST_FACETS))

        def tagged(t: int, facets: np.ndarray) -> np.ndarray:
            """Which of the facets, given as (row of the table, local facet), have the tag."""
            which, local = self.table.members(t, facets[:, 0])
            return which[local == facets[which, 1]]

        def members(t: int) -> np.ndarray | None:
            return outer[tagged(t, own)].ravel() if len(tagged(t, of_all_ranks)) else None

        regions = TaggedRegions(self.table, self.mesh.topology.dim - 1, "boundary tag", members)
        return TaggedMeasure("ds", domain=self.mesh, subdomain_data=regions)

    def dirichlet(self, V: fem.FunctionSpace, value: Value, on: Place = None) -> fem.DirichletBC:
        """Fix V, or a component `V.sub(i)`, to a value. Collective.

        `on` is a tag's name or number, several of them, or a predicate of x that selects among the
        boundary's nodes. Without it, the whole boundary is fixed.
        """
        if not isinstance(V, fem.FunctionSpace):
            raise InputError(
                "dirichlet takes a function space first, such as u.function_space or "
                f"u.function_space.sub(0), not a {type(V).__name__}"
            )
        if V.mesh is not self.mesh:
            raise InputError("dirichlet takes a function space on domain.mesh, not on another mesh")
        if V.ufl_element().is_mixed or not V.element.interpolation_ident:
            raise InputError("dirichlet takes a Lagrange space or a component of one")
        if not V.component():
            return Dirichlet(self.comm, V, V, self.nodes_on(V, on), value)
        space, parent_dofs = V.collapse()
        nodes = self.nodes_on(space, on)
        size = space.dofmap.bs  # more than 1 for a vector in a mixed space
        nodes = (nodes[:, None] * size + np.arange(size, dtype=np.int32)).ravel()
        dofs = np.ravel(parent_dofs)[nodes].astype(np.int32)
        order = np.argsort(dofs)  # DOLFINx expects the owned ones first
        return Dirichlet(self.comm, V, space, [dofs[order], nodes[order]], value)

    def node_ids(self, V: fem.FunctionSpace) -> np.ndarray:
        """A number for each owned node of V that does not depend on the ranks. Collective."""
        index_map, cell_nodes = V.dofmap.index_map, V.dofmap.list[: len(self.cell_ids)]
        ids = np.full(index_map.size_local + index_map.num_ghosts, np.iinfo(np.int64).max)
        first = self.cell_ids * cell_nodes.shape[1]
        for place, nodes in enumerate(cell_nodes.T):
            np.minimum.at(ids, nodes.astype(np.intp), first + place)
        return agree(self.comm, ids, index_map.ghosts, np.minimum)[: index_map.size_local]

    def cell_entities(self, dim: int) -> np.ndarray:
        """The entities of each local cell, as an array (cell, local entity). Collective."""
        topology = self.mesh.topology
        topology.create_connectivity(topology.dim, dim)
        per_cell = self.mesh.ufl_cell().num_sub_entities(dim)
        return topology.connectivity(topology.dim, dim).array.reshape(-1, per_cell)

    def nodes_on(self, V: fem.FunctionSpace, on: Any) -> np.ndarray:
        """The nodes of V that `dirichlet` would fix, ghosts included. Collective."""
        top = self.mesh.topology.dim
        if on is None or (callable(on) and not isinstance(on, _UFL)):
            nodes = self._closure(V, [(top - 1, *outer_facets(self.mesh).T)])
            return nodes if on is None else self._select(V, nodes, on)
        labels = on if isinstance(on, tuple | list) else [on]
        if not labels or not all(isinstance(label, str | Integral) for label in labels):
            given = "a UFL measure or condition" if isinstance(on, _UFL) else repr(on)
            raise InputError(f"on= takes a tag's name or number or a predicate of x, not {given}")
        dims = [*reversed(range(top)), top]
        tags = [t for label in labels for t in self.table.find(label, dims, "tag")]
        return self._closure(
            V, [(self.table.tags[t].dim, *self.table.members(t, self.rows)) for t in tags]
        )

    def _closure(self, V: fem.FunctionSpace, entities: list[tuple]) -> np.ndarray:
        """The nodes, ghosts too, on any rank's (dimension, cells, local entities)."""
        index_map, layout = V.dofmap.index_map, V.dofmap.dof_layout
        is_on = np.zeros(index_map.size_local + index_map.num_ghosts, np.uint8)
        for dim, cells, local in entities:
            count = self.mesh.ufl_cell().num_sub_entities(dim)
            on_entity = np.array([layout.entity_closure_dofs(dim, k) for k in range(count)], int)
            is_on[V.dofmap.list[cells[:, None], on_entity[local]]] = 1
        agree(self.comm, is_on, index_map.ghosts, np.maximum)
        return np.flatnonzero(is_on).astype(np.int32)

    def _select(self, V: fem.FunctionSpace, nodes: np.ndarray, predicate: Callable) -> np.ndarray:
        x = node_coordinates(V)[nodes].T
        with collectively(self.comm):
            answer = call_with_points(predicate, x, "the predicate in on=") if len(nodes) else []
            if np.asarray(answer, dtype=object).shape != nodes.shape:
                raise InputError("the predicate in on= must return one truth value for each point")
            chosen = np.asarray(answer, dtype=bool)
        if not self.comm.allreduce(chosen.any(), MPI.LOR):
            raise NothingSelected("the predicate in on= is true at no node of the boundary")
        return nodes[chosen]


class NothingSelected(InputError):
    """A predicate missed every node, which on a coarse mesh need not be a mistake."""
