"""The choice of ω and η: by the paper's rules, or from what the iteration observes."""

from dataclasses import dataclass, replace
from math import inf, sqrt

from app.newton.bottom import near_the_bottom
from app.newton.branch import BranchGuard
from app.newton.criteria import Demand, meets_subgradient_criterion
from app.newton.functional import NotFinite, Point
from app.newton.options import Options
from app.newton.thresholds import (
    BEST_RATE,
    BLIND_SHARE_OF_TOL,
    FASTEST_OMEGA_FALL,
    MOST_SHORTENINGS,
    MUCH_SHORTENED,
    QUARTIC,
    RATE_KNOWN_AFTER,
    SCATTER_OF_RATE,
    SHARE_OF_EXACT_OMEGA,
    SHARE_OF_TOL,
    SHORTENING,
    SLACK,
    WORTH_A_BEND,
)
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
    MODEL_TOL = 10  # times tol²: the paper's 1e-13 at the default tol
    stops_on_prediction = False

    def __init__(self, options: Options, control: Control, follows_branch: bool = False) -> None:
        self.options, self.control = options, control
        self._guard = BranchGuard() if follows_branch else None
        self._opens_load_step = follows_branch  # then the next subproblem is like the last
        self.gamma = options.gamma or self.GAMMA
        self._eta0 = options.eta0 or self.ETA0
        usual = self.MODEL_TOL * options.tol**2
        self.model_tol = usual if options.model_tol is None else options.model_tol

    def demand(self, point: Point) -> Demand:
        control, omega0 = self.control, self.options.omega0
        if control.omega is None:
            control.omega = (self.OMEGA0 if omega0 is None else omega0) * point.stiffness
        if control.eta is None:
            control.eta = self._eta0
        return Demand(control.omega, control.eta)

    def choose_length(self, trial: Trial) -> Trial:
        return trial

    def accepts(self, trial: Trial) -> bool:
        """An inner solve that was cut short has yet to meet the subgradient criterion."""
        if trial.inner.stopped_by == "limit" and not self._meets_subgradient_criterion(trial):
            return False
        return self._is_good(trial)

    def relax(self, trial: Trial) -> None:
        self.control.omega = self._lowered_omega(trial)
        self.control.eta = trial.demand.eta * self.options.eta_decrease

    def tighten(self, trial: Trial) -> None:
        self.control.omega = self._raised_omega(trial)

    def _is_good(self, trial: Trial) -> bool:
        decreases = trial.has_sufficient_decrease(self.gamma)
        return decreases and (self._guard is None or self._guard.allows(trial))

    def _meets_subgradient_criterion(self, trial: Trial) -> bool:
        omega = trial.demand.omega
        return meets_subgradient_criterion(trial.start, omega, trial.model, self.options)

    def _lowered_omega(self, trial: Trial, at_most: float = inf) -> float:
        self.control.streak += 1
        factor = self.options.omega_decrease ** (self.control.streak**2)
        omega = min(trial.demand.omega * factor, at_most)
        # Along a direction in which H is singular, ω stays the only curvature, however small.
        curvature, candidate = trial.start.stiffness, trial.inner.candidate
        if candidate is not None and candidate.step_norm > 0:
            curvature = min(curvature, candidate.curvature / candidate.step_norm**2)
        return omega if omega >= self.options.omega_min * curvature else 0.0

    def _raised_omega(self, trial: Trial) -> float:
        self.control.streak = 0
        start, restart = trial.start, self.options.omega_restart
        omega = trial.demand.omega * self.options.omega_increase
        return max(omega or restart * start.stiffness, restart * start.hidden_stiffness)


class AdaptiveStrategy(Strategy):
    """Shortens a step instead of declining it, and lets ω and η follow the model's error."""

    GAMMA, OMEGA0, ETA0 = 0.2, 0.0, 0.3
    MODEL_TOL = 0  # since a soft mode can be far from its end, with next to nothing left to gain
    stops_on_prediction = True

    def demand(self, point: Point) -> Demand:
        if self.control.rate is not None and not self._opens_load_step:
            self.control.rate = max(self.control.rate, BEST_RATE)
        self._opens_load_step = False
        share = BLIND_SHARE_OF_TOL if self.control.rate is None else SHARE_OF_TOL
        enough = share * self.options.tol * point.size
        return replace(super().demand(point), known_rate=self.control.rate, enough=enough)

    def choose_length(self, trial: Trial) -> Trial:
        """Backtrack along the step, or else along a bent way if that gains more."""
        straight = self._backtrack(trial)
        if straight.length < MUCH_SHORTENED and (bent := _bent(straight)) is not None:
            bent = self._backtrack(bent)
            if bent.change < straight.change and self._is_good(bent):
                return bent
        return straight

    def _backtrack(self, trial: Trial) -> Trial:
        """To the minimum of the model with a cubic term fitted to F."""
        full, candidate = trial, trial.inner.candidate
        for _ in range(MOST_SHORTENINGS):
            if candidate is None or self._is_good(trial):
                break
            quadratic, cubic = trial.length**2 * candidate.curvature / 2, trial.change - trial.model
            slope, factor = trial.model - quadratic, 0.0
            if slope < 0 < cubic:  # not if F is NaN
                q, c = quadratic / -slope, cubic / -slope  # so that nothing underflows
                factor = 1 / (q + sqrt(q * q + 3 * c) or 1)
            length = trial.length * min(max(factor, SHORTENING[0]), SHORTENING[1])
            longest = inf if self._guard is None else self._guard.longest
            if longest < SHORTENING[1] * trial.step_norm:
                length = longest / candidate.step_norm
            refused, trial = trial, trial.at(length)
            if not self._meets_subgradient_criterion(trial):
                return full
            is_good, was_good = (t.has_sufficient_decrease(self.gamma) for t in (trial, refused))
            if is_good and not was_good and longest == inf:
                trial = near_the_bottom(trial, refused, self.gamma)
        return trial

    def relax(self, trial: Trial) -> None:
        control, omega = self.control, trial.demand.omega
        self._learn_rate(trial)
        if not trial.has_gained:
            return  # a step of the size of rounding errors teaches nothing

        needed = trial.exact_omega
        if trial.length < MUCH_SHORTENED:
            control.omega, control.streak = max(omega, SHARE_OF_EXACT_OMEGA * needed), 0
        else:
            control.omega = self._lowered_omega(trial, max(needed, FASTEST_OMEGA_FALL * omega))

        # To solve more accurately than the next model will be right gains nothing.
        control.eta = min(self._eta0, trial.misfit(control.omega) + 1 - trial.length)

    def tighten(self, trial: Trial) -> None:
        self.control.omega = self._raised_omega(trial) * self.options.omega_increase
        self.control.eta = self._eta0

    def _learn_rate(self, trial: Trial) -> None:
        inner = trial.inner
        is_tiny = trial.step_norm <= SLACK * self.options.tol * trial.start.size
        is_whole = trial.demand.omega == 0 and trial.length == 1 and trial.has_gained
        is_model_right = is_whole and SLACK * trial.misfit(0) < inner.error_estimate
        is_suspect = is_tiny or (is_model_right and inner.iterations < RATE_KNOWN_AFTER)
        if is_suspect and not trial.has_cut_residual:
            self.control.rate = None  # the inner solver may be slower than it was
        elif inner.iterations >= 2 and inner.rate is not None and inner.rate < 1:
            has_shown = inner.iterations >= RATE_KNOWN_AFTER
            shown = SCATTER_OF_RATE * inner.ratio if has_shown else self.control.rate
            least = min(shown or BEST_RATE, BEST_RATE)
            self.control.rate = max((inner.rate + inner.ratio) / 2, least)


def _bent(shortened: Trial) -> Trial | None:
    """The step with a bend, if it seems to have left a curved valley."""
    start, demand, inner = shortened.start, shortened.demand, shortened.inner
    excess = shortened.excess
    try:
        if not (excess > 0 and QUARTIC[0] < shortened.excess_slope / excess < QUARTIC[1]):
            return None
    except NotFinite:
        return None
    assert inner.candidate is not None
    least_gain = WORTH_A_BEND * excess / shortened.length**4
    candidate, iterations = start.bent(inner.candidate, demand.omega, least_gain)
    inner.extra_iterations += iterations
    if candidate is None:
        return None
    # Beyond this length the way may turn back.
    length = candidate.step_norm / max(2 * candidate.bend_norm, candidate.step_norm)
    if length <= shortened.length:
        return None
    return Trial.of(start, demand, replace(inner, candidate=candidate), length)


def strategy_for(options: Options, control: Control, follows_branch: bool = False) -> Strategy:
    kind = {"paper": Strategy, "adaptive": AdaptiveStrategy}[options.strategy]
    return kind(options, control, follows_branch)
