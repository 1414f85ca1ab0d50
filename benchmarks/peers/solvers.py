"""Setting up PETSc's solvers, running them against the clock, and reading their verdicts."""

from collections.abc import Mapping
from contextlib import ExitStack
from itertools import count
from typing import Any

from petsc4py import PETSc

from benchmarks.peers.peer import TIME_LIMIT, Outcome, Task
from forms import Problem
from meshes.values import node_coordinates

type Options = Mapping[str, str | float]

# The best that we found on the parts. Gauss–Seidel needs no estimates of eigenvalues.
GAMG: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}

_prefixes = (f"peer{number}_" for number in count())


def owned[T: PETSc.Object](cleanup: ExitStack, petsc_object: T) -> T:
    """Have the object destroyed on all ranks together, not by the garbage collector."""
    cleanup.callback(petsc_object.destroy)
    return petsc_object


def configure(solver: Any, options: Options, cleanup: ExitStack) -> None:
    """The options stay in PETSc's database until clean-up, as inner solvers read them late."""
    solver.setOptionsPrefix(next(_prefixes))
    database = PETSc.Options(solver.getOptionsPrefix())
    for name, value in options.items():
        database[name] = value
        cleanup.callback(database.delValue, name)
    solver.setFromOptions()


def attach_rigid_body_modes(matrix: PETSc.Mat, problem: Problem) -> None:
    """If u is a displacement, by the name that the parts give it."""
    V = problem.u.function_space
    if problem.u.name == "displacement":
        coordinates = matrix.createVecRight()
        points = node_coordinates(V)[: V.dofmap.index_map.size_local, : V.mesh.geometry.dim]
        coordinates.array[:] = points.ravel()
        modes = PETSc.NullSpace().createRigidBody(coordinates)
        matrix.setNearNullSpace(modes)
        modes.destroy()
        coordinates.destroy()


def run_snes(snes: PETSc.SNES, x: PETSc.Vec, tolerance: float, task: Task) -> Outcome:
    """Iterate until the residual's norm is below the tolerance. Nothing else is convergence."""
    Reason = PETSc.SNES.ConvergedReason

    def test(snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        if norms[2] <= tolerance:
            return Reason.CONVERGED_FNORM_ABS
        is_exhausted = step >= snes.max_it or task.is_out_of_time()
        return Reason.DIVERGED_MAX_IT if is_exhausted else Reason.ITERATING

    snes.setConvergenceTest(test)
    snes.solve(None, x)
    failure = _failure(snes.getFunctionNorm() <= tolerance, snes, task)
    return Outcome(snes.getIterationNumber(), snes.getLinearSolveIterations(), failure)


def run_tao(tao: PETSc.TAO, tolerance: float, task: Task) -> Outcome:
    """Iterate until the projected gradient's norm is below the tolerance."""
    ksp, linear_iterations = tao.getKSP(), []

    def watch_clock(tao: PETSc.TAO) -> None:
        if task.is_out_of_time():
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)

    if ksp:
        ksp.setMonitor(lambda _, iteration, norm: linear_iterations.append(iteration > 0))
    tao.setTolerances(gatol=tolerance, grtol=0, gttol=0)
    tao.setMonitor(watch_clock)
    tao.solve()
    steps, _, gradient_norm, *_ = tao.getSolutionStatus()
    failure = _failure(gradient_norm <= tolerance, tao, task)
    return Outcome(steps if ksp else 0, sum(linear_iterations), failure)


def _failure(is_converged: bool, solver: PETSc.SNES | PETSc.TAO, task: Task) -> str | None:
    if is_converged:
        return None
    if task.is_out_of_time():
        return TIME_LIMIT
    names = {code: name for name, code in vars(solver.ConvergedReason).items() if name.isupper()}
    reason = solver.getConvergedReason()
    return names[reason].lower().replace("_", " ") if reason < 0 else "stalled"
