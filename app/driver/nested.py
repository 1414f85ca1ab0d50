"""Solves level by level, each from the solution of the one below."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from math import inf, isfinite
from time import perf_counter

import numpy as np

from app.discrete.problem import DiscreteProblem
from app.driver.functional import Functional, Point
from app.driver.levels import Level
from app.linear.prolongation import Prolongation
from app.newton.history import Step
from app.newton.options import Options
from app.newton.run import Ending, State, run
from app.newton.status import Status
from app.newton.strategy import Control

COARSE_TOL = 1e-3  # well below what the next refinement changes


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


class Observer:
    """Watches a solve. The methods are called on all ranks."""

    def coarse_level_done(self, report: LevelReport) -> None:
        """A level below the finest has been solved."""

    def finest_level_begins(self, point: Point, state: State) -> None:
        """The starting point is known."""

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
    reports: list[LevelReport] = []
    guess, state = resume or (None, State())
    trusts_cycle, reach = False, inf
    for number, level in enumerate(levels):
        clock, is_finest = perf_counter(), level is levels[-1]
        if number > 0:
            below.append(level.space.prolongation_from(levels[number - 1].space, level.domain))
            cleanup.callback(below[-1].destroy)
            if guess is not None and not resume:
                guess = below[-1](guess)
        if level.problem is None or (not is_finest and (resume or observer.is_interrupted())):
            continue

        with ExitStack() as coarse_cleanup:
            functional = Functional(level.problem, below, options.sweeps)
            (cleanup if is_finest else coarse_cleanup).callback(functional.destroy)
            functional.riesz.trusts_cycle = trusts_cycle
            point = _starting_point(functional, level.problem, guess)
            if is_finest:
                observer.finest_level_begins(point, state)
                on_step = partial(observer.step_done, state=state)
                ending = run(point, state, options, on_step, observer.is_interrupted, reach)
            else:
                coarse_cleanup.callback(level.space.destroy)
                ending = run(
                    point, state, _coarse(options), lambda *_: None, observer.is_interrupted, reach
                )
                trusts_cycle = functional.riesz.has_proved_cycle()
        counts = state.accepted, state.declined, state.inner_iterations
        facts = number, level.space.unknowns, ending.status, ending.point.energy
        reports.append(LevelReport(*facts, *counts, perf_counter() - clock))
        if not is_finest:
            observer.coarse_level_done(reports[-1])
            # A coarse mesh can have troubles of its own, which must not spoil the next.
            is_useful = ending.status in (Status.CONVERGED, Status.INTERRUPTED)
            guess = ending.point.x if is_useful else None
            reach = state.monitor.reach if is_useful and state.monitor else inf
            state = State(Control(rate=state.control.rate))
    return Outcome(ending, state, reports)


def _coarse(options: Options) -> Options:
    return replace(
        options, tol=max(options.tol, COARSE_TOL), max_iterations=Options().max_iterations
    )


def _starting_point(
    functional: Functional, problem: DiscreteProblem, guess: np.ndarray | None
) -> Point:
    if guess is not None:
        point = Point(functional, problem.terms.project(guess))
        if isfinite(point.energy):
            return point
    return Point(functional, problem.initial_guess)
