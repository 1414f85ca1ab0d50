"""A problem that is set up once and solved many times. `Solver` and the command line drive it."""

import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from app.contact.fields import contact_notices
from app.discrete.problem import DiscreteProblem
from app.driver.nested import finest_operators, solve_levels
from app.driver.onwards import Memory, solve_onwards
from app.driver.report import Observer, Outcome
from app.energy.operators import Operators
from app.energy.outputs import Outputs
from app.energy.quadrature import quadrature_notices
from app.evolution.loop import Evolution, Progress
from app.evolution.table import Table
from app.evolution.variables import HistoryVariables
from app.linear.parallel import reduce
from app.multigrid.hierarchy import DIRECT_LIMIT
from app.newton.options import MOST_STEPS, Options
from app.newton.run import State
from app.newton.status import Status
from app.pointwise.reduced import multipliers_of, own_groups
from app.posing.levels import on_same_nodes, pose_again, pose_levels
from app.posing.task import Task
from forms import Problem
from forms.unknowns import functions_of
from meshes.runtime.errors import InputError

UNUSED_STEPS = "the problem makes Steps whose t stands still; its Problem lacks steps= for them"


class Engine:
    """Creating it poses the problem, and checks and compiles all. All methods are collective."""

    def __init__(
        self,
        task: Task,
        options: Options,
        cleanup: ExitStack,
        *,
        ignore_memory: bool = False,
        will_resume: bool = False,
    ) -> None:
        self._task, self._given_options, self._cleanup = task, options, cleanup
        self._levels = pose_levels(
            task.source,
            task.levels,
            task.pose,
            cleanup,
            on_coarse_levels=options.starts_on_coarse_meshes and not will_resume,
            ignore_memory=ignore_memory,
        )
        self.finest = self._levels[-1]
        self._first_geometry = self._geometry_sum()
        self._operators: Operators | None = None
        self._memory = Memory()
        self._run_away: tuple[np.ndarray, list[np.ndarray]] | None = None  # its end and its start
        self._has_solved = self._has_given_notices = False
        self._is_small = self.finest.space.unknowns <= DIRECT_LIMIT
        self._adopt(self.problem)

    @property
    def problem(self) -> DiscreteProblem:
        assert self.finest.problem is not None
        return self.finest.problem

    def pose_again(self, parameters: Mapping[str, Any]) -> None:
        """The new problem takes over u, unless that is still the guess, or there are steps."""
        self._refuse_a_moved_mesh()
        self._take_back_run_away()
        task, old = self._task.changed(parameters), self.problem
        problems = pose_again(self._levels, task.pose)
        new = problems[-1]
        assert new is not None
        is_guess = not self._has_solved and not old.has_new_guess()
        self._adopt(new)
        for level, problem in zip(self._levels, problems, strict=True):
            level.problem = problem
        self._task = task
        if not is_guess and new.problem.steps is None:
            for ours, theirs in zip(*(functions_of(p.problem.u) for p in (new, old)), strict=False):
                if ours.ufl_element() == theirs.ufl_element():
                    ours.x.array[:] = theirs.x.array
            new.read_guess()

    def read_data(self) -> None:
        """Take all data as they are now."""
        problem = self.problem
        self._refuse_a_moved_mesh()
        self._take_back_run_away()
        if problem.problem.steps is not None:
            problem.problem.steps.begin()
        if problem.is_outdated():
            Problem(**problem.problem.parts())  # which checks them
            self._adopt(on_same_nodes(problem.problem, problem.space))
            self._forget_coarse_problems()
        elif problem.read_data():
            self._forget_coarse_problems()
        self.problem.read_guess()

    def solve(self, observer: Observer, resume: tuple[np.ndarray, State] | None = None) -> Outcome:
        """A problem without steps: at first from the coarse levels, later from the present u."""
        start = [w.x.array.copy() for w in functions_of(self.problem.problem.u)]
        if not self._has_solved:
            outcome = solve_levels(self._levels, self._options, observer, self._cleanup, resume)
            self._operators = None if self._is_small else outcome.ending.point.operators
            self._has_solved = True
            self._forget_coarse_problems()
        else:
            last = self.problem.stack.read()
            self.problem.restore(goes_on=True)
            solve = self._task.levels, self._kept_operators(), self._options, observer
            outcome = solve_onwards(*solve, last, self._memory)
        is_converged = outcome.ending.status == Status.CONVERGED
        self._memory = (
            self._memory.after(outcome.state, self._options) if is_converged else Memory()
        )
        if is_converged:
            self.problem.keep(outcome.ending.point.x)
        elif outcome.ending.status == Status.UNBOUNDED:
            self._run_away = outcome.ending.point.x, start
        outcome.outputs = self.outputs.at(outcome.ending.point.x)
        return outcome

    def initial_progress(self) -> Progress:
        problem, steps = self.problem, self.problem.problem.steps
        assert steps is not None
        first_step = float(steps.times[1]), float(steps.times[1] - steps.times[0])
        x = problem.stack.read()
        if problem.contacts is not None:  # an earlier run may have ended elsewhere
            problem.contacts.keep(np.nan_to_num(x))
        return Progress(x, Table(self.outputs.names), first_step)

    def evolution(self, progress: Progress) -> Evolution:
        assert self.variables is not None
        self._has_solved = True
        space = self.finest.space
        # A crack may cross the mesh in one load step, however short, at a cell a Newton step.
        options = self._options.allowing(4 * space.pattern.total ** (1 / space.mesh.topology.dim))
        parts = self._task.levels, self.outputs, self.variables, options
        return Evolution(self._kept_operators(), *parts, progress)

    def notices_about_bodies(self) -> list[str]:
        contacts = self.problem.contacts
        return [] if contacts and contacts.mortars else self._task.source.notices_about(bodies=True)

    def notices(self, outcome: Outcome) -> list[str]:
        """Those on the problem are looked for at the first solution alone."""
        of_contact = contact_notices(self.problem.contacts)
        if self._has_given_notices or outcome.ending.status != Status.CONVERGED:
            return of_contact
        self._has_given_notices = True
        are_steps_unused = self.finest.domain.new_steps > (outcome.steps is not None)
        of_rules = quadrature_notices(outcome.ending.point)
        return of_contact + of_rules + [UNUSED_STEPS] * are_steps_unused

    def _kept_operators(self) -> Operators:
        """From a good start, a factorisation solves a small mesh faster than its levels do."""
        if self._operators is None:
            levels = [self.finest] if self._is_small else self._levels
            self._operators = finest_operators(levels, self._options, self._cleanup)
        self._operators.take(self.problem)
        return self._operators

    def _adopt(self, problem: DiscreteProblem) -> None:
        if problem.contacts is not None and self._given_options.criterion == "gradient":
            raise InputError("the criterion 'gradient' does not work with Contact")
        steps, outputs = problem.problem.steps, Outputs(problem, self.finest.domain)
        self.variables = None if steps is None else HistoryVariables(problem.comm, steps)
        self.finest.problem, self.outputs = problem, outputs
        for group in own_groups(problem):
            group.escapes_saddles = self._given_options.escape_saddles
        options = outputs.sharpened(self._given_options)
        # Where a bound of an expression holds with next to no force, it takes many steps.
        self._options = options.allowing(MOST_STEPS) if multipliers_of(problem) else options

    def _take_back_run_away(self) -> None:
        """Unless the user has set u since. From so far out, no later solve would find back."""
        if self._run_away is not None:
            (end, start), self._run_away, problem = self._run_away, None, self.problem
            if not reduce(problem.comm, not np.array_equal(problem.stack.read(), end))[0]:
                for function, values in zip(functions_of(problem.problem.u), start, strict=False):
                    function.x.array[:] = values

    def _refuse_a_moved_mesh(self) -> None:
        if reduce(self.problem.comm, self._geometry_sum() != self._first_geometry)[0]:
            raise InputError("the mesh has moved since the Solver was made; make a new one")

    def _geometry_sum(self) -> int:
        return zlib.crc32(self.finest.domain.mesh.geometry.x)

    def _forget_coarse_problems(self) -> None:
        for level in self._levels[:-1]:
            level.problem = None
