"""The parameters of the method."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from meshes.runtime.errors import InputError

MOST_STEPS = 2000  # by default, for problems that need more than others


class _Default(int):
    """A number that the user has not chosen."""


def _option(default: Any, meaning: str, allowed: Any, kind: type = float) -> Any:
    return field(default=default, metadata={"help": meaning, "allowed": allowed, "type": kind})


@dataclass(frozen=True)
class Options:
    """Each is a keyword of `minimize` and a flag. ω is in units of the problem's stiffness."""

    strategy: str = _option(
        "adaptive", "how ω, η and the start are chosen", ["adaptive", "paper"], str
    )
    criterion: str = _option(
        "inexact", "when an inner solve stops", ["inexact", "exact", "gradient"], str
    )
    tol: float = _option(1e-7, "stop at a step this small, relative to u", "(0, 1)")
    model_tol: float | None = _option(
        None, "or at a relative model decrease this small (paper: 10·tol², adaptive: 0)", "[0, 1)"
    )
    max_iterations: int = _option(
        _Default(200),
        "limit on accepted steps on the finest mesh; more for large load steps",
        "[0, inf)",
        int,
    )
    max_inner: int = _option(500, "limit on TNNMG iterations for one step", "[1, inf)", int)
    gamma: float | None = _option(
        None, "γ of sufficient decrease (default: 0.2; paper: 0.5)", "(0, 1)"
    )
    omega0: float | None = _option(None, "first ω (default: 0; paper: 1)", "[0, inf)")
    omega_min: float = _option(1e-6, "a smaller ω is set to zero", "[0, inf)")
    omega_restart: float = _option(1e-3, "ω after a step is declined at ω = 0", "(0, inf)")
    omega_increase: float = _option(2.0, "factor on ω after a declined step", "(1, inf)")
    omega_decrease: float = _option(
        0.5, "ω is multiplied by this to the n² after n accepted steps in a row", "(0, 1)"
    )
    omega_tilde_max: float = _option(1e8, "bound of the subgradient criterion", "(0, inf)")
    eta0: float | None = _option(None, "first and largest η (default: 0.3; paper: 0.9)", "(0, 1)")
    eta_decrease: float = _option(
        0.6, "factor on η after an accepted step of the paper strategy", "(0, 1]"
    )
    exact_tol: float = _option(
        1e-12, "a relative correction this small ends any inner solve", "(0, 1)"
    )
    sweeps: int = _option(
        3, "smoothing sweeps before and after the coarse correction", "[1, inf)", int
    )
    warm_up: int = _option(
        100, "limit on the steps without a Hessian that improve each level's start", "[0, inf)", int
    )
    max_cuts: int = _option(10, "limit on the halvings of a load step that fails", "[0, 40]", int)
    escape_saddles: bool = _option(
        False, "after convergence, follow any negative curvature and go on", [False, True], bool
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value, allowed = getattr(self, option.name), option.metadata["allowed"]
            if value is None and option.default is None:
                continue
            if isinstance(allowed, list):
                if not isinstance(value, Hashable) or value not in allowed:
                    choices = ", ".join(map(str, allowed))
                    raise InputError(f"{option.name} must be one of {choices}, not {value!r}")
                continue
            is_whole = option.metadata["type"] is int
            if not isinstance(value, Integral if is_whole else Real) or not _within(value, allowed):
                kind = "a whole number" if is_whole else "a number"
                raise InputError(f"{option.name} must be {kind} in {allowed}, not {value!r}")

    @property
    def starts_on_coarse_meshes(self) -> bool:
        return self.strategy == "adaptive"

    def allowing(self, steps: float) -> "Options":
        """With a limit of at least so many steps, unless the user has set one."""
        if not isinstance(self.max_iterations, _Default):
            return self
        limit = min(max(self.max_iterations, int(steps)), MOST_STEPS)
        return replace(self, max_iterations=_Default(limit))

    @staticmethod
    def from_keywords(keywords: dict[str, Any]) -> "Options":
        known = [option.name for option in fields(Options)]
        for name in sorted(keywords.keys() - set(known)):
            raise InputError(f"unknown option {name!r}; the options are: {', '.join(known)}")
        return Options(**keywords)


def _within(value: Any, interval: str) -> bool:
    low, high = map(float, interval[1:-1].split(","))
    is_end = (value == low and interval[0] == "[") or (value == high and interval[-1] == "]")
    return low < value < high or is_end
