"""Bounds by a primal-dual active-set loop around CG, which keeps the matrix whole.

SNES and TAO cut the active rows out, and with them go the blocks. On the lug, block ILU beats GAMG
in this loop by a third, as GAMG's coarse matrices are dear to renew and poor when stale.
"""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from benchmarks.peers.nonsmooth import BoundedSolver
from benchmarks.peers.peer import TIME_LIMIT, Outcome, Task
from benchmarks.peers.solvers import Options, configure, owned

TOLERANCE = 5e-4  # of the residual, relative to the first; it gives the energy to 1e-9
OPTIONS: Options = {
    "ksp_type": "cg",
    "ksp_rtol": 0.2,  # the active set moves after each solve
    "pc_type": "bjacobi",
    "sub_pc_type": "ilu",
}


class ActiveSetLoop(BoundedSolver):
    def solve(self, task: Task, cleanup: ExitStack) -> Outcome:
        f, lower, upper = self.f, self.lower, self.upper
        H = owned(cleanup, f.create_matrix("baij"))
        f.assemble_hessian(H)
        f.move_to(np.clip(f.x, lower, upper))
        A = owned(cleanup, H.copy())
        A.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        step, load, image = (owned(cleanup, H.createVecRight()) for _ in range(3))
        ksp = owned(cleanup, PETSc.KSP().create(f.comm))
        ksp.setOperators(A)
        configure(ksp, OPTIONS, cleanup)

        x, gradient, stiffness = f.x.copy(), f.gradient(), owned(cleanup, H.getDiagonal()).array_r
        active, steps, iterations, first = np.zeros(len(x), bool), 0, 0, 0.0

        def move(change: np.ndarray) -> None:
            step.array[:] = change
            H.mult(step, image)
            x[:], gradient[:] = x + change, gradient + image.array_r

        while True:
            target = x - gradient / stiffness
            last, active = active, (target <= lower) | (target >= upper)
            if f.comm.allreduce((x != np.clip(target, lower, upper))[active].any()):
                move(np.where(active, np.clip(target, lower, upper) - x, 0))
            load.array[:] = np.where(active, 0, -gradient)
            first = first or load.norm()
            changes = f.comm.allreduce((active != last).sum())
            if (changes == 0 and load.norm() <= TOLERANCE * first) or task.is_out_of_time():
                break
            if changes:
                H.copy(A, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                A.zeroRowsColumnsLocal(
                    np.flatnonzero(active).astype(PETSc.IntType), stiffness.mean()
                )
            ksp.solve(load, step)
            steps, iterations = steps + 1, iterations + ksp.getIterationNumber()
            move(np.where(active, 0, step.array_r))
        f.move_to(np.clip(x, lower, upper))
        return Outcome(steps, iterations, TIME_LIMIT if task.is_out_of_time() else None)
