"""Lets PETSc's operators work on the memory of our arrays."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc


class ArrayAdapter:
    """It keeps two vectors, as creating one takes reductions. All methods are collective."""

    def __init__(self, comm: MPI.Comm, like: np.ndarray) -> None:
        """`like` has the size of the arrays. It spares the vectors memory, and is never touched."""
        self._vectors = [PETSc.Vec().createWithArray(like.reshape(-1), comm=comm) for _ in "xy"]

    def apply(self, operator: Callable, x: np.ndarray, y: np.ndarray) -> None:
        """Call operator(x, y), which must not use this adapter itself."""
        for vector, array in zip(self._vectors, (x, y), strict=True):
            vector.placeArray(array.reshape(-1))
        try:
            operator(*self._vectors)
        finally:
            for vector in self._vectors:
                vector.resetArray()

    def destroy(self) -> None:
        for vector in self._vectors:
            vector.destroy()
