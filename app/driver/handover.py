"""What the solve on one level tells the next."""

from dataclasses import dataclass
from math import inf

import numpy as np

from app.contact.contacts import FORCE
from app.energy.operators import Curvature
from app.energy.point import NodalPoint
from app.multigrid.prolongation import Prolongation
from app.newton.run import Ending, State
from app.newton.status import Status
from app.newton.strategy import Control
from app.pointwise.multipliers import Multipliers
from app.pointwise.reduced import multipliers_of


@dataclass
class Handover:
    """The defaults are those of a start from the initial guess."""

    x: np.ndarray | None = None
    rate: float | None = None  # of the inner solver
    eta: float | None = None  # what the first model's error called for
    reach: float = inf  # see `Monitor`
    curvature: Curvature | None = None  # for the warm-up
    contact: np.ndarray | None = None  # the pressures, as a start for the friction bounds
    multipliers: Multipliers | None = None  # of the level itself, so they serve only the next

    @staticmethod
    def after(ending: Ending[NodalPoint], state: State, warms_up: bool) -> "Handover":
        control = state.control
        # A coarse mesh can have troubles of its own, which must not spoil the next.
        if ending.status not in (Status.CONVERGED, Status.INTERRUPTED) or state.monitor is None:
            return Handover(rate=control.rate)
        operators = ending.point.operators
        problem, multipliers = operators.problem, multipliers_of(operators.problem)
        if multipliers is not None:
            problem.write(ending.point.x)  # for its forces
        # With a quadratic f, TNNMG has no Newton steps to save. A penalty is too stiff for them.
        warms_up = warms_up and not problem.is_quadratic and multipliers is None
        curvature = operators.curvature() if warms_up else None
        x = ending.point.x * problem.stack.units  # which each level chooses for itself
        contact = None if problem.contacts is None else problem.contacts.record[..., FORCE].copy()
        learnt = control.rate, state.next_eta, state.monitor.reach
        return Handover(x, *learnt, curvature, contact, multipliers)

    def lift(self, prolongation: Prolongation) -> None:
        """To the next level."""
        self.x, self.contact = (a if a is None else prolongation(a) for a in (self.x, self.contact))

    def first_state(self) -> State:
        return State(Control(eta=self.eta, rate=self.rate))
