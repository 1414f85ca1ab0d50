"""The two kinds of message that an iteration sends: reductions and halo exchanges."""

from functools import cache
from math import prod
from typing import SupportsFloat

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc


def reduce(comm: MPI.Comm, *values: SupportsFloat, op: MPI.Op = MPI.SUM) -> list[float]:
    """Sum several numbers over the ranks, in one message. Collective."""
    if comm.size == 1:
        return list(map(float, values))
    buffer = np.array(values, dtype=float)
    with _reduction_event():
        comm.Allreduce(MPI.IN_PLACE, buffer, op)
    return buffer.tolist()


@cache
def _reduction_event() -> PETSc.LogEvent:
    return PETSc.Log.Event("Reduction")


def bounding_box(comm: MPI.Comm, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its lowest and its highest corner. Collective."""
    ends = *points.max(axis=0, initial=-np.inf), *-points.min(axis=0, initial=np.inf)
    high, minus_low = np.reshape(reduce(comm, *ends, op=MPI.MAX), (2, -1))
    return -minus_low, high


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """This rank's share of a scalar product."""
    return float(np.vdot(a, b))


class Halo:
    """Links the rows of an array that follow the owned ones to their originals on other ranks."""

    def __init__(self, comm: MPI.Comm, owned: int, ranks: np.ndarray, rows: np.ndarray) -> None:
        self._owned, self._ghosts = owned, len(rows)
        self._forest = None
        if comm.allreduce(len(rows)) > 0:
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(owned, None, np.column_stack([ranks, rows]).astype(PETSc.IntType))

    def update(self, array: np.ndarray) -> None:
        """Copy the owners' rows to the ghosts. Collective."""
        self._fetch(array[: self._owned], array[self._owned :])

    def ghosts(self, values: np.ndarray) -> np.ndarray:
        """The ghosts' rows, for the owned ones. Collective."""
        self._fetch(values, ghost_rows := np.empty((self._ghosts, *values.shape[1:]), values.dtype))
        return ghost_rows

    def extended(self, values: np.ndarray) -> np.ndarray:
        """The owned values, then the ghosts'. It may be the same array. Collective."""
        if self._ghosts:
            room = np.empty_like(values, shape=(self._ghosts, *values.shape[1:]))
            values = np.concatenate([values, room])
        self.update(values)
        return values

    def accumulate(self, array: np.ndarray, op: MPI.Op = MPI.SUM) -> None:
        """Combine the ghosts' rows into the owners'. Collective."""
        self.deliver(array[self._owned :], array, op)

    def deliver(self, ghost_rows: np.ndarray, array: np.ndarray, op: MPI.Op = MPI.SUM) -> None:
        """The same, for ghosts' rows that are held apart. Collective."""
        if self._forest is not None and prod(array.shape[1:]):
            row = _row_type(array.dtype, array.shape[1:])
            arguments = row, ghost_rows, array[: self._owned], op
            self._forest.reduceBegin(*arguments)
            self._forest.reduceEnd(*arguments)

    def destroy(self) -> None:
        if self._forest is not None:
            self._forest.destroy()

    def _fetch(self, values: np.ndarray, ghost_rows: np.ndarray) -> None:
        if self._forest is not None:
            arguments = _row_type(values.dtype, values.shape[1:]), values, ghost_rows, MPI.REPLACE
            self._forest.bcastBegin(*arguments)
            self._forest.bcastEnd(*arguments)


@cache
def _row_type(dtype: np.dtype, shape: tuple[int, ...]) -> MPI.Datatype:
    basic = MPI.Datatype.fromcode("B" if dtype.kind == "b" else dtype.char)
    return basic if prod(shape) == 1 else basic.Create_contiguous(prod(shape)).Commit()
