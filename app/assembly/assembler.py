"""Assembles forms: over cells with our vectorised kernels, and all else with DOLFINx."""

import ctypes
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import MeshTags

from app.assembly.cell_kernel import cell_kernel
from app.assembly.space import NodalSpace
from app.linear.matrix import BlockMatrix
from app.linear.parallel import reduce
from app.native import Library
from meshes.boundary import on_end_points
from meshes.collective import collectively
from meshes.errors import InputError
from meshes.jit import compiled_form, explained


class Assembler:
    """A compiled form whose integrals all name their rule. All methods are collective."""

    def __init__(self, form: ufl.Form, space: NodalSpace) -> None:
        self._space = space
        self._parts: list[_VectorisedPart | _DolfinxPart] = []
        jacobian = space.jacobian
        for integrals in _by_region_and_rule(form):
            kernel = None
            # A part of a mixed Function has a blocked element, but not a blocked dofmap.
            spaces = [w.function_space for w in ufl.Form(integrals).coefficients()]
            is_blocked = all(V.dofmap.bs == V.ufl_element().block_size for V in spaces)
            if integrals[0].integral_type() == "cell" and is_blocked:
                anywhere = ufl.Form([i.reconstruct(subdomain_id="everywhere") for i in integrals])
                with collectively(space.comm), explained(anywhere):
                    kernel = cell_kernel(anywhere, jacobian)
            if kernel is not None:
                self._parts.append(_VectorisedPart(ufl.Form(integrals), kernel, space))
            elif not (plain := ufl.algorithms.expand_derivatives(ufl.Form(integrals))).empty():
                self._parts.append(_DolfinxPart(plain, space))

    @property
    def is_empty(self) -> bool:
        return not self._parts

    def depends_on(self, function: fem.Function) -> bool:
        return any(part.depends_on(function) for part in self._parts)

    def scalar(self) -> float:
        total = np.zeros(1)
        for part in self._parts:
            part.add_scalar(total)
        return reduce(self._space.comm, total[0])[0]

    def vector(self, plus: np.ndarray | None = None) -> np.ndarray:
        """An array (owned nodes, components), added to another if one is given."""
        space = self._space
        values = np.empty((space.size, space.block_size))
        values[: space.owned], values[space.owned :] = 0 if plus is None else plus, 0
        for part in self._parts:
            part.add_vector(values)
        space.halo.accumulate(values)
        return values[: space.owned]

    def matrix(self, into: BlockMatrix) -> None:
        if into.version:
            into.values.fill(0)
        for part in self._parts:
            part.add_matrix(into)
        into.finish_assembly()


def _by_region_and_rule(form: ufl.Form) -> list[list[ufl.Integral]]:
    groups = defaultdict(list)
    for i in form.integrals():
        tags = None if i.subdomain_id() == "everywhere" else id(i.subdomain_data())
        groups[
            i.integral_type(), i.subdomain_id(), tags, repr(sorted(i.metadata().items()))
        ].append(i)
    return list(groups.values())


class _VectorisedPart:
    def __init__(self, form: ufl.Form, kernel: Library, space: NodalSpace) -> None:
        self._kernel, self._space = kernel, space
        self._functions, self._constants = form.coefficients(), form.constants()
        self._dofmaps = [
            space.cell_points,
            *(w.function_space.dofmap.list for w in self._functions),
        ]
        self._values = [space.mesh.geometry.x, *(w.x.array for w in self._functions)]
        self._inputs = _addresses(self._values), _addresses(self._dofmaps)
        self._cells = _cells_of(form.integrals()[0], space.owned_cells)

    def depends_on(self, function: fem.Function) -> bool:
        return any(
            w is function and self._kernel.reads(k) for k, w in enumerate(self._functions, 1)
        )

    def add_scalar(self, total: np.ndarray) -> None:
        self._integrate(total)

    def add_vector(self, values: np.ndarray) -> None:
        self._integrate(values)

    def add_matrix(self, matrix: BlockMatrix) -> None:
        self._integrate(matrix.values, matrix.pattern.indptr, self._space.cell_entries)

    def _integrate(
        self, out: np.ndarray, diagonal: np.ndarray | None = None, pairs: np.ndarray | None = None
    ) -> None:
        constants = np.concatenate([[], *(np.ravel(c.value) for c in self._constants)])
        targets = self._space.cell_nodes, diagonal, pairs, out
        self._kernel.integrate(len(self._cells), self._cells, *self._inputs, constants, *targets)


def _addresses(arrays: list[np.ndarray]) -> Any:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))


def _cells_of(integral: ufl.Integral, owned: int) -> np.ndarray:
    tag, tags = integral.subdomain_id(), integral.subdomain_data()
    if tag == "everywhere":
        return np.arange(owned, dtype=np.int32)
    cells = np.asarray(tags.find(tag) if isinstance(tags, MeshTags) else dict(tags).get(tag, []))
    return cells[cells < owned].astype(np.int32)


class _DolfinxPart:
    def __init__(self, form: ufl.Form, space: NodalSpace) -> None:
        if len(form.arguments()) == 2 and space.block_size > 9:
            raise InputError(
                "with more than 9 components, f may hold only plain integrals over dx, "
                "of a moderate quadrature degree"
            )
        self._space, self._functions = space, form.coefficients()
        topology = space.mesh.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        if topology.dim == 1 and form.integrals()[0].integral_type() != "cell":
            # A point needs no rule, and FFCx fails on its vertex rule.
            integrals = [integral.reconstruct(metadata={}) for integral in form.integrals()]
            if integrals[0].subdomain_id() == "everywhere":
                integrals = on_end_points(integrals, space.mesh)
            form = ufl.Form(integrals)
        self._form = compiled_form(space.comm, form)

    def depends_on(self, function: fem.Function) -> bool:
        return function in self._functions

    def add_scalar(self, total: np.ndarray) -> None:
        total += fem.assemble_scalar(self._form)

    def add_vector(self, values: np.ndarray) -> None:
        fem.assemble_vector(values.reshape(-1), self._form)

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
