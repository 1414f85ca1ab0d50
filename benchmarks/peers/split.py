"""L1 problems by TAO on split variables: x = p − n with p, n ≥ 0, so that |x| becomes p + n.

TAO's vector holds p and n in turn: p₀, n₀, p₁, n₁, ...
"""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from benchmarks.peers.nonsmooth import L1Solver
from benchmarks.peers.peer import Outcome, Task
from benchmarks.peers.solvers import Options, configure, owned, run_tao
from benchmarks.peers.split_hessian import split_hessian

# In units of `residual_scale`. The first gives the energy to a relative 1e-9.
TOLERANCE = 2e-4
COARSE_TOLERANCE = 0.06
APPROACH_TOLERANCE = 0.1

# A Newton step costs six gradients, and dozens are needed to find the active set from a cold
# start. A quasi-Newton method finds it sooner.
APPROACH: Options = {"tao_type": "blmvm"}
NEWTON: Options = {
    "tao_type": "bnls",  # needs fewer gradients than TRON and BNTR for as many steps
    "tao_bnk_init_type": "constant",
    "tao_trust0": 1e3,  # leave the step's length to the line search
    "tao_bnk_ksp_rtol": 1e-2,
    "tao_bnk_pc_type": "jacobi",  # at 10⁵ unknowns cheaper than ILU or GAMG, set-up included
}


class SplitVariables(L1Solver):
    def solve(self, task: Task, cleanup: ExitStack) -> Outcome:
        f = self.f
        H = owned(cleanup, f.create_matrix("baij"))  # faster than AIJ to fill and to apply
        hessian = owned(cleanup, split_hessian(H, cleanup))
        z, lower, upper = (owned(cleanup, hessian.createVecRight()) for _ in range(3))
        z.array[:] = np.maximum(np.outer(f.x, [1, -1]), 0).ravel()
        lower.set(0)
        upper.set(PETSc.INFINITY)
        for bound in (lower, upper):
            bound.array.reshape(-1, 2)[f.fixed] = z.array_r.reshape(-1, 2)[f.fixed]

        def assemble_hessian(tao: PETSc.TAO, z: PETSc.Vec, *_: PETSc.Mat) -> None:
            self._move_to(z)
            f.assemble_hessian(H)
            hessian.assemble()

        def run(options: Options, tolerance: float) -> Outcome:
            tao = owned(cleanup, PETSc.TAO().create(f.comm))
            tao.setSolution(z)
            tao.setVariableBounds((lower, upper))
            tao.setObjectiveGradient(self._value_and_gradient, None)
            tao.setHessian(assemble_hessian, hessian)
            configure(tao, options, cleanup)
            return run_tao(tao, tolerance * self.residual_scale, task)

        if task.is_cold:
            run(APPROACH, APPROACH_TOLERANCE)
        outcome = run(NEWTON, TOLERANCE if task.is_finest else COARSE_TOLERANCE)
        self._move_to(z)
        return outcome

    def _value_and_gradient(self, tao: PETSc.TAO, z: PETSc.Vec, gradient: PETSc.Vec) -> float:
        self._move_to(z)
        weights, slope = self.free_weights, self.f.gradient()
        gradient.array[0::2], gradient.array[1::2] = weights + slope, weights - slope
        g = float(weights @ (z.array_r[0::2] + z.array_r[1::2]))
        return self.f.value() + self.f.comm.allreduce(g)

    def _move_to(self, z: PETSc.Vec) -> None:
        self.f.move_to(z.array_r[0::2] - z.array_r[1::2])
