"""Squared dual norms on components that are fixed at the same nodes. All is collective."""

from functools import cached_property
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.multigrid.cycle import Multigrid
from app.multigrid.descent import Descent
from app.multigrid.hierarchy import Hierarchy
from meshes.runtime.errors import InputError

_PREFIX = "riesz_"
_INDEFINITE = "inner_product is not positive definite"
TOLERANCE = 0.2  # of CG; the norm's error is half its square, or more if the cycle is slow
PROBE_TOLERANCE, PROBE_ITERATIONS = 0.01, 4
DESCENT_ERROR = 0.2  # allowed in the square of the probe's norm


class DualSolver:
    """Uses conjugate gradients. If their preconditioner, a multigrid cycle, proves nearly exact,
    then its `descent` takes their place."""

    def __init__(self, blocks: BlockMatrix, hierarchy: Hierarchy, free: np.ndarray) -> None:
        self._comm, self._free = blocks.pattern.comm, free
        self._multigrid = Multigrid(blocks, hierarchy, f"{_PREFIX}cycle_", sweeps=2)
        self._is_definite = self._multigrid.truncate(free)
        self._adapter = self._multigrid.levels[0].create_adapter()
        self._ksp = self._create_cg(TOLERANCE, max_iterations=200)
        self._ksp.setOptionsPrefix(_PREFIX)
        self._ksp.setFromOptions()

    def apply(self, _: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """PETSc's name for the action of a preconditioner."""
        z.array_w[:] = self._multigrid.cycle(
            r.array_r.reshape(self._free.shape), symmetric=True
        ).ravel()

    def energy(self, functionals: np.ndarray) -> float:
        """This rank's share, summed over functionals that lie side by side."""
        if self.descent is not None:
            return self.descent.energy(functionals)
        count = functionals.shape[1] // self._free.shape[1]
        return sum(self._solve(self._ksp, part) for part in np.hsplit(functionals, count))

    @cached_property
    def descent(self) -> Descent | None:
        """The probe is noise, as a real residual may lack the modes that a cycle misses."""
        if not self._is_definite:
            raise InputError(_INDEFINITE)
        if PETSc.Options(_PREFIX).getAll():  # the user has chosen a solver
            return None
        probe = np.random.default_rng(self._comm.rank).normal(size=self._free.shape) * self._free
        ksp = self._create_cg(PROBE_TOLERANCE, PROBE_ITERATIONS)
        try:
            share, is_fast = self._solve(ksp, probe), ksp.is_converged
        finally:
            ksp.destroy()
        descent = Descent.through(self._multigrid)
        total, estimate = reduce(self._comm, share, descent.energy(probe))
        return descent if is_fast and abs(estimate - total) <= DESCENT_ERROR * total else None

    def destroy(self) -> None:
        for owned in (self._ksp, self._adapter, self._multigrid):
            owned.destroy()

    def _create_cg(self, tolerance: float, max_iterations: int) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(self._multigrid.operators[0])
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=tolerance, atol=0, max_it=max_iterations)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(SimpleNamespace(apply=self.apply))
        return ksp

    def _solve(self, ksp: PETSc.KSP, functional: np.ndarray) -> float:
        functional, solution = np.ascontiguousarray(functional), np.zeros(self._free.shape)
        self._adapter.apply(ksp.solve, functional, solution)
        if ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
            raise InputError(_INDEFINITE)
        return dot(functional, solution)
