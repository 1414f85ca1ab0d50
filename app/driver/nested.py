"""Solves level by level, each from the solution of the one below."""

from contextlib import ExitStack
from dataclasses import replace
from time import perf_counter

import numpy as np

from app.contact.contacts import FORCE
from app.discrete.problem import DiscreteProblem
from app.driver.experience import Experience
from app.driver.guess import Guess
from app.driver.handover import Handover
from app.driver.ladder import Ladder
from app.driver.level_solve import LevelSolve
from app.driver.report import Deaf, Event, LevelReport, Observer, Outcome
from app.energy.groundwork import Groundwork
from app.energy.operators import Operators
from app.multigrid.refinement import Embedding
from app.newton.options import Options
from app.newton.run import State
from app.pointwise.reduced import multipliers_of
from app.posing.levels import Level
from meshes.runtime.progress import now_doing

# Well below what the next refinement changes. A rougher one stops on the plateaus of a nonconvex
# energy, and leaves the long way down to the costly levels.
COARSE_TOL = 1e-3
COARSE_MISFIT = 0.01  # a finer one takes a penalty from which the next mesh is hard to solve


def solve_levels(
    levels: list[Level],
    options: Options,
    observer: Observer,
    cleanup: ExitStack,
    resume: tuple[np.ndarray, State] | None = None,
) -> Outcome:
    """The outcome's point can be used until `cleanup` closes. Collective."""
    clock, finest = perf_counter(), len(levels) - 1
    ladder = Ladder(levels, cleanup)
    guess = Guess(levels, ladder)
    reports: list[LevelReport] = []
    course: list[Event] = []
    handover, experience, below = Handover(), Experience(), None
    for number in range(finest if resume else guess.first_level, len(levels)):
        now_doing(f"setting up level {number}")
        problem, metric = levels[number].problem, None
        assert problem is not None
        groundwork = _groundwork(problem, ladder.below(number), cleanup)
        if below is not None:
            groundwork.build_on(below, ladder.up_from(number - 1))
            if handover.x is not None:
                handover.lift(ladder.up_from(number - 1))
        below = groundwork
        skips = bool(reports) and (experience.are_meshes_blind or observer.is_interrupted())
        if skips and number < finest:
            handover = replace(handover, curvature=None, multipliers=None)
            continue

        operators = Operators(problem, groundwork, options.sweeps)
        multipliers = multipliers_of(problem)
        lifetime = cleanup.enter_context(ExitStack())
        lifetime.callback(operators.destroy)
        if multipliers:
            multipliers.minds_energy = number == finest
            if handover.multipliers:
                multipliers.inherit(handover.multipliers)
        if handover.curvature:
            metric = operators.metric_from(handover.curvature, ladder.up_from(number - 1))
        if handover.x is not None:
            handover.x /= problem.stack.units
        if problem.contacts is not None and handover.contact is not None:
            problem.contacts.record[..., FORCE] = handover.contact
        handover.x, state = resume or (handover.x, handover.first_state())
        is_cold = handover.x is None and options.starts_on_coarse_meshes
        experience.prepare(operators, finest - number, is_cold)

        coarse = _coarse(options, COARSE_MISFIT if multipliers else COARSE_TOL)
        watched = (options, observer) if number == finest else (coarse, Deaf(observer))
        solve = LevelSolve(number, operators, *watched)
        ending = solve.from_handover(handover, metric, state)
        reports.append(solve.report(ending, state, perf_counter() - clock))
        course += solve.course
        if number == finest:
            return Outcome(ending, state, reports, course)
        observer.coarse_level_done(reports[-1])

        clock, experience = perf_counter(), experience.after(operators)
        is_trusted = not is_cold or guess.is_beaten(number, ending.point.energy)
        handover = Handover()
        if is_trusted and not experience.are_meshes_blind:
            handover = Handover.after(ending, state, options.warm_up > 0)
        lifetime.close()
        del operators, solve, ending  # their memory serves the next level
    raise AssertionError("the finest level is never skipped")


def finest_operators(levels: list[Level], options: Options, cleanup: ExitStack) -> Operators:
    """With the other levels for multigrid alone. Collective."""
    problem = levels[-1].problem
    assert problem is not None
    groundwork = _groundwork(problem, Ladder(levels, cleanup).below(len(levels) - 1), cleanup)
    operators = Operators(problem, groundwork, options.sweeps)
    cleanup.callback(operators.destroy)
    return operators


def _groundwork(problem: DiscreteProblem, below: list[Embedding], cleanup: ExitStack) -> Groundwork:
    groundwork = Groundwork(problem, below)
    cleanup.callback(groundwork.destroy)
    return groundwork


def _coarse(options: Options, tol: float) -> Options:
    return replace(options, tol=max(options.tol, tol), max_iterations=Options().max_iterations)
