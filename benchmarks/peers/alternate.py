"""Fracture by over-relaxed alternate minimisation, with a SNES for each field. On one rank."""

from math import inf
from time import perf_counter

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from benchmarks.peers.assembly import compiled, jit_options
from forms import Problem
from forms.calculus import with_fixed_rule

# The damage's matrix is dominated by its mass. The displacement's changes along the crack alone, so
# a factorisation stays a good preconditioner for several alternations.
_COMMON = {"snes_linesearch_type": "basic", "snes_atol": 1e-13, "ksp_type": "cg"}
DISPLACEMENT = _COMMON | {
    "snes_rtol": 0.2,
    "snes_lag_preconditioner": -2,
    "snes_lag_preconditioner_persists": "true",
    "ksp_rtol": 0.1,
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
}
DAMAGE = _COMMON | {
    "snes_type": "vinewtonrsls",
    "snes_rtol": 1e-2,
    "snes_lag_jacobian": 99,  # it is constant within a solve
    "ksp_rtol": 1e-3,
    "pc_type": "icc",
}
STALE = 4  # iterations of CG, after which the displacement's matrix is factorised anew
RELAXATION, SLOW = 1.7, 0.5  # it begins once a change is more than this share of the last


def break_plate(problem: Problem, settled: float) -> dict[str, float]:
    """A load step ends once an alternation changes the damage by less than `settled`."""
    (u, d), steps, f = problem.u, problem.steps, with_fixed_rule(problem.f)
    assert steps is not None
    displacement, damage = (
        NonlinearProblem(
            ufl.derivative(f, w),
            w,
            bcs=bcs,
            petsc_options=options,
            petsc_options_prefix=f"{w.name}_",
            jit_options=jit_options(),
        )
        for w, bcs, options in ((u, problem.bcs, DISPLACEMENT), (d, [], DAMAGE))
    )
    energy, lower, upper = compiled(f), d.x.petsc_vec.copy(), d.x.petsc_vec.copy()
    upper.set(1.0)
    start, alternations = perf_counter(), 0
    for t, dt in zip(steps.times[1:], np.diff(steps.times), strict=True):
        steps.move_to(t, dt)
        for bc in problem.bcs:
            bc.read()
        lower.array[:], change, factor = d.x.array, inf, 1.0
        u.x.array[:] *= t / (t - dt or t)
        damage.solver.setVariableBounds(lower, upper)
        while change > settled:
            _relax(displacement, factor)
            if displacement.solver.getLinearSolveIterations() > STALE:
                _factorise_again(displacement.solver)
            last, change = change, _relax(damage, factor)
            np.clip(d.x.array, lower.array_r, 1, out=d.x.array)
            factor = RELAXATION if change > SLOW * last else factor
            alternations += 1
    seconds = perf_counter() - start
    return {"seconds": seconds, "value": fem.assemble_scalar(energy), "steps": alternations}


def _relax(field: NonlinearProblem, factor: float) -> float:
    """Returns the largest change that the solve has made."""
    values = field.u.x.array
    before = values.copy()
    field.solve()
    move = values - before
    values += (factor - 1) * move
    return abs(move).max()


def _factorise_again(solver: PETSc.SNES) -> None:
    """Once, at the next Newton step. petsc4py has no method for it."""
    options = PETSc.Options(solver.getOptionsPrefix())
    options["snes_lag_preconditioner"] = -2
    solver.setFromOptions()
    del options["snes_lag_preconditioner"]
