"""The record of a trial step."""

from dataclasses import dataclass

from app.newton.trial import Trial


@dataclass(frozen=True)
class Step:
    """A row of history.csv. Energy and stationarity are those of the iterate after the step."""

    iteration: int  # accepted steps so far
    accepted: bool
    energy: float
    stationarity: float
    step_norm: float
    step_length: float
    model_decrease: float
    omega: float
    eta: float
    omega_tilde: float
    error_estimate: float
    inner_iterations: int
    stopped_by: str
    seconds: float

    @staticmethod
    def of(trial: Trial, accepted_before: int, seconds: float) -> "Step":
        point, inner = trial.reached, trial.inner
        return Step(
            iteration=accepted_before + trial.accepted,
            accepted=trial.accepted,
            energy=point.energy,
            stationarity=point.stationarity,
            step_norm=trial.step_norm,
            step_length=trial.length,
            model_decrease=trial.model,
            omega=trial.demand.omega,
            eta=trial.demand.eta_for(inner.candidate.step_norm if inner.candidate else 0.0),
            omega_tilde=trial.omega_tilde,
            error_estimate=inner.error_estimate,
            inner_iterations=inner.iterations + inner.extra_iterations,
            stopped_by=inner.stopped_by,
            seconds=seconds,
        )
