"""Single solves of the paper's model with the paper's strategy, as plain data."""

from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any

from mpi4py import MPI

from app.driver.nested import solve_levels
from app.driver.report import Observer
from app.energy.point import NodalPoint
from app.newton.criteria import Demand, inner_iterations, solve_subproblem
from app.newton.history import Step
from app.newton.options import Options
from app.newton.run import State
from app.posing.levels import pose_levels
from forms.models import paper
from meshes.source import open_mesh

type Run = dict[str, Any]

PAPERS_STEP = 17  # the one whose errors the paper plots


def solve(levels: int, alpha: float, criterion: str, observer: Observer | None = None) -> Run:
    """Collective."""
    options = Options(strategy="paper", criterion=criterion)
    with ExitStack() as cleanup:
        source, pose = open_mesh(MPI.COMM_WORLD, paper.MESH), partial(paper.problem, alpha=alpha)
        posed = pose_levels(source, levels, pose, cleanup, on_coarse_levels=False)
        start = perf_counter()
        outcome = solve_levels(posed, options, observer or Observer(), cleanup)
        state, point = outcome.state, outcome.ending.point
        return {
            "status": outcome.ending.status,
            "energy": point.energy,
            "accepted": state.accepted,
            "declined": state.declined,
            "inner_iterations": state.inner_iterations,
            "criterion_iterations": point.operators.proximal_iterations,
            "seconds": perf_counter() - start,
            "history": [asdict(step) for step in state.history],
        }


def trace_errors(levels: int, alpha: float, inexact: Run) -> Run:
    """True and estimated relative errors within one step of an inexact run. Collective.

    It is the paper's step if the run has as many, and else the one with the most iterations.
    """
    accepted = [(k, Step(**row)) for k, row in enumerate(inexact["history"]) if row["accepted"]]
    index, step = max(
        accepted, key=lambda a: (a[1].iteration == PAPERS_STEP, a[1].inner_iterations)
    )
    tracer = _Tracer(index, step)
    solve(levels, alpha, "inexact", tracer)
    return {"alpha": alpha, "step": step.iteration, "eta": step.eta, "errors": tracer.errors}


class _Tracer(Observer):
    """Solves one trial's subproblem exactly, then again while comparing with that solution."""

    def __init__(self, index: int, step: Step) -> None:
        self._index, self._step = index, step
        self.errors: list[tuple[float, float]] = []

    def is_interrupted(self) -> bool:
        return bool(self.errors)

    def step_done(self, step: Step, point: NodalPoint, state: State) -> None:
        self._visit(point, state)

    def finest_level_begins(self, point: NodalPoint, state: State) -> None:
        self._visit(point, state)

    def _visit(self, point: NodalPoint, state: State) -> None:
        if len(state.history) != self._index:
            return
        demand = Demand(self._step.omega, self._step.eta)
        exact = solve_subproblem(point, demand, Options(criterion="exact"), lambda: False).candidate
        assert exact is not None
        for solve in islice(inner_iterations(point, demand), self._step.inner_iterations):
            assert solve.candidate is not None
            error = point.operators.riesz.norm(solve.candidate.y - exact.y)
            self.errors.append((error / exact.step_norm, solve.error_estimate))
