"""Bounds by a primal-dual active-set loop around CG and GAMG, which keeps the matrix whole.

SNES and TAO cut the active rows out, and with them go the blocks and the rigid-body modes.
"""

import os
from contextlib import ExitStack
from itertools import count

import numpy as np
from petsc4py import PETSc

from benchmarks.peers.nonsmooth import BoundedSolver
from benchmarks.peers.peer import TIME_LIMIT, Outcome, Task
from benchmarks.peers.solvers import GAMG, Options, attach_rigid_body_modes, configure, owned

K = lambda n, d: type(d)(os.environ.get(n, d))

TOLERANCE = K("ATOL", 1e-4)  # of the residual, relative to the first; it gives the energy to 1e-9
OPTIONS: Options = {
    "ksp_type": "cg",
    "ksp_rtol": K("ARTOL", 0.2),  # while the active set moves
    "pc_gamg_reuse_interpolation": True,
    **GAMG,
}
RENEWAL = K(
    "AREN", 0.1
)  # the share of the bounded unknowns that must change for new coarse matrices


class ActiveSetLoop(BoundedSolver):
    def solve(self, task: Task, cleanup: ExitStack) -> Outcome:
        f, lower, upper = self.f, self.lower, self.upper
        H = owned(cleanup, f.create_matrix("aij"))
        f.assemble_hessian(H)
        f.move_to(np.clip(f.x, lower, upper))
        A = owned(cleanup, H.copy())
        A.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        attach_rigid_body_modes(A, self.problem)
        step, load, image = (owned(cleanup, H.createVecRight()) for _ in range(3))
        ksp = owned(cleanup, PETSc.KSP().create(f.comm))
        ksp.setOperators(A)
        configure(ksp, OPTIONS, cleanup)

        x, gradient, stiffness = f.x.copy(), f.gradient(), owned(cleanup, H.getDiagonal()).array_r
        bounded = f.comm.allreduce(np.count_nonzero(np.isfinite(lower) | np.isfinite(upper)))
        active = prepared_for = np.zeros(len(x), bool)
        iterations, first = 0, 0.0

        def move(change: np.ndarray) -> None:
            step.array[:] = change
            H.mult(step, image)
            x[:], gradient[:] = x + change, gradient + image.array_r

        for steps in count():
            target = x - gradient / stiffness
            last, active = active, (target <= lower) | (target >= upper)
            if f.comm.allreduce((x != np.clip(target, lower, upper))[active].any()):
                move(np.where(active, np.clip(target, lower, upper) - x, 0))
            load.array[:] = np.where(active, 0, -gradient)
            first = first or load.norm()
            changes, stale = f.comm.allreduce(
                np.array([(active != s).sum() for s in (last, prepared_for)])
            )
            if (changes == 0 and load.norm() <= TOLERANCE * first) or task.is_out_of_time():
                break
            if changes:
                H.copy(A, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                A.zeroRowsColumnsLocal(
                    np.flatnonzero(active).astype(PETSc.IntType), stiffness.mean()
                )
            renews = steps == 0 or stale > RENEWAL * bounded
            prepared_for = active if renews else prepared_for
            ksp.getPC().setReusePreconditioner(not renews)
            ksp.solve(load, step)
            iterations += ksp.getIterationNumber()
            move(np.where(active, 0, step.array_r))
        f.move_to(np.clip(x, lower, upper))
        return Outcome(steps, iterations, TIME_LIMIT if task.is_out_of_time() else None)
