"""The solver as a function."""

from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from app.discrete.borrowing import borrowed
from app.driver.nested import finest_operators
from app.energy.point import NodalPoint
from app.newton.options import Options
from app.posing.task import ProblemLike
from app.result import Result
from app.solver import Callback, Solver
from forms import Problem
from forms.subjects import subjects_of
from forms.unknowns import unknowns_of
from meshes.runtime.errors import InputError
from meshes.source import MeshLike


def minimize(
    problem: ProblemLike,
    mesh: MeshLike | None = None,
    levels: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    degree: int | None = None,
    cell: str | None = None,
    divisions: int | None = None,
    facets: str | PathLike | None = None,
    comm: MPI.Comm | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
    ignore_memory: bool = False,
    **options: Any,
) -> Result:
    """Minimise f + g. Collective. Raises InputError or NotConverged on all ranks.

    `problem` is a Problem, which is solved in its own u, or else a problem function, a built-in
    model's name or a problem file, which is posed on `mesh` refined `levels` times.
    `callback(step)` is called on all ranks after each trial step on the finest mesh.
    The other keywords are the command line's options.
    """
    options |= {"cell": cell, "divisions": divisions, "facets": facets, "comm": comm}
    options |= {"callback": callback, "verbose": verbose, "ignore_memory": ignore_memory}
    with Solver(problem, mesh, levels, parameters, degree=degree, **options) as solver:
        return solver._solve_as_read()


def composite_gradient(problem: Problem, tau: float = 1.0) -> fem.Function:
    """G_τ(u) = −τ·argmin f′(u)δ + τ/2·‖δ‖² + g(u + δ), at the problem's u. Collective.

    It is zero exactly at stationary points. A u outside the bounds is projected first.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"composite_gradient takes a Problem, not a {type(problem).__name__}")
    if not isinstance(tau, Real) or not 0 < float(tau) < np.inf:
        raise InputError(f"tau must be positive, not {tau!r}")
    unknowns = unknowns_of(problem.u)
    if len(unknowns) > 1 or any(s.is_split_off for s in subjects_of(problem.g, unknowns)):
        raise InputError(
            "composite_gradient takes one unknown, and no term of an expression or Ball"
        )
    at_present = Problem(**problem.parts() | {"steps": None, "outputs": None})
    with borrowed(unknowns[0].function), Solver(at_present) as solver, solver._working():
        level = solver._engine.finest
        operators = finest_operators([level], Options(), solver._cleanup)
        point = NodalPoint(operators, operators.problem.initial_guess)
        step = operators.proximal_step(point.x, point.gradient, tau).y - point.x
        return level.space.write(-tau * step, fem.Function(level.space.V))
