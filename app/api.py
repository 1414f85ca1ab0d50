"""The solver as a function."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Real
from os import PathLike
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc
from threadpoolctl import threadpool_limits

from app.driver.nested import solve_levels
from app.driver.report import LevelReport
from app.energy.fields import active_set, multiplier
from app.energy.operators import Operators
from app.energy.point import NodalPoint
from app.energy.quadrature import quadrature_notices
from app.environment import installation_fault, user_chose_threads
from app.newton.history import Step
from app.newton.options import Options
from app.newton.run import State
from app.newton.status import Status
from app.output.terminal import Commentary, Terminal
from app.posing.levels import pose_levels
from app.posing.model import Model
from forms import Problem
from meshes.runtime.calls import call
from meshes.runtime.collective import collectively, is_stranded
from meshes.runtime.errors import InputError
from meshes.source import MeshLike, open_mesh

_KINDS: dict[str, tuple[Any, str]] = {
    "parameters": (Mapping, "a dict of names and values"),
    "comm": (MPI.Intracomm, "an mpi4py communicator"),
    "callback": (Callable, "a function of the step"),
    "facets": (str | PathLike, "the path of a file"),
    "cell": (str, 'a name such as "triangle"'),
}


@dataclass
class Result:
    """The counts and the history are those of the finest mesh."""

    u: fem.Function
    energy: float
    status: str
    message: str
    stationarity: float
    history: list[Step]
    accepted: int
    declined: int
    inner_iterations: int
    active: fem.Function
    multiplier: fem.Function
    levels: list[LevelReport]
    seconds: dict[str, float]


class NotConverged(RuntimeError):
    """The solve ended without converging. `result` has the last good iterate."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"{result.status}: {result.message}")
        self.result = result


def minimize(
    problem: Problem | Callable[..., Problem] | str | PathLike,
    mesh: MeshLike | None = None,
    levels: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    cell: str | None = None,
    divisions: int | None = None,
    facets: str | PathLike | None = None,
    comm: MPI.Comm | None = None,
    callback: Callable[[Step], object] | None = None,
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
    start, settings = perf_counter(), Options.from_keywords(options)
    if fault := installation_fault():
        raise InputError(fault)
    _check_kinds(parameters=parameters, comm=comm, callback=callback, facets=facets, cell=cell)
    if isinstance(problem, Problem):
        if any(x is not None for x in (mesh, parameters, cell, divisions, facets, comm)) or levels:
            raise InputError(
                "a Problem has its own mesh and communicator; to choose a mesh, levels or "
                "parameters, pass a function problem(domain, ...)"
            )
        mesh, levels, pose = problem.u.function_space.mesh, 0, _constantly(problem)
    comm = mesh.comm if isinstance(mesh, Mesh) else comm or MPI.COMM_WORLD

    terminal = Terminal(verbose and comm.rank == 0)
    with _resources(comm) as cleanup, terminal.showing_progress():
        if not isinstance(problem, Problem):
            with collectively(comm):
                model = Model.load(problem)
                pose = partial(model.pose, **model.parameters(parameters or {}))
                mesh, levels = model.mesh_and_levels(mesh, levels)
        assert mesh is not None and levels is not None
        source = open_mesh(comm, mesh, cell, divisions, facets)
        for notice in source.notices:
            warnings.warn(notice, stacklevel=2)
        is_nested = settings.starts_on_coarse_meshes
        posed = pose_levels(
            source, levels, pose, cleanup, on_coarse_levels=is_nested, ignore_memory=ignore_memory
        )
        solve_start = perf_counter()
        outcome = solve_levels(posed, settings, _Relay(terminal, callback), cleanup)
        seconds = {"setup": solve_start - start, "solve": perf_counter() - solve_start}

        ending, state, space = outcome.ending, outcome.state, posed[-1].space
        terminal.verdict(ending, state)
        for notice in quadrature_notices(ending.point) if ending.status == Status.CONVERGED else []:
            warnings.warn(notice, stacklevel=2)
        result = Result(
            active=space.write(active_set(ending.point), fem.Function(space.V, name="active")),
            multiplier=space.write(
                multiplier(ending.point), fem.Function(space.V, name="multiplier")
            ),
            u=ending.point.as_function(),
            energy=ending.point.energy,
            status=ending.status.value,
            message=ending.message,
            stationarity=ending.stationarity,
            history=state.history,
            accepted=state.accepted,
            declined=state.declined,
            inner_iterations=state.inner_iterations,
            levels=outcome.levels,
            seconds=seconds,
        )
    if ending.status != Status.CONVERGED:
        raise NotConverged(result)
    return result


def composite_gradient(problem: Problem, tau: float = 1.0) -> fem.Function:
    """G_τ(u) = −τ·argmin f′(u)δ + τ/2·‖δ‖² + g(u + δ), at the problem's u. Collective.

    It is zero exactly at stationary points. A u outside the bounds is projected first.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"composite_gradient takes a Problem, not a {type(problem).__name__}")
    if not isinstance(tau, Real) or not 0 < float(tau) < np.inf:
        raise InputError(f"tau must be positive, not {tau!r}")
    mesh, given = problem.u.function_space.mesh, problem.u.x.array.copy()
    with _resources(mesh.comm) as cleanup:
        source = open_mesh(mesh.comm, mesh)
        (level,) = pose_levels(source, 0, _constantly(problem), cleanup, on_coarse_levels=False)
        assert level.problem is not None
        operators = Operators(level.problem, [], Options().sweeps)
        cleanup.callback(operators.destroy)
        point = NodalPoint(operators, level.problem.initial_guess)
        step = operators.proximal_step(point.x, point.gradient, tau).y - point.x
        problem.u.x.array[:] = given
        return level.space.write(-tau * step, fem.Function(level.space.V))


def _check_kinds(**arguments: Any) -> None:
    for name, value in arguments.items():
        kind, words = _KINDS[name]
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be {words}, not {value!r}")


def _constantly(problem: Problem) -> Callable[..., Problem]:
    return lambda domain: problem


@contextmanager
def _resources(comm: MPI.Comm) -> Iterator[ExitStack]:
    """PETSc objects are destroyed together on all ranks, never by the garbage collector."""
    threads = threadpool_limits(None if user_chose_threads() else 1)
    with threads, np.errstate(all="ignore"), ExitStack() as cleanup:
        cleanup.callback(PETSc.garbage_cleanup, comm)  # the references that petsc4py put aside
        try:
            with collectively(comm):
                yield cleanup
        except BaseException as error:
            if is_stranded(error):
                cleanup.pop_all()  # the other ranks cannot join in
            raise


class _Relay(Commentary):
    def __init__(self, terminal: Terminal, callback: Callable[[Step], object] | None) -> None:
        super().__init__(terminal)
        self._callback = callback

    def step_done(self, step: Step, point: NodalPoint, state: State) -> None:
        super().step_done(step, point, state)
        if self._callback is not None:
            point.as_function()  # a Problem's own u now holds the iterate
            with collectively(point.operators.comm):
                call(self._callback, "callback must take one argument, the step", step)
