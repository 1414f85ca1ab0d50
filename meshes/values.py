"""Turns the values that users write (numbers, tuples, callables, UFL) into nodal functions."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from meshes.collective import collectively
from meshes.errors import InputError
from meshes.exchange import agree
from meshes.jit import compiled_expression

type Value = float | Sequence[Any] | Callable[[np.ndarray], Any] | ufl.core.expr.Expr


def is_number(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0)


def per_component(value: Value, count: int, what: str) -> list[Any]:
    """Split a value into `count` scalar ones. Scalars and callables are repeated."""
    if isinstance(value, ufl.core.expr.Expr):
        shape = value.ufl_shape
        parts = [value[index] for index in np.ndindex(shape)] if shape else [value] * count
    elif is_number(value) or callable(value):
        parts = [value] * count
    elif isinstance(value, tuple | list | np.ndarray):
        parts = list(value)
    else:
        raise InputError(
            f"{what} must be a number, a tuple, a callable of x, a UFL expression or a Function, "
            f"not {value!r}"
        )
    if len(parts) != count:
        raise InputError(f"{what} has {len(parts)} components, but applies to {count}")
    return parts


def nodal_values(
    comm: MPI.Comm,
    V: fem.FunctionSpace,
    value: Value,
    count: int,
    what: str,
    at_jumps: np.ufunc = np.maximum,
) -> np.ndarray:
    """The value at the nodes of V, ghosts included, as an array (nodes, count). Collective.

    Where cells disagree about a node, `at_jumps` picks among them.
    """
    nodes = V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts
    if is_number(value):
        return np.full((nodes, count), value, dtype=float)
    if isinstance(value, ufl.core.expr.Expr):
        per_component(value, count, what)
        return np.broadcast_to(
            _evaluate_ufl(comm, V, value, nodes, at_jumps), (nodes, count)
        ).copy()
    if callable(value):
        x = node_coordinates(V).T
        with collectively(comm):
            return _call(value, x, count, what)
    parts = per_component(value, count, what)
    return np.hstack([nodal_values(comm, V, part, 1, what, at_jumps) for part in parts])


def node_coordinates(V: fem.FunctionSpace) -> np.ndarray:
    """An array (nodes, 3). At degree 1 these are the mesh's own points, without rounding."""
    if V.ufl_element().embedded_superdegree > 1:
        return V.tabulate_dof_coordinates()
    geometry, cell_nodes = V.mesh.geometry, V.dofmap.list
    x = np.zeros((V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts, 3))
    point_of_node = np.zeros(len(x), np.int32)
    point_of_node[cell_nodes] = geometry.dofmaps[0][:, : cell_nodes.shape[1]]
    return geometry.x[point_of_node] if len(cell_nodes) else x


def _call(
    function: Callable[[np.ndarray], Any], x: np.ndarray, count: int, what: str
) -> np.ndarray:
    points = x.shape[1]
    if points == 0:
        return np.empty((0, count))
    result = function(x)
    try:
        if isinstance(result, tuple | list) and len(result) == count:
            result = [np.broadcast_to(part, points) for part in result]
        values = np.asarray(result, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must return an array of numbers: {error}") from None
    if values.shape not in [(), (points,), (1, points), (count, points)]:
        raise InputError(
            f"{what} returns an array of shape {values.shape} for n = {points} points; "
            f"it must have shape (n,){f' or ({count}, n)' if count > 1 else ''}"
        )
    return np.broadcast_to(values, (count, points)).T.copy()


def _evaluate_ufl(
    comm: MPI.Comm, V: fem.FunctionSpace, value: Any, nodes: int, at_jumps: np.ufunc
) -> np.ndarray:
    size = int(np.prod(value.ufl_shape))
    if isinstance(value, fem.Constant):
        return np.reshape(value.value, (1, size))
    if isinstance(value, fem.Function) and value.function_space == V:
        return value.x.array.reshape(nodes, size)
    if any(domain is not V.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
        raise InputError("a Function or UFL expression lives on another mesh than u")
    cell_nodes = V.dofmap.list
    expression = compiled_expression(comm, V.mesh, value, V.element.interpolation_points)
    at_vertices = expression.eval(V.mesh, np.arange(len(cell_nodes), dtype=np.int32))
    values = np.zeros((nodes, size))
    values[cell_nodes.ravel()] = at_vertices.reshape(-1, size)
    at_jumps.at(values, cell_nodes.ravel(), at_vertices.reshape(-1, size))
    return agree(comm, values, V.dofmap.index_map.ghosts, at_jumps)
