"""One level of multigrid: a matrix with frozen components, as PETSc operator and smoother."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from app.linear.adapter import ArrayAdapter
from app.linear.matrix import BlockMatrix, block_kernels


class TruncatedMatrix:
    """T (A + E) T without a copy of A: T keeps the `free` components, E is block diagonal."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self.matrix, self.pattern = matrix, matrix.pattern
        bs = matrix.block_size
        self.free = np.ones((self.pattern.size, bs), bool)  # ghosts included
        self.damping: np.ndarray | None = None  # of the prolongation to here, ghosts included
        self.extra: np.ndarray | None = None
        self.inverse = np.zeros((self.pattern.owned, bs, bs))  # of the diagonal blocks
        self._rest = np.empty((self.pattern.owned, bs))
        self._kernels = block_kernels(__file__, bs)

    @property
    def arrays(self) -> tuple:
        return *self.matrix.arrays, self.free, self.extra

    def freeze(self, free: np.ndarray, extra: np.ndarray | None = None) -> None:
        """Set T and E from their owned parts. Collective."""
        self.free, self.extra = self.pattern.halo.extended(free.copy()), extra

    def find_damping(self, is_twin: np.ndarray | None) -> None:
        """Let a node that frozen ones hold back follow its parents only as far as it would.

        Else a stiff inclusion that touches a bound, once it has shrunk to one node, would lock each
        coarser basis function that reaches it. Collective.
        """
        self.damping, sums = np.empty(self.free.shape), np.zeros(self.free.shape)
        self._kernels.find_damping(*self.matrix.arrays, is_twin, sums, self.damping)
        self.pattern.halo.update(self.damping)

    def damped(self, x: np.ndarray) -> np.ndarray:
        return x if self.damping is None else x * self.damping[: len(x)]

    def prepare_smoother(self, changed: np.ndarray) -> bool:
        """Returns whether this rank's changed diagonal blocks show negative curvature."""
        return bool(self._kernels.invert_diagonal(*self.arrays, changed, self.inverse))

    def relax(self, b: np.ndarray, x: np.ndarray, sweeps: int, down: bool) -> None:
        """Sweep to and fro: on the way down from zero, on the way up from x. Collective."""
        owned = self.pattern.owned
        work = np.empty(self.free.shape) if self.pattern.size > owned else x
        if down:
            work.fill(0)
        else:
            np.multiply(x, self.free[:owned], out=work[:owned])
            self.pattern.halo.update(work)
        operator = *self.matrix.arrays, self.extra, self.inverse
        for done in range(0, sweeps, 2):
            if done:
                self.pattern.halo.update(work)
            self._kernels.forward(*operator, down and not done, b, self._rest, work)
            if done + 1 < sweeps:
                self._kernels.backward(*operator, self._rest, work)
        if work is not x:
            x[:] = work[:owned]

    def diagonal_blocks(self) -> np.ndarray:
        blocks = self.matrix.values.take(self.pattern.diagonal, axis=0)
        if self.extra is not None:
            blocks += self.extra
        free = self.free[: self.pattern.owned]
        return blocks * (free[:, :, None] & free[:, None, :])

    def as_petsc(self) -> PETSc.Mat:
        bs = self.matrix.block_size
        size = self.pattern.owned * bs, self.pattern.total * bs
        return PETSc.Mat().createPython((size, size), self, self.pattern.comm).setUp()

    def create_adapter(self) -> ArrayAdapter:
        return ArrayAdapter(self.pattern.comm, self._rest)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        """For an x that is zero where it is not free. Collective."""
        return self._multiply(x, np.empty_like(x))

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """PETSc's name for y = A x."""
        self._multiply(x.array_r.reshape(-1, self.matrix.block_size), y.array_w)

    def _multiply(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        self._kernels.multiply(*self.arrays, self.pattern.halo.extended(x), y)
        return y


class Smoother:
    """Block Gauss–Seidel as a PETSc solver of type python."""

    def __init__(self, level: TruncatedMatrix, sweeps: Callable[[], int], down: bool) -> None:
        self._level, self._sweeps, self._down = level, sweeps, down

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        nodal = x.array.reshape(-1, self._level.matrix.block_size)
        self._level.relax(b.array_r, nodal, self._sweeps(), self._down)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)
