"""GAMG for a sequence of reduced systems, set up far less often than once a step."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from benchmarks.peers.solvers import Options, configure, owned

# Renewing the hierarchy after this many cycles balances their cost against that of a set-up.
CYCLES_PER_SETUP = 12

OPTIONS: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.0,
    # Known for a diagonally dominant matrix, so that no Krylov method has to estimate them.
    "pc_gamg_eigenvalues": "0.1,2",
    # As effective here as the default Chebyshev smoother, and needs no estimates either.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class ReusedGAMG:
    """The context of a Python PC for `vinewtonrsls`, whose Jacobian H must be constant.

    SNES discards its preconditioner whenever the active set changes, and then spends most of its
    time in GAMG's set-up. This one keeps the hierarchy of an earlier inactive set, and treats
    the unknowns that were released since by Jacobi's method.
    """

    def __init__(self, snes: PETSc.SNES, H: PETSc.Mat, cleanup: ExitStack) -> None:
        self._snes, self._first_row = snes, H.getOwnershipRange()[0]
        self._diagonal = owned(cleanup, H.getDiagonal()).array_r
        self._hierarchy = cleanup.enter_context(ExitStack())
        self._gamg: PETSc.PC | None = None
        self._cycles = 0

    def setUp(self, pc: PETSc.PC) -> None:
        inactive = self._snes.getVIInactiveSet().getIndices() - self._first_row
        if self._gamg is None or self._cycles > CYCLES_PER_SETUP:
            self._rebuild(pc.getOperators()[1], inactive)
        positions = self._position_in_hierarchy[inactive]
        self._known = np.flatnonzero(positions >= 0)
        self._positions = positions[self._known]
        self._jacobi = 1 / self._diagonal[inactive]

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        assert self._gamg is not None
        self._residual.zeroEntries()
        self._residual.array[self._positions] = residual.array_r[self._known]
        self._gamg.apply(self._residual, self._correction)
        np.multiply(self._jacobi, residual.array_r, out=correction.array)
        correction.array[self._known] = self._correction.array_r[self._positions]
        self._cycles += 1

    def _rebuild(self, reduced: PETSc.Mat, inactive: np.ndarray) -> None:
        self._hierarchy.close()
        self._gamg = owned(self._hierarchy, PETSc.PC().create(reduced.comm))
        self._gamg.setOperators(reduced)
        configure(self._gamg, OPTIONS, self._hierarchy)
        self._gamg.setUp()
        self._residual, self._correction = (owned(self._hierarchy, v) for v in reduced.createVecs())
        self._position_in_hierarchy = np.full(len(self._diagonal), -1)
        self._position_in_hierarchy[inactive] = np.arange(len(inactive))
        self._cycles = 0
