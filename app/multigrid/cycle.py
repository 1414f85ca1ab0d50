"""One PETSc multigrid cycle for a matrix with frozen components."""

from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.multigrid.coarse import CoarseSolver
from app.multigrid.hierarchy import Hierarchy, Origin
from app.multigrid.smoothers import DownSmoother, Smoother
from app.multigrid.truncated import TruncatedMatrix

VANISHED = 1e-3  # of a null vector; the softest of the other modes in it are smaller still


@dataclass(frozen=True)
class MultigridReport:
    """What the cycle came to be. The lists have an entry for each level, finest first."""

    method: str  # the origin of the second level, or "factorisation" or "petsc" if there is none
    unknowns: list[int]
    origins: list[str]
    ranks: list[int]


class Cycle(Protocol):
    """An approximate inverse of a matrix with frozen components; see `Multigrid`."""

    matrix: BlockMatrix

    @property
    def is_exact(self) -> bool: ...

    def truncate(self, free: np.ndarray, extra: np.ndarray | None = None) -> bool: ...

    def cycle(
        self, residual: np.ndarray, symmetric: bool = False, dwells: bool = False
    ) -> np.ndarray: ...


class Multigrid:
    """A V-cycle with Galerkin coarse matrices. All methods are collective."""

    def __init__(
        self,
        matrix: BlockMatrix,
        hierarchy: Hierarchy,
        prefix: str,
        sweeps: int,
        sweeps_done: int = 0,
    ) -> None:
        """The caller smooths by `sweeps_done` before each cycle."""
        self.matrix = matrix
        self.steps, self._comm, self._sweeps = hierarchy.steps, matrix.pattern.comm, sweeps
        known = hierarchy.take_products()
        coarse_matrices = known or [BlockMatrix(s.pattern, matrix.block_size) for s in self.steps]
        self.levels = [TruncatedMatrix(m) for m in (matrix, *coarse_matrices)]
        self.hierarchy = hierarchy
        self.coarsest = CoarseSolver(self.levels[-1], hierarchy, prefix)
        is_solid = not self.coarsest.is_direct and self.is_elastic
        if is_solid and hierarchy.levels[0].locate().shape[1] == matrix.block_size:
            self.coarsest.sparse.attach_rigid_body_modes()
        self.operators = [level.as_petsc() for level in self.levels]
        self._adapter = self.levels[0].create_adapter()
        self._prefix, self._sweeps_done = prefix, sweeps_done
        self._is_symmetric = self._dwells = False
        self._version = matrix.version if known else None  # that the coarse matrices are of
        self._digests = matrix.digests(self.levels[0].free) if known else None
        self._is_definite = True
        self.rebuilds = 0

    @cached_property
    def report(self) -> MultigridReport:
        patterns = [nodes.pattern for nodes in self.hierarchy.levels]
        origins = [origin.value for origin in self.hierarchy.origins]
        return MultigridReport(
            [*origins, "factorisation" if self.coarsest.is_direct else "petsc"][1],
            [pattern.total * self.hierarchy.block_size for pattern in patterns],
            origins,
            [pattern.holders for pattern in patterns],
        )

    @cached_property
    def is_elastic(self) -> bool:
        """Whether the first components are a displacement: a turn costs less than a stretch."""
        if self.matrix.block_size == 1:
            return False
        x = self.hierarchy.levels[0].locate()
        if not 1 < x.shape[1] <= self.matrix.block_size:
            return False
        x = x - np.array(reduce(self._comm, *x.sum(axis=0))) / self.matrix.pattern.total
        turn, stretch = np.zeros((2, len(x), self.matrix.block_size))
        turn[:, 0], turn[:, 1], stretch[:, :2] = -x[:, 1], x[:, 0], x[:, :2]
        costs = reduce(self._comm, *(dot(v, self.matrix @ v) for v in (turn, stretch)))
        return abs(costs[0]) < 0.5 * costs[1]

    @property
    def is_exact(self) -> bool:
        """Whether it is a factorisation of a regular matrix."""
        return not self.steps and self.coarsest.is_direct and self.coarsest.null_vector is None

    def is_singular(self) -> bool:
        """As for a free body. The coarsest level alone may be so because freezing has made its
        functions dependent, but then its null vector vanishes on the way up."""
        if (coarse := self.coarsest.null_vector) is None:
            return False
        fine = coarse
        for level, step in zip(self.levels[-2::-1], self.steps[::-1], strict=True):
            fine = level.damped(step.prolongation(fine))
        fine = fine * self.levels[0].free[: len(fine)]
        left, whole = reduce(self._comm, dot(fine, fine), dot(coarse, coarse))
        return left > VANISHED**2 * whole

    def truncate(self, free: np.ndarray, extra: np.ndarray | None = None) -> bool:
        """Follow the matrix, the free components and the extra diagonal blocks.

        Returns False if the truncated matrix turns out not to be positive semidefinite.
        """
        fine = self.levels[0]
        changed = self._changed_rows(free)
        for component in (free != fine.free[: len(free)]).T:
            changed |= component
        for blocks in (extra, fine.extra):
            if blocks is not None:
                changed |= blocks.any(axis=(1, 2))
        if self.rebuilds and not reduce(self._comm, changed.any())[0]:
            return self._is_definite
        if not self._is_definite:
            changed[:] = True  # the negative pivot may be in a row that has not changed

        self.rebuilds += 1
        fine.freeze(free, extra)
        is_first = self.rebuilds == 1
        indefinite = fine.prepare_smoother(changed | is_first)
        for depth, step in enumerate(self.steps):
            upper, lower = self.levels[depth : depth + 2]
            if depth > 0 and self.hierarchy.is_damped:
                upper.find_damping(step.prolongation.is_twin)
            changed = step.update(upper, changed, lower.matrix)
            indefinite |= lower.prepare_smoother(changed | is_first)
        self._is_definite = not reduce(self._comm, indefinite)[0] and self.coarsest.update()
        return self._is_definite

    def cycle(
        self, residual: np.ndarray, symmetric: bool = False, dwells: bool = False
    ) -> np.ndarray:
        """The correction for a residual that is zero in the frozen components.

        A symmetric cycle does not count the caller's sweeps. One that dwells on its way up, as in
        dwell.h, is better, but not linear.
        """
        self._is_symmetric, self._dwells = symmetric, dwells
        correction = np.empty(residual.shape)
        self._adapter.apply(self._pc.apply, residual, correction)
        return correction

    def destroy(self) -> None:
        if "_pc" in vars(self):
            self._pc.destroy()
        for owned in (*self.operators, self.coarsest, self._adapter):
            owned.destroy()

    def _changed_rows(self, free: np.ndarray) -> np.ndarray:
        """Since the last call, in entries that the coarse matrices see."""
        before = self._digests
        if self._version != self.matrix.version:
            free = self.matrix.pattern.halo.extended(np.ascontiguousarray(free))
            self._version, self._digests = self.matrix.version, self.matrix.digests(free)
        if before is None:
            return np.ones(self.matrix.pattern.owned, bool)
        return before != self._digests

    def _count_sweeps(self, depth: int, down: bool) -> int:
        is_above_mesh = self.hierarchy.origins[depth + 1] == Origin.MESH
        sweeps = self._sweeps if is_above_mesh else max(self._sweeps - 1, 1)  # ours are denser
        if self._is_symmetric:
            return sweeps
        return max(sweeps - (down and depth == 0) * self._sweeps_done, 1)

    @cached_property
    def _pc(self) -> PETSc.PC:
        pc = coarse_pc = PETSc.PC().create(self._comm)
        pc.setOptionsPrefix(self._prefix)
        pc.setOperators(self.operators[0])
        if self.steps:
            pc.setType("mg")
            pc.setMGLevels(len(self.levels))
            for depth, step in enumerate(self.steps):
                level, index = self.levels[depth], len(self.steps) - depth
                interpolation = step.prolongation.as_petsc(level)
                pc.setMGInterpolation(index, interpolation)
                interpolation.destroy()  # the PC keeps it
                down, up = (partial(self._count_sweeps, depth, way) for way in (True, False))
                smoother = Smoother(level, up, lambda: self._dwells)
                smoother.attach(pc.getMGSmootherUp(index))  # this parts the two
                DownSmoother(level, down, lambda: self._dwells).attach(pc.getMGSmootherDown(index))
            pc.getMGCoarseSolve().setOperators(self.operators[-1])
            coarse_pc = pc.getMGCoarseSolve().getPC()
        coarse_pc.setType("python")
        coarse_pc.setPythonContext(SimpleNamespace(apply=self.coarsest.apply))
        pc.setFromOptions()
        pc.setUp()
        return pc
