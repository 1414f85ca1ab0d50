"""The choice of ω and η: by the paper's rules, or from what the iteration observes."""

from dataclasses import dataclass
from math import isfinite

from app.newton.criteria import Demand, meets_subgradient_criterion
from app.newton.functional import Point
from app.newton.options import Options
from app.newton.trial import Trial


@dataclass
class Control:
    """What a strategy remembers. A checkpoint holds it."""

    omega: float | None = None  # None until the problem's stiffness is known
    eta: float | None = None
    streak: int = 0  # accepted steps in a row
    rate: float | None = None  # of the inner solver


class Strategy:
    """The published rules."""

    GAMMA, OMEGA0, ETA0 = 0.5, 1.0, 0.9
    starts_on_coarse_meshes = False
    stops_on_prediction = False

    def __init__(self, options: Options, control: Control) -> None:
        self.options, self.control = options, control
        self.gamma = options.gamma or self.GAMMA
        self._eta0 = options.eta0 or self.ETA0

    def demand(self, point: Point) -> Demand:
        control, omega0 = self.control, self.options.omega0
        if control.omega is None:
            control.omega = (self.OMEGA0 if omega0 is None else omega0) * point.stiffness
        if control.eta is None:
            control.eta = self._eta0
        return Demand(control.omega, control.eta)

    def choose_length(self, trial: Trial) -> Trial:
        return trial

    def relax(self, trial: Trial) -> None:
        self._lower_omega(trial)
        self.control.eta = trial.demand.eta * self.options.eta_decrease

    def tighten(self, trial: Trial) -> None:
        restart = self.options.omega_restart * trial.start.stiffness
        self.control.omega = trial.demand.omega * self.options.omega_increase or restart
        self.control.streak = 0

    def _lower_omega(self, trial: Trial) -> None:
        self.control.streak += 1
        omega = trial.demand.omega * self.options.omega_decrease ** (self.control.streak**2)
        self.control.omega = (
            omega if omega >= self.options.omega_min * trial.start.stiffness else 0.0
        )


import os

P = lambda k, d: float(os.environ.get(k, d))


class AdaptiveStrategy(Strategy):
    """Shortens a step instead of declining it, and lets ω and η follow the model's error."""

    GAMMA, OMEGA0, ETA0 = P("GAMMA", 0.1), 0.0, P("ETA0", 0.3)
    starts_on_coarse_meshes = True
    stops_on_prediction = True

    def demand(self, point: Point) -> Demand:
        basic = super().demand(point)
        enough = P("ENOUGH", 0.5) * self.options.tol * point.norm
        return Demand(basic.omega, basic.eta, self.control.rate, enough)

    def choose_length(self, trial: Trial) -> Trial:
        """Backtrack along the step, to the minimum of the parabola that F suggests."""
        full, candidate = trial, trial.inner.candidate
        for _ in range(10):
            if candidate is None or trial.has_sufficient_decrease(self.gamma):
                break
            slope = trial.model - trial.length**2 * candidate.curvature / 2
            excess = trial.change - slope
            factor = -slope / (2 * excess) if isfinite(excess) and excess > 0 else 0.25
            length = trial.length * min(max(factor, P("MINF", 0.1)), 0.7)
            trial = Trial.of(trial.start, trial.demand, trial.inner, length)
            if not meets_subgradient_criterion(trial.start, trial.model, self.options):
                return full
        return trial

    def relax(self, trial: Trial) -> None:
        omega, square = trial.demand.omega, trial.step_norm**2
        if trial.inner.iterations >= 2 and (trial.inner.rate or 1) < 1:
            self.control.rate = max(trial.inner.rate, P("RATE", 0.15))
        if not trial.model < 0:
            return
        # F(x + s) − F(x) = λ(s) + (needed − ω)/2·‖s‖²: with ω = needed the model would be exact.
        needed = omega + 2 * (trial.change - trial.model) / square
        if trial.length < P("SHORT", 0.5):
            self.control.omega, self.control.streak = max(omega, P("KEEP", 0.1) * needed), 0
        else:
            self._lower_omega(trial)
            self.control.omega = (
                min(self.control.omega, max(needed, 0.0)) if P("CAP", 0) else self.control.omega
            )
        # Solving more accurately than the next model will be right gains nothing.
        misfit = (abs(needed) + self.control.omega) * square / (2 * abs(trial.model))
        self.control.eta = min(self._eta0, P("ETAF", 1) * misfit + (1 - trial.length))

    def tighten(self, trial: Trial) -> None:
        super().tighten(trial)
        self.control.omega *= self.options.omega_increase
        self.control.eta = self._eta0


def strategy_for(options: Options, control: Control) -> Strategy:
    return {"paper": Strategy, "adaptive": AdaptiveStrategy}[options.strategy](options, control)
