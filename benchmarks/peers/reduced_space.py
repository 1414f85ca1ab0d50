"""Obstacle problems by SNES's reduced-space active-set Newton method, with CG and GAMG."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from benchmarks.peers.nonsmooth import BoundedSolver
from benchmarks.peers.peer import Outcome, Task
from benchmarks.peers.reused_gamg import ReusedGAMG
from benchmarks.peers.solvers import Options, configure, owned, run_snes

# Of the reduced residual's norm. The first gives the solution to 1e-6 in the H¹ seminorm; the
# second keeps a coarse level's algebraic error below the difference between two levels.
TOLERANCE = 1e-6
COARSE_TOLERANCE = 1e-4

# From a cold start the active set moves by one layer of nodes a step, however well the step is
# solved, so those steps are solved roughly.
APPROACH_RTOL = 0.5
LINEAR_RTOL = 0.1

OPTIONS: Options = {
    "snes_type": "vinewtonrsls",
    "snes_max_it": 10_000,
    "snes_max_funcs": 100_000,
    "snes_linesearch_type": "none",  # backtracking accepts the same full steps
    "ksp_type": "cg",
}


class ReducedSpaceNewton(BoundedSolver):
    def solve(self, task: Task, cleanup: ExitStack) -> Outcome:
        f = self.f
        H = owned(cleanup, f.create_matrix("aij"))
        # On right triangles two of a row's seven entries are zero.
        H.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        f.assemble_hessian(H)
        x, residual, offset, lower, upper = (owned(cleanup, H.createVecRight()) for _ in range(5))
        x.array[:] = f.x
        H.mult(x, offset)
        offset.array[:] = f.gradient() - offset.array_r

        for vector, values in zip((lower, upper), (self.lower, self.upper), strict=True):
            vector.array[:] = np.clip(values, PETSc.NINFINITY, PETSc.INFINITY)

        snes = owned(cleanup, PETSc.SNES().create(f.comm))
        snes.setFunction(lambda _, x, gradient: H.multAdd(x, offset, gradient), residual)
        snes.setJacobian(lambda *_: None, H)
        configure(snes, OPTIONS, cleanup)
        snes.setVariableBounds(lower, upper)
        snes.ksp.pc.setType(PETSc.PC.Type.PYTHON)
        snes.ksp.pc.setPythonContext(ReusedGAMG(snes, H, cleanup))

        outcome = Outcome()
        if task.is_cold:
            snes.ksp.setTolerances(rtol=APPROACH_RTOL)
            outcome = run_snes(snes, x, COARSE_TOLERANCE, task)
        snes.ksp.setTolerances(rtol=LINEAR_RTOL)
        tolerance = TOLERANCE if task.is_finest else COARSE_TOLERANCE
        outcome = outcome.followed_by(run_snes(snes, x, tolerance, task))
        f.move_to(x.array_r)
        return outcome
