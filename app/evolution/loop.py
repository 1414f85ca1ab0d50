"""The loop over the steps."""

from dataclasses import dataclass, field, replace
from math import nan
from operator import add
from time import perf_counter

import numpy as np

from app.driver.onwards import Memory, solve_onwards
from app.driver.report import LevelReport, Observer, Outcome
from app.energy.operators import Operators
from app.energy.outputs import Outputs
from app.energy.point import NodalPoint
from app.evolution.clock import Clock
from app.evolution.prediction import Extrapolation
from app.evolution.table import Table
from app.evolution.variables import HistoryVariables
from app.newton.options import Options
from app.newton.run import Ending, State
from app.newton.status import ADVICE, Status
from app.newton.thresholds import EPSILON
from meshes.runtime.errors import InputError
from meshes.runtime.progress import now_doing


@dataclass
class Progress:
    """With the history variables before the last step's update, all that is needed to go on."""

    x: np.ndarray  # of the last converged step, or the initial state
    table: Table
    solved_at: tuple[float, float]  # t and dt of that step, or of the first
    clock: Clock = field(default_factory=Clock)
    memory: Memory = field(default_factory=Memory)
    stationarity: float = nan


class StepObserver:
    """Watches an evolution. The methods are called on all ranks."""

    trials = Observer()  # which watches the solve of each step

    def begins(self, progress: Progress, point: NodalPoint) -> None:
        """No step has been tried yet in this run."""

    def converged(self, progress: Progress, point: NodalPoint) -> None:
        """The table has a new row, and the history variables have not changed yet."""

    def is_cut(self, t: float, status: Status) -> None:
        """The step to t has failed, and a shorter one follows."""

    def fails(self, progress: Progress, point: NodalPoint) -> None:
        """No step follows. All is again as it was when the last one converged."""


class Evolution:
    """All methods are collective."""

    def __init__(
        self,
        operators: Operators,
        level: int,
        outputs: Outputs,
        variables: HistoryVariables,
        options: Options,
        progress: Progress,
    ) -> None:
        assert operators.problem.problem.steps is not None
        self._operators, self._steps = operators, operators.problem.problem.steps
        self._level, self._outputs, self._variables = level, outputs, variables
        self._options, self._progress = options, progress
        self._extrapolation = Extrapolation(operators.comm)
        self._extrapolation.add(progress.clock.now(self._steps.times), progress.x)
        self._is_update_due = len(progress.table) > 0
        self._spent = [0, 0, 0]  # on the present step, with its failed tries
        self._local_steps = 0
        self._began = self._step_began = perf_counter()

    def run(self, observer: StepObserver) -> Outcome:
        """Afterwards all data are those of the last converged step, until `conclude`."""
        times, clock, outcome = self._steps.times, self._progress.clock, None
        observer.begins(self._progress, self._last_state())
        while clock.progress(times) < 1:
            self._update()
            outcome = self._try_step(target := clock.target(times), observer.trials)
            if (status := outcome.ending.status) == Status.CONVERGED:
                self._keep(outcome)
                observer.converged(self._progress, outcome.ending.point)
            elif status != Status.INTERRUPTED and clock.cut(times, self._options.max_cuts):
                observer.is_cut(target, status)
            else:
                outcome = self._undone(outcome, target)
                if status != Status.INTERRUPTED:
                    observer.fails(self._progress, outcome.ending.point)
                break
        return self._summed_up(outcome or self._without_a_solve(Status.CONVERGED, ""))

    def conclude(self) -> None:
        """Leave u, the history variables and t as they are after the last converged step."""
        problem = self._operators.problem
        problem.write(self._progress.x)
        self._update()
        now = self._progress.clock.now(self._steps.times)
        self._steps.move_to(now, self._progress.solved_at[1])

    def _update(self) -> None:
        if self._is_update_due:
            self._variables.advance()
        self._is_update_due = False

    def _try_step(self, t: float, observer: Observer) -> Outcome:
        progress, operators = self._progress, self._operators
        now_doing(f"solving the step to t = {t:.6g}")
        dt, last_dt = t - progress.clock.now(self._steps.times), progress.solved_at[1]
        # Equal steps differ in the last digits of t, which is no reason for a new Hessian.
        is_as_long = abs(dt - last_dt) <= min(8 * EPSILON * max(abs(t), abs(t - dt)), 1e-9 * dt)
        self._steps.move_to(t, last_dt if is_as_long else dt)
        prediction = self._extrapolation.at(t)
        if observer.is_interrupted():
            return self._without_a_solve(Status.INTERRUPTED, "")
        sides = operators.g.terms.sides(progress.x)
        try:
            operators.read_data()
        except InputError as error:
            return self._without_a_solve(Status.BAD_DATA, f"There, {error}. ")
        operators.problem.restore(goes_on=True)
        if prediction is not None:
            operators.g.terms.follow(prediction, *sides)
        solve = self._level, operators, self._options, observer
        outcome = solve_onwards(*solve, progress.x, progress.memory, prediction)
        self._spent = list(map(add, self._spent, outcome.levels[-1].counts))
        self._local_steps += outcome.levels[-1].local_steps
        return outcome

    def _keep(self, outcome: Outcome) -> None:
        progress, point = self._progress, outcome.ending.point
        progress.x, progress.solved_at = point.x, self._steps.present
        progress.stationarity = outcome.ending.stationarity
        progress.memory = progress.memory.after(outcome.state, self._options)
        progress.clock.advance()
        self._operators.problem.keep(point.x)
        self._extrapolation.add(t := progress.solved_at[0], point.x)
        outputs, now = self._outputs.at(point.x).values(), perf_counter()
        progress.table.append(
            t, point.reported_energy, *self._spent, now - self._step_began, *outputs
        )
        self._is_update_due, self._spent, self._step_began = True, [0, 0, 0], now

    def _undone(self, failed: Outcome, target: float) -> Outcome:
        progress, ending = self._progress, failed.ending
        if kept := len(progress.table):
            self._variables.take_back()
            self._is_update_due = True
        t, cuts = progress.clock.now(self._steps.times), progress.clock.cuts
        message = f"The step from t = {t:.9g} to t = {target:.9g} "
        if ending.status == Status.INTERRUPTED:
            message += "was not finished. "
        else:
            message += f"failed{f', though cut to 1/{2**cuts} of its length' * (cuts > 0)}. "
        message += f"{ending.message} Converged steps, which are kept: {kept}."
        ending = Ending(ending.status, self._last_state(), progress.stationarity, message)
        return replace(failed, ending=ending)

    def _last_state(self) -> NodalPoint:
        self._steps.move_to(*self._progress.solved_at)
        self._operators.read_data()
        self._operators.problem.restore(goes_on=False)
        point = NodalPoint(self._operators, self._progress.x)
        point.write()
        return point

    def _without_a_solve(self, status: Status, cause: str) -> Outcome:
        point, unknowns = NodalPoint(self._operators, self._progress.x), self._unknowns
        ending = Ending(status, point, self._progress.stationarity, cause + ADVICE[status])
        report = LevelReport(self._level, unknowns, status, nan, 0, 0, 0, 0.0, 0, None)
        return Outcome(ending, State(), [report], [])

    def _summed_up(self, last: Outcome) -> Outcome:
        table, point = self._progress.table, last.ending.point
        accepted, declined, inner = map(add, table.totals(), self._spent)
        facts = self._level, self._unknowns, last.ending.status, point.reported_energy
        cycle, seconds = self._operators.used_cycle, perf_counter() - self._began
        multigrid = cycle.multigrid.report if cycle else None
        report = LevelReport(
            *facts, accepted, declined, inner, seconds, 0, multigrid, self._local_steps
        )
        return replace(last, levels=[report], outputs=self._outputs.at(point.x), steps=table)

    @property
    def _unknowns(self) -> int:
        return self._operators.problem.space.unknowns
