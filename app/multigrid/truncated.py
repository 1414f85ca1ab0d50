"""One level of multigrid: a matrix with frozen components, and its Gauss–Seidel sweeps."""

import numpy as np
from petsc4py import PETSc

from app.linear.adapter import ArrayAdapter
from app.linear.matrix import DWELL_HEADER, BlockMatrix, block_kernels
from app.linear.pattern import PATCH


class TruncatedMatrix:
    """T (A + E) T without a copy of A: T keeps the `free` components, E is block diagonal."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self.matrix, self.pattern = matrix, matrix.pattern
        bs = matrix.block_size
        self.free = np.ones((self.pattern.size, bs), bool)  # ghosts included
        self.damping: np.ndarray | None = None  # of the prolongation to here, ghosts included
        self.extra: np.ndarray | None = None
        self.version = 0  # counts the calls of `freeze`
        self.inverse = np.zeros((self.pattern.owned, bs, bs))  # of the diagonal blocks
        self._rest = np.empty((self.pattern.owned, bs))
        self._is_warm = np.ones(self.pattern.size // PATCH + 1, bool)
        self._kernels = block_kernels(__file__, bs, DWELL_HEADER)

    @property
    def arrays(self) -> tuple:
        return *self.matrix.arrays, self.free, self.extra

    def freeze(self, free: np.ndarray, extra: np.ndarray | None = None) -> None:
        """Set T and E from their owned parts. Collective."""
        self.free, self.extra = self.pattern.halo.extended(free.copy()), extra
        self.version += 1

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

    def relax_down(
        self, b: np.ndarray, x: np.ndarray, sweeps: int, dwells: bool = False
    ) -> np.ndarray:
        """Sweep to and fro from zero: as the adjoint of `relax_up`, unless it `dwells`. Collective.

        Returns the residual, which holds in the free components and until the next sweep.
        """
        rest, ghosts = self._rest, np.zeros(self.free[self.pattern.owned :].shape)
        operator = *self.matrix.arrays, self.extra, self.inverse, self._is_warm
        x.fill(0)
        self._is_warm.fill(True)
        if dwells:
            self._kernels.find_warm(self.pattern.owned, self.inverse, b, self._is_warm)
        for done in range(2 - sweeps % 2, sweeps + 1, 2):
            rest.ravel()[:] = b.ravel()
            if done > 2:
                self.matrix.subtract_ghosts(ghosts, rest)
            if done > 1:
                self._kernels.forward(*operator, done == 2, False, rest, x)
            patches = self.pattern.patches if done == sweeps else None
            self._kernels.backward(*operator, patches, rest, x)
            counted, ghosts = ghosts, self.pattern.halo.ghosts(x)
        self.matrix.subtract_ghosts(ghosts - counted, rest)
        return rest

    def relax_up(self, b: np.ndarray, x: np.ndarray, sweeps: int, dwells: bool = False) -> None:
        """Sweep to and fro from x. If it `dwells`, as in dwell.h, it is not linear. Collective."""
        rest, operator = self._rest, (*self.matrix.arrays, self.extra, self.inverse, self._is_warm)
        x *= self.free[: self.pattern.owned]
        for done in range(0, sweeps, 2):
            rest.ravel()[:] = b.ravel()
            self.matrix.subtract_ghosts(self.pattern.halo.ghosts(x), rest)
            self._is_warm.fill(True)
            self._kernels.forward(*operator, False, dwells and done == 0, rest, x)
            if done + 1 < sweeps:
                self._kernels.backward(*operator, None, rest, x)

    def diagonal_blocks(self) -> np.ndarray:
        blocks = self.matrix.values.take(self.pattern.diagonal, axis=0)
        if self.extra is not None:
            blocks += self.extra
        free = self.free[: self.pattern.owned]
        return blocks * (free[:, :, None] & free[:, None, :])

    def as_petsc(self, context: object = None) -> PETSc.Mat:
        """The context, by default this, does the multiplying."""
        bs = self.matrix.block_size
        size = self.pattern.owned * bs, self.pattern.total * bs
        return PETSc.Mat().createPython((size, size), context or self, self.pattern.comm).setUp()

    def create_adapter(self) -> ArrayAdapter:
        return ArrayAdapter(self.pattern.comm, self._rest)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        """For an x that is zero where it is not free. Collective."""
        self._kernels.multiply(*self.arrays, x, y := self.matrix.ghosts_part(x))
        return y

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """PETSc's name for y = A x."""
        y.array_w[:] = (self @ x.array_r.reshape(-1, self.matrix.block_size)).ravel()
