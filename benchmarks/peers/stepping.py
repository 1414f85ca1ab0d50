"""Time steps by one SNES vinewtonrsls, which is kept alive with its matrix and vectors."""

from contextlib import ExitStack
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from petsc4py import PETSc

from benchmarks.peers.assembly import SmoothPart
from benchmarks.peers.nonsmooth import nodal_terms
from benchmarks.peers.peer import Outcome
from benchmarks.peers.reduced_space import OPTIONS
from benchmarks.peers.reused_gamg import ReusedGAMG
from benchmarks.peers.solvers import GAMG, Options, configure, owned
from forms import Box, Problem

_CHOLESKY: Options = {"ksp_type": "preonly", "pc_type": "cholesky"}
LINEAR_SOLVERS: dict[str, Options] = {
    "CG, ICC": {"pc_type": "icc"},
    "CG, kept GAMG": {},
    "CG, Jacobi": {"pc_type": "jacobi"},
    "CG, SOR": {"pc_type": "sor"},
    "CG, GAMG": GAMG,
    "Cholesky": _CHOLESKY,
    "Cholesky, dissected": {**_CHOLESKY, "pc_factor_mat_ordering_type": "nd"},
    "Cholesky, RCM": {**_CHOLESKY, "pc_factor_mat_ordering_type": "rcm"},
    "MUMPS": {**_CHOLESKY, "pc_factor_mat_solver_type": "mumps"},
}


@dataclass(frozen=True)
class Tuning:
    solver: str
    linear_rtol: float
    tolerance: float  # of the reduced residual's norm, relative to the first step's first
    extrapolates: bool = False


class Stepping:
    """For a quadratic f, equal steps, and bounds and Dirichlet values that stay. H is assembled
    once, and f′ once a step; within a step it is a matrix product."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.f = problem, SmoothPart(problem)
        terms = nodal_terms(problem, Box).sum
        self.lower, self.upper = terms.lower.ravel(), terms.upper.ravel()

    def evolve(self, tuning: Tuning, time_limit: float, count: int | None) -> tuple[float, Outcome]:
        """The seconds for `count` steps or all; infinite if it fails or falls behind. One rank."""
        f, steps, start = self.f, self.problem.steps, perf_counter()
        assert steps is not None
        previous, outcome = steps.previous(self.problem.u).x.array, Outcome()
        with ExitStack() as cleanup:
            f.impose_boundary_values()
            H = owned(cleanup, f.create_matrix("aij"))
            H.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
            f.assemble_hessian(H)
            x, offset = (owned(cleanup, H.createVecRight()) for _ in range(2))
            snes = self._snes(H, offset, tuning, cleanup)
            for k, t in enumerate(steps.times[1:][:count]):
                steps.t.value = t
                last, previous[:] = previous.copy(), f.x
                if tuning.extrapolates and k:
                    f.x[:] = np.clip(2 * f.x - last, self.lower, self.upper)
                x.array[:] = f.x
                H.mult(x, offset)
                gradient = f.gradient()
                offset.array[:] = gradient - offset.array_r
                if k == 0:
                    snes.setTolerances(atol=tuning.tolerance * np.linalg.norm(gradient))
                snes.solve(None, x)
                f.x[:] = x.array_r
                done = Outcome(snes.getIterationNumber(), snes.getLinearSolveIterations())
                outcome = outcome.followed_by(done)
                if snes.getConvergedReason() < 0 or perf_counter() - start > time_limit:
                    return np.inf, outcome
            return perf_counter() - start, outcome

    def _snes(
        self, H: PETSc.Mat, offset: PETSc.Vec, tuning: Tuning, cleanup: ExitStack
    ) -> PETSc.SNES:
        residual, lower, upper = (owned(cleanup, H.createVecRight()) for _ in range(3))
        for vector, values in zip((lower, upper), (self.lower, self.upper), strict=True):
            vector.array[:] = np.clip(values, PETSc.NINFINITY, PETSc.INFINITY)
        snes = owned(cleanup, PETSc.SNES().create(self.f.comm))
        snes.setFunction(lambda _, x, gradient: H.multAdd(x, offset, gradient), residual)
        snes.setJacobian(lambda *_: None, H)
        tolerances = {"snes_rtol": 0, "snes_stol": 0, "ksp_rtol": tuning.linear_rtol}
        configure(snes, {**OPTIONS, **tolerances, **LINEAR_SOLVERS[tuning.solver]}, cleanup)
        snes.setVariableBounds(lower, upper)
        if tuning.solver == "CG, kept GAMG":
            snes.ksp.pc.setType(PETSc.PC.Type.PYTHON)
            snes.ksp.pc.setPythonContext(ReusedGAMG(snes, H, cleanup))
        return snes
