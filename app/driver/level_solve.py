"""The solve on one level: its start, the warm-up and Newton's method."""

from __future__ import annotations  # those of inner functions would be evaluated at each step

from dataclasses import replace
from functools import partial
from itertools import accumulate
from math import inf, isfinite

import numpy as np

from app.driver.contact_rounds import ContactRounds
from app.driver.handover import Handover
from app.driver.lift import is_torn, mended, start_from
from app.driver.local_steps import LocalSteps
from app.driver.report import Event, LevelReport, Observer
from app.driver.rounds import in_rounds
from app.driver.warm_up import warm_up
from app.energy.framed import FramedOperators
from app.energy.operators import Metric, Operators
from app.energy.point import NodalPoint
from app.newton.history import Step
from app.newton.options import Options
from app.newton.run import Ending, Start, State, run
from app.newton.status import Status
from app.pointwise.reduced import failed_searches, multipliers_of


class LevelSolve:
    """All methods are collective."""

    def __init__(
        self, number: int, operators: Operators, options: Options, observer: Observer
    ) -> None:
        self._number, self._operators = number, operators
        self._options, self._observer = options, observer
        self.course: list[Event] = []
        self._warm_up_steps = self._lifting = 0
        self._local_steps = LocalSteps(operators.problem, options)
        self._lead: tuple[np.ndarray | None, np.ndarray | None] = None, None  # see `onwards`

    def from_handover(
        self, handover: Handover, metric: Metric | None, state: State
    ) -> Ending[NodalPoint]:
        """From the point handed over if its F is finite, else from the initial guess."""
        operators = self._operators
        project = operators.problem.terms.project
        origin = None if handover.x is None else NodalPoint(operators, project(handover.x))
        is_cold = origin is None or not isfinite(origin.energy)
        if origin is None or is_cold:
            origin, metric = NodalPoint(operators, operators.problem.initial_guess), None
            origin = self._in_one_piece(origin)
        self.course.append(Event(self._number, "start", origin.energy))
        for step in state.history:  # before a resumption
            self._record(step)
        start = Start(self._warm_up(origin, metric), origin, handover.reach)
        self._observer.finest_level_begins(start.point, state)
        if is_cold and self._options.starts_on_coarse_meshes and not operators.problem.contacts:
            return self._from_coarse_spaces(start, state)
        return self._newton(start, state, self._options.max_iterations)

    def onwards(
        self, last: np.ndarray, prediction: np.ndarray | None, state: State, force: float
    ) -> Ending[NodalPoint]:
        """From an earlier solution, on its branch; see `Start` and `start_from`."""
        operators, self._lead = self._operators, (last, prediction)
        if operators.problem.contacts is None:
            point, self._lifting = start_from(operators, last, prediction, state.control.omega)
        else:  # the rounds of contact do that in their frames
            point = NodalPoint(operators, operators.problem.terms.project(last.copy()))
        self.course.append(Event(self._number, "start", point.energy))
        self._observer.finest_level_begins(point, state)
        start = Start(point, point, inf, force, follows_branch=True)
        return self._newton(start, state, self._options.max_iterations)

    def report(self, ending: Ending[NodalPoint], state: State, seconds: float) -> LevelReport:
        space, cycle = self._operators.problem.space, self._operators.used_cycle
        facts = self._number, space.unknowns, ending.status, ending.point.reported_energy
        counts = state.accepted, state.declined, state.inner_iterations + self._lifting
        multigrid = None if cycle is None else cycle.multigrid.report
        local_steps = self._local_steps.count
        return LevelReport(*facts, *counts, seconds, self._warm_up_steps, multigrid, local_steps)

    def _in_one_piece(self, guess: NodalPoint) -> NodalPoint:
        problem = self._operators.problem
        if not (self._options.starts_on_coarse_meshes and is_torn(guess)):
            return guess
        if problem.contacts is None:
            guess, self._lifting = mended(guess)
        else:
            self._lead = problem.guess_before_supports, None
        return guess

    def _from_coarse_spaces(self, start: Start[NodalPoint], state: State) -> Ending[NodalPoint]:
        """The first step stands in for a coarser mesh, and its Hessian serves the warm-up."""
        operators, limit = self._operators, self._options.max_iterations
        operators.subproblems.opening = replace(operators.subproblems.opening, is_coarse=True)
        if operators.problem.is_quadratic or not self._options.warm_up or limit < 2:
            return self._newton(start, state, limit)
        ending = self._newton(start, state, 1)
        if ending.status != Status.MAX_ITERATIONS:
            return ending
        # Where H holds for a whole step, Newton's method is the faster.
        is_short = state.declined or state.history[-1].step_length < 1
        point = self._warm_up(ending.point, operators.own_metric() if is_short else None)
        del ending  # its memory serves the rest
        return self._newton(replace(start, point=point), state, limit - 1)

    def _newton(self, start: Start[NodalPoint], state: State, limit: int) -> Ending[NodalPoint]:
        def plain(point: NodalPoint) -> NodalPoint:
            framed = point.operators
            return framed.unframed(point) if isinstance(framed, FramedOperators) else point

        def step_begins(point: NodalPoint, state: State) -> None:
            observer.step_begins(plain(point), state)

        def step_done(step: Step, point: NodalPoint, state: State) -> None:
            self._record(step)
            observer.step_done(step, plain(point), state)

        def newton(start: Start[NodalPoint], options: Options) -> Ending[NodalPoint]:
            follow_up = partial(self._local_steps.after, follows_branch=start.follows_branch)
            hooks = observer.is_interrupted, step_begins, step_done, follow_up
            return run(start, state, options, *hooks)

        options, observer, problem = self._options, self._observer, self._operators.problem
        if limit != options.max_iterations:
            options = replace(options, max_iterations=limit)
        contact = ContactRounds(newton, state, *self._lead)
        solve = newton if problem.contacts is None else contact
        if multipliers_of(problem):
            ending = in_rounds(solve, start, state, options)
        else:
            ending = solve(start, options)
        self._lifting += contact.lifting
        if ending.status == Status.NOT_FINITE:
            ending.message = failed_searches(problem) + ending.message
        return ending

    def _warm_up(self, start: NodalPoint, metric: Metric | None) -> NodalPoint:
        if metric is None:
            return start
        point, gains = warm_up(start, metric, self._options, self._observer.is_interrupted)
        # The gains are estimates, whose errors the earliest steps can bear best.
        energies = list(accumulate(reversed(gains[1:]), initial=point.energy))[: len(gains)]
        self.course += [
            Event(self._number, "warm-up", min(e, start.energy)) for e in energies[::-1]
        ]
        self._warm_up_steps = len(gains)
        self._observer.warmed_up(len(gains))
        return point

    def _record(self, step: Step) -> None:
        kind = "accepted" if step.accepted else "declined"
        facts = step.energy, step.stationarity, step.step_norm, step.inner_iterations
        self.course.append(Event(self._number, kind, *facts))
