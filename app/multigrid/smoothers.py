"""Block Gauss–Seidel as PETSc solvers of type python. The methods have PETSc's names."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from app.multigrid.truncated import TruncatedMatrix


class Smoother:
    """For the way up."""

    def __init__(
        self, level: TruncatedMatrix, sweeps: Callable[[], int], dwells: Callable[[], bool]
    ) -> None:
        self._level, self._shape = level, (-1, level.matrix.block_size)
        self._sweeps, self._dwells = sweeps, dwells

    def attach(self, ksp: PETSc.KSP) -> None:
        operator = self._level.as_petsc(self)
        ksp.setOperators(operator)
        operator.destroy()  # the solver keeps it
        ksp.setType("python")
        ksp.setNormType(PETSc.KSP.NormType.PRECONDITIONED)  # it refuses NONE
        ksp.setPythonContext(self)
        ksp.getPC().setType("none")

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._relax(b.array_r, x.array.reshape(self._shape))
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._level.mult(matrix, x, y)

    def _relax(self, b: np.ndarray, x: np.ndarray) -> None:
        self._level.relax_up(b, x, self._sweeps(), self._dwells())


class DownSmoother(Smoother):
    """PETSc next asks its operator for the image of the result, which the sweeps have found."""

    _image: np.ndarray | None = None

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if (image := self._image) is None:
            super().mult(matrix, x, y)
        else:
            np.multiply(image, self._level.free[: len(image)], out=y.array_w.reshape(self._shape))
        self._image = None

    def _relax(self, b: np.ndarray, x: np.ndarray) -> None:
        residual = self._level.relax_down(b, x, self._sweeps(), self._dwells())
        self._image = np.subtract(b.reshape(self._shape), residual, out=residual)
