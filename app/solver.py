"""The solver as an object."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from petsc4py import PETSc
from threadpoolctl import ThreadpoolController

from app.driver.report import Outcome
from app.energy.point import NodalPoint
from app.engine import Engine
from app.environment import installation_fault, user_chose_threads
from app.newton.history import Step
from app.newton.options import Options
from app.newton.run import State
from app.newton.status import Status
from app.output.step_commentary import StepCommentary
from app.output.terminal import Commentary, Terminal
from app.posing.task import ProblemLike, Task
from app.result import NotConverged, Result, result_of
from forms import Problem
from meshes.domain import Domain
from meshes.runtime.calls import call
from meshes.runtime.collective import collectively, is_stranded, on_all_ranks
from meshes.runtime.errors import InputError
from meshes.source import MeshLike

type Callback = Callable[[Step], object]

_KINDS: dict[str, tuple[Any, str]] = {
    "parameters": (Mapping, "a dict of names and values"),
    "comm": (MPI.Intracomm, "an mpi4py communicator"),
    "callback": (Callable, "a function of the step"),
    "facets": (str | PathLike, "the path of a file"),
    "cell": (str, 'a name such as "triangle"'),
}


class Solver:
    """Sets a problem up once, and solves it many times. It takes the arguments of `minimize`.

    Use it in a `with` block, or call `close`. All methods are collective.
    """

    def __init__(
        self,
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
    ) -> None:
        start, settings = perf_counter(), Options.from_keywords(options)
        if fault := installation_fault():
            raise InputError(fault)
        _check_kinds(parameters=parameters, comm=comm, callback=callback, facets=facets, cell=cell)
        own_mesh = mesh
        if isinstance(problem, Problem):
            if levels or any(
                x is not None for x in (mesh, parameters, cell, divisions, facets, comm)
            ):
                raise InputError(
                    "a Problem has its own mesh and communicator; to choose a mesh, levels or "
                    "parameters, pass a function problem(domain, ...)"
                )
            own_mesh = problem.mesh
        self._comm = comm = own_mesh.comm if isinstance(own_mesh, Mesh) else comm or MPI.COMM_WORLD
        self._terminal, self._callback = Terminal(verbose and comm.rank == 0), callback
        self._threads = None if user_chose_threads() else ThreadpoolController()
        # PETSc objects are destroyed together on all ranks, never by the garbage collector.
        self._cleanup, self._is_closed = ExitStack(), False
        self._cleanup.callback(PETSc.garbage_cleanup, comm)  # what petsc4py has put aside
        try:
            with self._working():
                task = Task.open(
                    comm, problem, mesh, levels, parameters or {}, degree, cell, divisions, facets
                )
                _warn(task.source.notices_about(bodies=False))
                self._engine = Engine(task, settings, self._cleanup, ignore_memory=ignore_memory)
                _warn(self._engine.notices_about_bodies())
        except BaseException:
            self.close()
            raise
        self._setup_seconds = perf_counter() - start

    @property
    def problem(self) -> Problem:
        """The Problem on the finest mesh."""
        return self._engine.problem.problem

    @property
    def domain(self) -> Domain:
        return self._engine.finest.domain

    def solve(self, /, **parameters: Any) -> Result:
        """Minimise from the present u, with all data as they are now. Given parameters, the problem
        is posed anew first. Raises InputError or NotConverged on all ranks."""
        if self._is_closed:
            raise InputError("this Solver is closed; call solve within its `with` block")
        start = perf_counter()
        with self._working():
            if parameters:
                self._engine.pose_again(parameters)
            else:
                self._engine.read_data()
        self._setup_seconds += perf_counter() - start
        return self._solve_as_read()

    def close(self) -> None:
        """Free the matrices and solvers. Results stay valid."""
        self._is_closed = True
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            with self._working():  # the block may have failed on some ranks alone
                if error is not None:
                    raise error
        finally:
            self.close()

    def _solve_as_read(self) -> Result:
        engine, start = self._engine, perf_counter()
        with self._working():
            if self.problem.steps is None:
                relay = _Relay(self._terminal, self._callback)
                result = self._result(engine.solve(relay), start)
            else:
                observer = StepCommentary(self._terminal, self.problem.steps.times)
                observer.trials = _Relay(Terminal(False), self._callback)
                evolution = engine.evolution(engine.initial_progress())
                try:
                    result = self._result(evolution.run(observer), start)
                    evolution.conclude()
                finally:
                    self.problem.steps.pause()
        if result.status != Status.CONVERGED:
            raise on_all_ranks(NotConverged(result))
        return result

    def _result(self, outcome: Outcome, start: float) -> Result:
        seconds = {"setup": self._setup_seconds, "solve": perf_counter() - start}
        self._setup_seconds = 0.0
        self._terminal.verdict(outcome)
        _warn(self._engine.notices(outcome))
        return result_of(outcome, seconds)

    @contextmanager
    def _working(self) -> Iterator[None]:
        with ExitStack() as settings, np.errstate(all="ignore"), self._terminal.showing_progress():
            if self._threads is not None:
                settings.enter_context(self._threads.limit(limits=1))
            try:
                with collectively(self._comm):
                    yield
            except BaseException as error:
                if is_stranded(error):
                    self._cleanup.pop_all()  # the other ranks cannot join in
                raise


def _check_kinds(**arguments: Any) -> None:
    for name, value in arguments.items():
        kind, words = _KINDS[name]
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be {words}, not {value!r}")


def _warn(notices: list[str]) -> None:
    for notice in notices:
        warnings.warn(notice, skip_file_prefixes=(str(Path(__file__).parent),))  # noqa: B028


class _Relay(Commentary):
    def __init__(self, terminal: Terminal, callback: Callback | None) -> None:
        super().__init__(terminal)
        self._callback = callback

    def step_done(self, step: Step, point: NodalPoint, state: State) -> None:
        super().step_done(step, point, state)
        if self._callback is not None:
            point.write()  # a Problem's own u now holds the iterate
            with collectively(point.operators.comm):
                call(self._callback, "callback must take one argument, the step", step)
