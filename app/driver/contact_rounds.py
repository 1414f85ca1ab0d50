"""Newton's method with contact. After each step the frames follow the obstacles, and the friction
bounds the normal forces."""

from contextlib import suppress
from dataclasses import replace
from math import inf, isfinite, sqrt

import numpy as np

from app.driver.lift import start_from
from app.driver.rounds import Newton
from app.energy.framed import FramedOperators
from app.energy.linearisation import Linearisation
from app.energy.point import NodalPoint
from app.energy.rounding import largest
from app.energy.subproblem import Opening
from app.newton.contrast import is_sharp
from app.newton.functional import NotFinite
from app.newton.options import Options
from app.newton.run import Ending, Start, State
from app.newton.status import ADVICE, ROUNDING_LEVEL, Status
from app.newton.stopping import Monitor
from app.newton.thresholds import MARGIN, PROGRESS, SLACK

LEAST_ETA = 0.1  # while the data move, a more exact step is in vain
PATIENCE = 8  # rounds without progress, after which the friction bounds move half as fast
LEAST_SHARE = 0.05
NO_FIXED_POINT = (
    "The friction bounds have not reached a fixed point with the normal forces. With much "
    "friction Coulomb's law may have none nearby; try shorter load steps or a smaller coefficient."
)
NO_REST = (
    "The contact has not come to rest. The distance may have a crease where the body touches; "
    "give each of its faces a Contact of its own."
)
RUNS_AWAY = (
    "A body that only the contact holds runs away. Its load lifts it off, or is more than the "
    "friction or the body can bear, or a support is missing."
)
PASSED = "An obstacle has passed through the body. Move either of them in shorter load steps."
SQUEEZED = "A node is {:.3g} inside an obstacle, and its supports or other obstacles hold it there."


class ContactRounds:
    """All methods are collective."""

    def __init__(
        self, newton: Newton, state: State, last: np.ndarray | None, prediction: np.ndarray | None
    ) -> None:
        """The arrays are as for `start_from`, and serve the first call."""
        self._newton, self._state, self._lead = newton, state, (last, prediction)
        self.lifting = 0  # inner iterations beside those of Newton's steps

    def __call__(self, start: Start[NodalPoint], options: Options) -> Ending[NodalPoint]:
        """The points are plain ones, and so is the ending's."""
        operators = FramedOperators.of(start.point.operators)
        try:
            contact = Linearisation(operators, start.point.x)
            point = self._first(contact, operators, start.point.x)
        except NotFinite as error:
            message = f"{error} is not finite at the start. {ADVICE[Status.NOT_FINITE]}"
            return Ending(Status.NOT_FINITE, start.point, inf, message)
        ending = self._rounds(contact, operators, replace(start, point=point), options)
        ending.point = operators.unframed(ending.point)
        (depth, slide), contacts = contact.conclude(ending.point.x), operators.contacts
        if ending.status == Status.CONVERGED:
            size = largest(operators.plain.problem, ending.point.x)
            if depth > SLACK * (options.tol * size + contacts.rounding):
                return replace(ending, status=Status.BAD_DATA, message=SQUEEZED.format(depth))
            if contacts.has_been_passed(ending.point.x):
                return replace(ending, status=Status.STALLED, message=PASSED)
            contacts.longest_slide = max(contacts.longest_slide, slide)
        return ending

    def _first(
        self, contact: Linearisation, operators: FramedOperators, u: np.ndarray
    ) -> NodalPoint:
        (last, prediction), self._lead = self._lead, (None, None)
        if prediction is not None:
            v = contact.at(operators.plain.problem.terms.project(prediction))
            prediction = contact.settled(v, however_far=True)
        else:
            v = contact.at(u)
        if last is None:
            return self._feasible(operators, contact.tie(v), prediction)
        contact.tie(operators.basis.inward(contact.carried(last)))
        return self._feasible(operators, operators.basis.inward(last), prediction)

    def _feasible(
        self, operators: FramedOperators, v: np.ndarray, prediction: np.ndarray | None = None
    ) -> NodalPoint:
        point, count = start_from(operators, v, prediction, self._state.control.omega)
        self.lifting += count
        return point

    def _rounds(
        self,
        contact: Linearisation,
        operators: FramedOperators,
        start: Start[NodalPoint],
        options: Options,
    ) -> Ending[NodalPoint]:
        state, point, tol = self._state, start.point, options.tol
        limit, to_beat, idle = state.accepted + options.max_iterations, inf, 0
        complaint = NO_FIXED_POINT if operators.contacts.rubs else NO_REST
        is_gaining = False  # digits of a u that is more than noise
        forces = contact.forces
        while forces.share > LEAST_SHARE:
            # Newton's method would follow the noise, as far as a loose body lets it.
            may_end = not (forces.is_damped or options.escape_saddles or is_gaining)
            if may_end and contact.is_noise(point) and is_sharp(point, tol):
                contact.learn(point, point, tol)
                state.monitor = state.monitor or Monitor.starting_at(point)
                return Ending(Status.CONVERGED, point, point.stationarity, ROUNDING_LEVEL)
            ending = self._step(contact, replace(start, point=point, origin=point), options, limit)
            is_solved = ending.status == Status.CONVERGED
            goes_on = ending.status == Status.MAX_ITERATIONS and state.accepted < limit
            if state.monitor is None or not (is_solved or goes_on):
                if ending.status == Status.MAX_ITERATIONS and forces.share < 1:
                    ending.message = complaint
                return ending

            u = operators.unframed(ending.point).x
            if contact.has_run_away(u):
                return replace(ending, status=Status.UNBOUNDED, message=RUNS_AWAY)

            allowed = _stationarity_at_rest(ending, state, tol)
            point, after = self._following(contact, operators, u)
            # A leash keeps the steps small far from any balance too.
            if is_solved and contact.is_leashed and isfinite(after):
                allowed = min(allowed, sqrt(tol) * operators.riesz.dual_norm(point.gradient))
            is_damped = is_solved and forces.is_damped
            if is_damped and (after <= allowed or contact.is_noise(point, tol)):
                forces.undamp()
                point, after = self._following(contact, operators, u)
            is_at_rest = after <= allowed
            if is_solved and (is_at_rest or contact.is_noise(point, tol)):
                return replace(ending, point=point, stationarity=after)

            idle += not is_at_rest  # a round in which Newton's method itself is slow does not count
            has_progressed = after <= PROGRESS * to_beat
            is_gaining = has_progressed and MARGIN * after < state.monitor.stiffness * point.size
            if has_progressed:
                to_beat, idle = after, 0
            elif idle * forces.share**0.5 >= PATIENCE:
                to_beat, idle, forces.share = after, 0, forces.share / 2
        return Ending(Status.STALLED, point, after, complaint)

    def _step(
        self, contact: Linearisation, start: Start[NodalPoint], options: Options, limit: int
    ) -> Ending[NodalPoint]:
        """One accepted step, or all of them if the linearisation will stay."""
        control, left = self._state.control, limit - self._state.accepted
        if contact.is_moving:
            left = min(left, 1)
            control.eta = None if control.eta is None else max(control.eta, LEAST_ETA)
        ending = self._newton(start, replace(options, max_iterations=left))
        with suppress(NotFinite):
            contact.learn(start.point, ending.point, options.tol)
        return ending

    def _following(
        self, contact: Linearisation, operators: FramedOperators, u: np.ndarray
    ) -> tuple[NodalPoint, float]:
        """The next round's start, and its stationarity."""
        v = contact.at(u)
        point = NodalPoint(operators, contact.tie(contact.settled(v.copy())))
        operators.subproblems.opening = Opening(is_near=True)
        if not (operators.problem.is_quadratic or isfinite(point.energy)):
            point = self._feasible(operators, v)
        return point, _stationarity(point)


def _stationarity_at_rest(ending: Ending[NodalPoint], state: State, tol: float) -> float:
    """The most that a new linearisation may leave at a round's end."""
    assert state.monitor is not None
    stiffness = min(state.monitor.stiffness, SLACK * _last_curvature(state))
    forces = stiffness * ending.point.size, SLACK * state.monitor.largest_stationarity
    return max(2 * ending.stationarity, tol * min(forces))


def _last_curvature(state: State) -> float:
    """Along the last step. A slender body yields far more than any of its nodes."""
    if not state.history or not (step := state.history[-1]).model_decrease < 0 < step.step_norm:
        return inf
    return -2 * step.model_decrease / step.step_norm / step.step_norm


def _stationarity(point: NodalPoint) -> float:
    with suppress(NotFinite):  # which Newton's method reports
        return point.stationarity
    return inf
