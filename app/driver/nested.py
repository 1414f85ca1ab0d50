"""Solves level by level, each from the solution of the one below."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import isfinite
from time import perf_counter

import numpy as np

from app.driver.functional import Functional
from app.driver.handover import Handover
from app.driver.levels import Level
from app.driver.point import Point
from app.driver.warm_up import warm_up
from app.multigrid.adaptive import MultigridReport
from app.multigrid.hierarchy import Origin
from app.multigrid.refinement import Embedding, embedding
from app.newton.history import Step
from app.newton.options import Options
from app.newton.run import Ending, Start, State, run

# Well below what the next refinement changes. A rougher one stops on the plateaus of a nonconvex
# energy, and leaves the long way down to the costly levels.
COARSE_TOL = 1e-3
UNPROBED_LEVELS = 2  # the finest; on those below, a probe of the cycle costs next to nothing


@dataclass(frozen=True)
class LevelReport:
    level: int
    unknowns: int
    status: str
    energy: float
    accepted: int
    declined: int
    inner_iterations: int
    seconds: float
    warm_up_steps: int
    multigrid: MultigridReport | None  # None if no step was computed


class Observer:
    """Watches a solve. The methods are called on all ranks."""

    def coarse_level_done(self, report: LevelReport) -> None:
        """A level below the finest has been solved."""

    def finest_level_begins(self, point: Point, state: State, warm_up_steps: int) -> None:
        """The starting point is known."""

    def step_begins(self, point: Point, state: State) -> None:
        """A trial step on the finest level is about to be computed."""

    def step_done(self, step: Step, point: Point, state: State) -> None:
        """A trial step on the finest level has been accepted or declined."""

    def is_interrupted(self) -> bool:
        """Whether to stop now. It must be the same on all ranks."""
        return False


@dataclass
class Outcome:
    ending: Ending[Point]
    state: State
    levels: list[LevelReport]


def solve_levels(
    levels: list[Level],
    options: Options,
    observer: Observer,
    cleanup: ExitStack,
    resume: tuple[np.ndarray, State] | None = None,
) -> Outcome:
    """The outcome's point can be used until `cleanup` closes. Collective."""
    below: list[Embedding] = []
    reports: list[LevelReport] = []
    handover, functionals = Handover(), dict[int, Functional]()
    has_turned = are_meshes_blind = False
    for number, level in enumerate(levels):
        clock, is_finest = perf_counter(), level is levels[-1]
        if number > 0:
            below.append(embedding(levels[number - 1].space, level.space, level.domain))
            cleanup.callback(below[-1].destroy)
            if handover.x is not None:
                handover.x = below[-1](handover.x)
        is_skipped = not is_finest and (resume or are_meshes_blind or observer.is_interrupted())
        if level.problem is None or is_skipped:
            handover.curvature = None  # it fits only the mesh next to its own
            continue

        functional = functionals[number] = Functional(level.problem, below, options.sweeps)
        cleanup.callback(functional.destroy)
        if number - 1 in functionals:
            functional.build_on(functionals[number - 1], below[-1])
        if resume:
            handover.x = resume[0]
        state = resume[1] if resume else handover.first_state()
        is_cold = handover.x is None and options.starts_on_coarse_meshes
        functional.subproblems.starts_coarse = is_cold
        functional.subproblems.reviews_first = has_turned or number < len(levels) - UNPROBED_LEVELS

        settings, watcher = (
            (options, observer) if is_finest else (_coarse(options), _Mute(observer))
        )
        ending, warm_up_steps = _solve(functional, handover, below, state, settings, watcher)
        cycle = functional.cycle
        counts = state.accepted, state.declined, state.inner_iterations, perf_counter() - clock
        facts = number, level.space.unknowns, ending.status, ending.point.energy
        reports.append(LevelReport(*facts, *counts, warm_up_steps, cycle and cycle.report()))
        if not is_finest:
            has_turned = cycle is not None and cycle.has_turned
            # Meshes that miss the coefficients give a worse start than spaces that follow them.
            are_meshes_blind = (
                has_turned and level.problem.is_quadratic and Origin.MATRIX in cycle.spaces.origins
            )
            handover = (
                Handover()
                if are_meshes_blind
                else Handover.after(ending, state, options.warm_up > 0)
            )
            functional.retire()
            observer.coarse_level_done(reports[-1])
    return Outcome(ending, state, reports)


class _Mute(Observer):
    def __init__(self, observer):
        self.is_interrupted = observer.is_interrupted


def _solve(functional, handover, below, state, options, observer):
    import os

    stop = observer.is_interrupted
    start, steps = _start(functional, handover, below, options, stop)
    observer.finest_level_begins(start.point, state, steps)
    hooks = stop, observer.step_begins, observer.step_done
    first = int(os.environ.get("FIRST", 0))
    if (
        functional.subproblems.starts_coarse
        and not functional.problem.is_quadratic
        and options.warm_up
        and first
    ):
        ending = run(start, state, replace(options, max_iterations=first), *hooks)
        if ending.status != "max_iterations":
            return ending, 0
        point = ending.point
        if metric := functional.own_metric():
            point, steps = warm_up(point, metric, options, stop)
        start = replace(start, point=point)
    return run(start, state, options, *hooks), steps


def _coarse(options: Options) -> Options:
    return replace(
        options, tol=max(options.tol, COARSE_TOL), max_iterations=Options().max_iterations
    )


def _start(
    functional: Functional,
    handover: Handover,
    below: list[Embedding],
    options: Options,
    is_interrupted: Callable[[], bool],
) -> tuple[Start[Point], int]:
    """The point handed over if its F is finite, else the initial guess; and the warm-up steps."""
    problem, steps = functional.problem, 0
    origin = None if handover.x is None else Point(functional, problem.terms.project(handover.x))
    if origin is None or not isfinite(origin.energy):
        point = origin = Point(functional, problem.initial_guess)
    elif handover.curvature:
        point, steps = warm_up(
            origin, functional.metric_from(handover.curvature, below[-1]), options, is_interrupted
        )
    else:
        point = origin
    return Start(point, origin, handover.reach), steps
