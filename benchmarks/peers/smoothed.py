"""L1 problems by SNES on Huber's smoothing of |·|, with continuation in its width."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from benchmarks.peers.assembly import SmoothPart
from benchmarks.peers.nonsmooth import L1Solver
from benchmarks.peers.peer import Outcome, Task
from benchmarks.peers.solvers import Options, configure, owned, run_snes

# One Newton step for each width but the last: solving a stage only adds steps. Starting from a
# coarser solution, the widest stages would undo what is known about the zeros.
COLD_WIDTHS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
WARM_WIDTHS = COLD_WIDTHS[2:]
MAX_STEPS = 200

# In units of `residual_scale`. The first gives the energy to a relative 1e-9.
TOLERANCE = 1e-4
COARSE_TOLERANCE = 0.06

OPTIONS: Options = {
    "snes_type": "newtonls",
    # A line search takes more steps, as it shortens a whole step for the sake of a few kinks.
    "snes_linesearch_type": "none",
    "ksp_type": "cg",
    "ksp_rtol": 1e-2,  # looser solves, Eisenstat and Walker's included, misplace the zeros
    "ksp_converged_neg_curve": True,  # f is not convex
    # At 10⁵ unknowns a whole solve with Jacobi costs less than setting up ILU or GAMG.
    "pc_type": "jacobi",
}


class SmoothedNewton(L1Solver):
    def solve(self, task: Task, cleanup: ExitStack) -> Outcome:
        f = self.f
        jacobian = owned(cleanup, f.create_matrix("baij"))  # faster than AIJ to fill and to apply
        x, residual = (owned(cleanup, vector) for vector in jacobian.createVecs())
        x.array[:] = f.x
        equation = _HuberEquation(f, self.free_weights)
        snes = owned(cleanup, PETSc.SNES().create(f.comm))
        snes.setFunction(equation.residual, residual)
        snes.setJacobian(equation.jacobian, jacobian)
        snes.setLineSearchPreCheck(equation.stop_at_kinks)
        configure(snes, OPTIONS, cleanup)

        tolerance = self.residual_scale * (TOLERANCE if task.is_finest else COARSE_TOLERANCE)
        widths = COLD_WIDTHS if task.is_cold else WARM_WIDTHS
        outcome = Outcome()
        for width in widths:
            equation.width = width
            snes.setTolerances(max_it=MAX_STEPS if width == widths[-1] else 1)
            outcome = outcome.followed_by(run_snes(snes, x, tolerance, task))

        # Rounding to zero makes the energy's error quadratic in the width instead of linear.
        is_zero = (np.abs(x.array_r) <= widths[-1]) & (self.free_weights > 0)
        f.move_to(np.where(is_zero, 0, x.array_r))
        return outcome


class _HuberEquation:
    """f′(x) + weights · x / max(|x|, width) = 0, as callbacks of SNES."""

    def __init__(self, f: SmoothPart, weights: np.ndarray) -> None:
        self.f, self.weights, self.width = f, weights, np.inf
        self._gradient = f.gradient()

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._move_to(x)
        slope = np.clip(self.f.x / self.width, -1, 1)
        residual.array[:] = self._gradient + self.weights * slope

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat) -> None:
        """The primal-dual linearisation of max(|x|, width) · force = weights · x.

        The exact Jacobian sees no curvature outside the width, and takes several times as many
        steps. This one sees some wherever f′ is too weak to hold x away from zero.
        """
        self._move_to(x)
        force = np.clip(-self._gradient, -self.weights, self.weights)
        size = np.abs(self.f.x)
        side = np.sign(self.f.x) * (size > self.width)
        self.f.assemble_hessian(matrix)  # lagging it costs more steps than it saves time
        curvature = x.duplicate()
        curvature.array[:] = (self.weights - side * force) / np.maximum(size, self.width)
        matrix.setDiagonal(curvature, PETSc.InsertMode.ADD_VALUES)
        curvature.destroy()

    def stop_at_kinks(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Let an entry that would change sign land within the width. SNES subtracts the step."""
        old = x.array_r
        crosses = (old * (old - step.array_r) < 0) & (np.abs(old) > self.width)
        step.array[crosses] = (old - 0.999 * self.width * np.sign(old))[crosses]
        return True

    def _move_to(self, x: PETSc.Vec) -> None:
        """A stage begins where the last one ended, so f′ is often known."""
        if self.f.comm.allreduce(not np.array_equal(x.array_r, self.f.x)):
            self.f.move_to(x.array_r)
            self._gradient = self.f.gradient()
