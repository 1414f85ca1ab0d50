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
from app.multigrid.prolongation import Prolongation
from app.multigrid.refinement import embedding
from app.newton.history import Step
from app.newton.options import Options
from app.newton.run import Ending, Start, State, run

# Well below what the next refinement changes. A rougher one stops on the plateaus of a nonconvex
# energy, and leaves the long way down to the costly levels.
COARSE_TOL = 1e-3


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
    below: list[Prolongation] = []
    was_slow = False
    reports: list[LevelReport] = []
    handover, functionals = Handover(), dict[int, Functional]()
    for number, level in enumerate(levels):
        clock, is_finest = perf_counter(), level is levels[-1]
        if number > 0:
            below.append(embedding(levels[number - 1].space, level.space, level.domain))
            cleanup.callback(below[-1].destroy)
            if handover.x is not None:
                handover.x = below[-1](handover.x)
        if level.problem is None or (not is_finest and (resume or observer.is_interrupted())):
            handover.curvature = None  # it fits only the mesh next to its own
            continue

        functional = functionals[number] = Functional(level.problem, below, options.sweeps)
        cleanup.callback(functional.destroy)
        if number - 1 in functionals:
            functional.build_on(functionals[number - 1], below[-1])
        if resume:
            handover.x = resume[0]
        functional.is_cold = handover.x is None and options.starts_on_coarse_meshes
        functional.is_suspect = was_slow
        state = resume[1] if resume else handover.first_state()
        settings, stop = options if is_finest else _coarse(options), observer.is_interrupted
        start, warm_up_steps = _start(functional, handover, below, settings, stop)
        if is_finest:
            observer.finest_level_begins(start.point, state, warm_up_steps)
            ending = run(start, state, settings, stop, observer.step_begins, observer.step_done)
        else:
            ending = run(start, state, settings, stop)
            handover = Handover.after(ending, state, options.warm_up > 0)
            was_slow = "_newton_multigrid" in vars(functional) and functional._newton_multigrid.was_slow
            functional.retire()
        counts = state.accepted, state.declined, state.inner_iterations
        facts = number, level.space.unknowns, ending.status, ending.point.energy
        reports.append(LevelReport(*facts, *counts, perf_counter() - clock, warm_up_steps))
        if not is_finest:
            observer.coarse_level_done(reports[-1])
    return Outcome(ending, state, reports)


def _coarse(options: Options) -> Options:
    return replace(
        options, tol=max(options.tol, COARSE_TOL), max_iterations=Options().max_iterations
    )


def _start(
    functional: Functional,
    handover: Handover,
    below: list[Prolongation],
    options: Options,
    is_interrupted: Callable[[], bool],
) -> tuple[Start[Point], int]:
    """The point handed over if its F is finite, else the initial guess; and the warm-up steps."""
    problem, steps = functional.problem, 0
    origin = None if handover.x is None else Point(functional, problem.terms.project(handover.x))
    if origin is None or not isfinite(origin.energy):
        point = origin = Point(functional, problem.initial_guess)
    elif handover.curvature:
        point, steps = warm_up(origin, handover.curvature, below[-1], options, is_interrupted)
    else:
        point = origin
    return Start(point, origin, handover.reach), steps
