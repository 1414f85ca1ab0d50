"""Assembles forms: with our vectorised kernels where they apply, and all else with DOLFINx."""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, cast

import numpy as np
import ufl
from dolfinx import fem

from app.assembly.cell_kernel import cell_kernel
from app.assembly.excerpt import Excerpt
from app.assembly.facets import can_turn, turned
from app.assembly.inputs import Inputs
from app.assembly.jacobian import Jacobian
from app.assembly.regions import entities_of, restricted_to
from app.assembly.space import NodalSpace
from app.linear.matrix import BlockMatrix
from app.linear.parallel import reduce
from app.native import Library
from meshes.data import check_data
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError
from meshes.runtime.jit import compiled_form, explained


class Assembler:
    """A compiled form whose integrals all name their rule. It reads its Functions and Constants
    anew each time. All methods are collective."""

    def __init__(self, form: ufl.Form, space: NodalSpace, u: fem.Function | None = None) -> None:
        """Given u, the form is an energy, whose `vector` is its derivative in u."""
        self._space = space
        self._parts: list[_VectorisedPart | _DolfinxPart] = []
        self._kept: tuple[list[bytes], np.ndarray] | None = None  # see `_start_again`
        for integrals in _by_region_and_rule(form):
            entities = entities_of(integrals[0], space)
            anywhere = ufl.Form([i.reconstruct(subdomain_id="everywhere") for i in integrals])
            energy = None if anywhere.arguments() else anywhere
            main = anywhere if u is None else ufl.derivative(anywhere, u)
            jacobian = space.jacobian if entities.ndim == 1 else Jacobian()
            with collectively(space.comm), explained(anywhere):
                check_data(anywhere, space.mesh, "an integrand")
                kernel = cell_kernel(main, energy, jacobian) if _has_our_layout(main) else None
                forms = [] if kernel else [anywhere] if u is None else [anywhere, main]
                forms = list(map(ufl.algorithms.expand_derivatives, forms))
            if kernel is not None:
                self._parts.append(_VectorisedPart.over(entities, main, kernel, space))
            self._parts += [_DolfinxPart(f, entities, space) for f in forms if not f.empty()]

    @property
    def is_empty(self) -> bool:
        return not self._parts

    @property
    def is_vectorised(self) -> bool:
        return all(isinstance(part, _VectorisedPart) for part in self._parts)

    @property
    def steady_parts(self) -> list["_VectorisedPart"]:
        """Those whose sum gets a matrix of its own, as others vary beside them."""
        steady = [p for p in self._parts if isinstance(p, _VectorisedPart) and p.is_steady]
        return steady if len(steady) < len(self._parts) else []

    def on(self, excerpt: Excerpt) -> "Assembler":
        """For the cells and facets at its inner nodes, if all is vectorised."""
        own = copy(self)
        own._space = excerpt
        own._parts = [cast(_VectorisedPart, part).on(excerpt) for part in self._parts]
        return own

    def depends_on(self, function: fem.Function) -> bool:
        return any(part.depends_on(function) for part in self._parts)

    def scalar(self) -> float:
        total = np.zeros(1)
        for part in self._parts:
            part.add(total, None)
        return reduce(self._space.comm, total[0])[0]

    def vector(self, plus: np.ndarray | None = None, total: np.ndarray | None = None) -> np.ndarray:
        """An array (owned nodes, components), added to another if one is given. This rank's share
        of the energy is added to `total`, which costs little more."""
        space = self._space
        values = np.empty((space.size, space.block_size))
        values[: space.owned], values[space.owned :] = 0 if plus is None else plus, 0
        for part in self._parts:
            part.add(total, values)
        space.halo.accumulate(values)
        return values[: space.owned]

    def cell_vectors(self) -> np.ndarray:
        """An array (owned cells, their nodes, components), before it is summed at the nodes."""
        space = self._space
        values = np.zeros((*space.cell_nodes[: space.owned_cells].shape, space.block_size))
        for part in self._parts:
            assert isinstance(part, _VectorisedPart)
            part.add_cell_vectors(values)
        return values

    def matrix(self, into: BlockMatrix, amend: Callable[[BlockMatrix], None] | None = None) -> None:
        """`amend` may change this rank's contributions before they are summed."""
        for part in self._start_again(into) if into.version else self._parts:
            part.add_matrix(into)
        if amend is not None:
            amend(into)
        into.finish_assembly()

    def _start_again(self, matrix: BlockMatrix) -> list["_VectorisedPart | _DolfinxPart"]:
        """Returns the parts that are left to add. The sum of the steady ones is kept for as long
        as their Constants stay."""
        if not (steady := self.steady_parts):
            matrix.values.fill(0)
            return self._parts
        constants = [part.constants for part in steady]
        if self._kept is not None and self._kept[0] == constants:
            matrix.values[:] = self._kept[1]
        else:
            matrix.values.fill(0)
            for part in steady:
                part.add_matrix(matrix)
            self._kept = constants, matrix.values.copy()
        return [part for part in self._parts if part not in steady]


def _by_region_and_rule(form: ufl.Form) -> list[list[ufl.Integral]]:
    groups = defaultdict(list)
    for i in form.integrals():
        tags = None if i.subdomain_id() == "everywhere" else id(i.subdomain_data())
        groups[
            i.integral_type(), i.subdomain_id(), tags, repr(sorted(i.metadata().items()))
        ].append(i)
    return list(groups.values())


def _has_our_layout(form: ufl.Form) -> bool:
    # A part of a mixed Function has a blocked element, but not a blocked dofmap.
    spaces = [w.function_space for w in form.coefficients()]
    is_blocked = all(V.dofmap.bs == V.ufl_element().block_size for V in spaces)
    return is_blocked and (form.integrals()[0].integral_type() == "cell" or can_turn(form))


class _VectorisedPart:
    def __init__(
        self,
        form: ufl.Form,
        kernel: Library,
        space: NodalSpace,
        tables: list[np.ndarray],
        cells: np.ndarray | None = None,
    ) -> None:
        """The tables have a row for each cell: its nodes, its points, and its nodes in each
        Function. The integral is over the given cells of the space, or else over all rows."""
        self._form, self._kernel, self._space, self._tables = form, kernel, space, tables
        self._functions, self._nodes = form.coefficients(), tables[0]
        self._is_on_cells = cells is not None
        self._cells = np.arange(len(self._nodes), dtype=np.int32) if cells is None else cells
        self._inputs = Inputs(form, space, tables[1:])
        self._memo = np.zeros(int(kernel.memo_size(len(self._cells), None)))

    @staticmethod
    def over(
        entities: np.ndarray, form: ufl.Form, kernel: Library, space: NodalSpace
    ) -> "_VectorisedPart":
        spaces = [w.function_space for w in form.coefficients()]
        tables = [space.cell_nodes, space.cell_points, *(V.dofmap.list for V in spaces)]
        if entities.ndim == 1:
            return _VectorisedPart(form, kernel, space, tables, entities)
        elements = [space.V.ufl_element(), form.ufl_domain().ufl_coordinate_element()]
        elements += [V.ufl_element() for V in spaces]
        tables = [turned(*pair, entities) for pair in zip(tables, elements, strict=True)]
        return _VectorisedPart(form, kernel, space, tables)

    def on(self, excerpt: Excerpt) -> "_VectorisedPart":
        cells = self._cells[excerpt.touching(self._nodes.take(self._cells, axis=0))]
        nodes, *others = (table[cells] for table in self._tables)
        return _VectorisedPart(
            self._form, self._kernel, excerpt, [excerpt.renumbered(nodes), *others]
        )

    @cached_property
    def is_steady(self) -> bool:
        """Whether it reads no Function, and has enough cells to be worth a matrix of its own."""
        is_everywhere = self._is_on_cells and len(self._cells) == self._space.owned_cells
        return is_everywhere and not any(map(self.depends_on, self._functions))

    @property
    def constants(self) -> bytes:
        return self._inputs()[-1].tobytes()

    def depends_on(self, function: fem.Function) -> bool:
        return any(
            w is function and self._kernel.reads(k) for k, w in enumerate(self._functions, 1)
        )

    def add(self, total: np.ndarray | None, vector: np.ndarray | None) -> None:
        self._integrate(vector, self._nodes, total=total)

    def add_cell_vectors(self, values: np.ndarray) -> None:
        self._integrate(values, np.arange(values[..., 0].size, dtype=np.int32))

    def add_matrix(self, matrix: BlockMatrix) -> None:
        pairs = self._space.cell_entries if self._is_on_cells else self._own_entries
        self._integrate(matrix.values, self._nodes, matrix.pattern.indptr, pairs)

    @cached_property
    def _own_entries(self) -> np.ndarray:
        return self._space.pattern.positions(self._nodes)

    def _integrate(
        self,
        out: np.ndarray | None,
        nodes: np.ndarray,
        diagonal: np.ndarray | None = None,
        pairs: np.ndarray | None = None,
        total: np.ndarray | None = None,
    ) -> None:
        targets = self._memo, nodes, diagonal, pairs, out, total
        self._kernel.integrate(len(self._cells), self._cells, *self._inputs(), *targets)


class _DolfinxPart:
    def __init__(self, form: ufl.Form, entities: np.ndarray, space: NodalSpace) -> None:
        if len(form.arguments()) == 2 and space.block_size > 9:
            raise InputError(
                "with more than 9 components, f may hold only Lagrange Functions, x and the "
                "normal, in integrals of a moderate quadrature degree"
            )
        self._space, self._functions = space, form.coefficients()
        integrals, topology = form.integrals(), space.mesh.topology
        if entities.ndim == 2:
            topology.create_connectivity(topology.dim - 1, topology.dim)
            if topology.dim == 1:  # a point needs no rule, and FFCx fails on its vertex rule
                integrals = [integral.reconstruct(metadata={}) for integral in integrals]
        self._form = compiled_form(space.comm, restricted_to(entities, integrals))

    def depends_on(self, function: fem.Function) -> bool:
        return function in self._functions

    def add(self, total: np.ndarray | None, vector: np.ndarray | None) -> None:
        if self._form.rank == 0 and total is not None:
            total += fem.assemble_scalar(self._form)
        if self._form.rank == 1 and vector is not None:
            fem.assemble_vector(vector.reshape(-1), self._form)

    def add_matrix(self, matrix: BlockMatrix) -> None:
        scratch, own, positions = self._scratch
        scratch.set_value(0.0)
        fem.assemble_matrix(scratch, self._form)
        matrix.values[positions] += scratch.data.reshape(-1, *matrix.values.shape[1:])[own]

    @cached_property
    def _scratch(self) -> tuple[Any, np.ndarray, np.ndarray]:
        """DOLFINx's matrix, those of its entries that our cells touch, and their places in ours."""
        scratch, pattern = fem.create_matrix(self._form), self._space.pattern
        rows = np.repeat(np.arange(len(scratch.indptr) - 1), np.diff(scratch.indptr))
        own = np.flatnonzero((rows <= scratch.indices) & (scratch.indices < self._space.size))
        pairs = np.column_stack([rows[own], scratch.indices[own]])
        return scratch, own, pattern.positions(pairs).ravel()
