"""Solves level by level, each from the solution of the one below."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from time import perf_counter

import numpy as np

from app.driver.functional import Functional
from app.driver.guess import Guess
from app.driver.handover import Handover
from app.driver.level_solve import LevelSolve
from app.driver.levels import Level
from app.driver.report import Event, LevelReport, Observer, Outcome
from app.multigrid.refinement import Embedding, embedding
from app.newton.options import Options
from app.newton.run import State
from meshes.progress import now_doing

# Well below what the next refinement changes. A rougher one stops on the plateaus of a nonconvex
# energy, and leaves the long way down to the costly levels.
COARSE_TOL = 1e-3
UNPROBED_LEVELS = 2  # the finest; on those below, a probe of the cycle costs next to nothing


def solve_levels(
    levels: list[Level],
    options: Options,
    observer: Observer,
    cleanup: ExitStack,
    resume: tuple[np.ndarray, State] | None = None,
) -> Outcome:
    """The outcome's point can be used until `cleanup` closes. Collective."""
    clock, finest = perf_counter(), len(levels) - 1
    embeddings = _embeddings(levels, cleanup)
    guess = Guess(levels, embeddings)
    reports: list[LevelReport] = []
    course: list[Event] = []
    handover, previous = Handover(), None
    number, has_turned = finest if resume else guess.first_level, False
    while True:
        level, is_finest = levels[number], number == finest
        assert level.problem is not None
        now_doing(f"setting up level {number}")
        functional = Functional(level.problem, embeddings[:number], options.sweeps)
        cleanup.callback(functional.destroy)
        functional.subproblems.reviews_first = has_turned or number <= finest - UNPROBED_LEVELS
        metric = None
        if previous is not None and reports[-1].level == number - 1:
            functional.build_on(previous, embeddings[number - 1])
            if handover.curvature:
                metric = functional.metric_from(handover.curvature, embeddings[number - 1])
        handover.x, state = resume or (handover.x, handover.first_state())

        watched = (options, observer) if is_finest else (_coarse(options), _Deaf(observer))
        solve = LevelSolve(number, functional, *watched)
        ending, cycle = solve.from_handover(handover, metric, state), functional.cycle
        facts = number, level.space.unknowns, ending.status, ending.point.energy
        counts = state.accepted, state.declined, state.inner_iterations, perf_counter() - clock
        reports.append(LevelReport(*facts, *counts, solve.warm_up_steps, cycle and cycle.report()))
        course += solve.course
        if is_finest:
            return Outcome(ending, state, reports, course)
        observer.coarse_level_done(reports[-1])

        clock, has_turned = perf_counter(), cycle is not None and cycle.has_turned
        # Meshes that miss the coefficients give a worse start than spaces that follow them.
        are_meshes_blind = level.problem.is_quadratic and cycle is not None and cycle.is_guided
        is_trusted = handover.x is not None or guess.is_beaten(number, ending.point.energy)
        handover = Handover()
        if is_trusted and not are_meshes_blind:
            handover = Handover.after(ending, state, options.warm_up > 0)
        functional.retire()
        following = finest if are_meshes_blind or observer.is_interrupted() else number + 1
        for prolongation in embeddings[number:following] if handover.x is not None else []:
            handover.x = prolongation(handover.x)
        number, previous = following, functional


def _embeddings(levels: list[Level], cleanup: ExitStack) -> list[Embedding]:
    embeddings = []
    for coarse, fine in pairwise(levels):
        embeddings.append(embedding(coarse.space, fine.space, fine.domain))
        cleanup.callback(embeddings[-1].destroy)
    return embeddings


def _coarse(options: Options) -> Options:
    return replace(
        options, tol=max(options.tol, COARSE_TOL), max_iterations=Options().max_iterations
    )


class _Deaf(Observer):
    """For a coarse level, whose steps are not shown."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer

    def is_interrupted(self) -> bool:
        return self._observer.is_interrupted()
