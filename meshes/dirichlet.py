"""A Dirichlet condition that remembers the value which the user wrote."""

from contextlib import suppress
from types import CellType, FunctionType
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from meshes.values import NodalReader, Value, depends_on, is_number, is_sequence
from meshes.watch import ValueWatch


class Dirichlet(fem.DirichletBC):
    """`space` is V, or a component V collapsed. Creating it is collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        V: fem.FunctionSpace,
        space: fem.FunctionSpace,
        dofs: np.ndarray | list[np.ndarray],
        value: Value,
    ) -> None:
        self._reader, self._data = NodalReader(comm, space), fem.Function(space)
        self._comm, self._watch = comm, ValueWatch()
        self._value = _each_part(value, _Closure.around)
        self._evaluate()
        super().__init__(fem.dirichletbc(self._data, dofs, None if V is space else V)._cpp_object)

    def settle(self) -> None:
        """The problem has been posed; see `_Closure`."""
        _each_part(self._value, lambda part: part.settle() if isinstance(part, _Closure) else None)

    def read(self) -> None:
        """Evaluate the value anew, as its Constants and Functions may have changed. Collective."""
        if is_number(self._value):
            return
        if self._comm.allreduce(self._watch.has_changed([self._value]), MPI.LOR):
            self._evaluate()

    def depends_on(self, u: fem.Function) -> bool:
        return depends_on(self._value, u)

    def _evaluate(self) -> None:
        count = self._data.function_space.dofmap.index_map_bs
        self._data.x.array[:] = self._reader(self._value, count, "the Dirichlet value").ravel()


def _each_part(value: Any, change: Any) -> Any:
    if is_sequence(value):
        return tuple(_each_part(part, change) for part in value)
    return change(value)


class _Closure:
    """A function that keeps those of its variables which are reassigned while the problem is posed.

    Lambdas that a loop makes for several sides would otherwise all see its last value.
    """

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        self._first: list[CellType] | None = [
            CellType(_content(c)) for c in function.__closure__ or ()
        ]

    @staticmethod
    def around(value: Any) -> Any:
        return _Closure(value) if isinstance(value, FunctionType) and value.__closure__ else value

    def __call__(self, x: np.ndarray) -> Any:
        return self._function(x)

    def settle(self) -> None:
        if self._first is not None:
            f, pairs = (
                self._function,
                zip(self._function.__closure__ or (), self._first, strict=True),
            )
            cells = tuple(now if _content(now) is _content(then) else then for now, then in pairs)
            self._function = FunctionType(f.__code__, f.__globals__, None, f.__defaults__, cells)
            self._function.__kwdefaults__, self._first = f.__kwdefaults__, None


def _content(cell: CellType) -> Any:
    with suppress(ValueError):  # the variable has no value yet
        return cell.cell_contents
    return None
