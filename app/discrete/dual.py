"""Squared dual norms on components that are fixed at the same nodes. All is collective."""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from app.linear.descent import Descent
from app.linear.matrix import BlockMatrix
from app.linear.multigrid import Hierarchy, Multigrid
from app.linear.parallel import apply_to_arrays, dot, reduce
from meshes.errors import InputError

_INDEFINITE = "inner_product is not positive definite"


class DualSolver:
    """Uses conjugate gradients. If the first result shows that their preconditioner, a multigrid
    cycle, is nearly exact, then its `descent` gives that result and all later ones."""

    def __init__(self, blocks: BlockMatrix, hierarchy: Hierarchy, free: np.ndarray) -> None:
        self.descent: Descent | None = None
        self._comm, self._shape, self._has_compared = blocks.pattern.comm, free.shape, False
        self._multigrid = Multigrid(blocks, hierarchy, "riesz_cycle_", sweeps=2)
        self._is_definite = self._multigrid.truncate(free)
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix("riesz_")
        self._ksp.setOperators(self._multigrid.operators[0])
        self._ksp.setType("cg")
        self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self._ksp.setTolerances(rtol=0.3, atol=0, max_it=200)  # the norm's error is below rtol²/2
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(SimpleNamespace(apply=self.apply))
        self._ksp.setFromOptions()

    def apply(self, _: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """PETSc's name for the action of a preconditioner."""
        z.array_w[:] = self._multigrid.cycle(r.array_r.reshape(self._shape), symmetric=True).ravel()

    def energy(self, functionals: np.ndarray) -> float:
        """This rank's share, summed over functionals that lie side by side."""
        if not self._is_definite:
            raise InputError(_INDEFINITE)
        if self.descent is not None:
            return self.descent.energy(functionals)
        share = sum(
            map(self._by_cg, np.hsplit(functionals, functionals.shape[1] // self._shape[1]))
        )
        if self._has_compared:
            return share
        descent = Descent.through(self._multigrid)
        estimate = descent.energy(functionals)
        total, estimated = reduce(self._comm, share, estimate)
        self._has_compared = total > 0
        self.descent = descent if abs(estimated - total) < 0.06 * total else None
        return estimate if self.descent else share

    def destroy(self) -> None:
        self._ksp.destroy()
        self._multigrid.destroy()

    def _by_cg(self, functional: np.ndarray) -> float:
        functional, solution = np.ascontiguousarray(functional), np.zeros(self._shape)
        apply_to_arrays(self._comm, self._ksp.solve, functional, solution)
        if self._ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
            raise InputError(_INDEFINITE)
        return dot(functional, solution)
