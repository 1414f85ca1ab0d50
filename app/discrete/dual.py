"""Squared dual norms on components that are fixed at the same nodes. All is collective."""

from functools import cached_property
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from app.linear.descent import Descent
from app.linear.matrix import BlockMatrix
from app.linear.multigrid import Hierarchy, Multigrid
from app.linear.parallel import apply_to_arrays, dot, reduce
from meshes.errors import InputError

_INDEFINITE = "inner_product is not positive definite"
TOLERANCE = 0.3  # of CG; the norm's error is about half its square
PROBE_TOLERANCE, PROBE_ITERATIONS = 0.01, 4


class DualSolver:
    """Uses conjugate gradients. If their preconditioner, a multigrid cycle, proves nearly exact,
    then its `descent` takes their place."""

    def __init__(self, blocks: BlockMatrix, hierarchy: Hierarchy, free: np.ndarray) -> None:
        self._comm, self._free = blocks.pattern.comm, free
        self._multigrid = Multigrid(blocks, hierarchy, "riesz_cycle_", sweeps=2)
        self._is_definite = self._multigrid.truncate(free)
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix("riesz_")
        self._ksp.setOperators(self._multigrid.operators[0])
        self._ksp.setType("cg")
        self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self._ksp.setTolerances(rtol=TOLERANCE, atol=0, max_it=200)
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(SimpleNamespace(apply=self.apply))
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
        return sum(map(self._by_cg, np.hsplit(functionals, count)))

    @cached_property
    def descent(self) -> Descent | None:
        """The probe is noise, as a real residual may lack the modes that a cycle misses."""
        if not self._is_definite:
            raise InputError(_INDEFINITE)
        probe = np.random.default_rng(self._comm.rank).normal(size=self._free.shape) * self._free
        usual = self._ksp.getTolerances()
        self._ksp.setTolerances(rtol=PROBE_TOLERANCE, max_it=PROBE_ITERATIONS)
        share = self._by_cg(probe)
        self._ksp.setTolerances(*usual)
        descent = Descent.through(self._multigrid)
        total, estimate = reduce(self._comm, share, descent.energy(probe))
        return descent if self._ksp.is_converged and abs(estimate - total) <= 0.1 * total else None

    def destroy(self) -> None:
        self._ksp.destroy()
        self._multigrid.destroy()

    def _by_cg(self, functional: np.ndarray) -> float:
        functional, solution = np.ascontiguousarray(functional), np.zeros(self._free.shape)
        apply_to_arrays(self._comm, self._ksp.solve, functional, solution)
        if self._ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
            raise InputError(_INDEFINITE)
        return dot(functional, solution)
