"""Load steps and time steps, as the user states them."""

from collections.abc import Iterable
from hashlib import sha256
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from meshes.data import check_data, terminals
from meshes.domain import LIVING_DOMAINS
from meshes.runtime.errors import InputError
from meshes.values import has_point_values, is_number, is_sequence


class Steps:
    """A minimisation at each of the times but the first, which is that of the initial state.

    The Constants `t` and `dt` are the time at a step's end and the step's length.
    """

    def __init__(self, mesh: Mesh, times: Iterable[float]) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"Steps takes domain.mesh first, not a {type(mesh).__name__}")
        self.mesh, self.times = mesh, _increasing(times)
        if domain := LIVING_DOMAINS.get(id(mesh)):
            domain.new_steps += 1
        self.t = fem.Constant(mesh, self.times[0])
        self.dt = fem.Constant(mesh, self.times[1] - self.times[0])
        self._amplitudes: list[tuple[fem.Constant, np.ndarray]] = []
        self._previous: dict[fem.Function, fem.Function] = {}
        self._updates: dict[fem.Function, Any] = {}
        self._left: dict[fem.Function, bytes] = {}  # as we last saw those of `previous`

    def amplitude(self, values: Iterable[Any]) -> fem.Constant:
        """A Constant with one value for each of the times, and linear in between."""
        table = _finite(values, "an amplitude's values")
        if len(table) != len(self.times):
            raise InputError(
                f"an amplitude has {len(table)} values, but needs one for each of the "
                f"{len(self.times)} times"
            )
        self._amplitudes.append((fem.Constant(self.mesh, table[0]), table))
        return self._amplitudes[-1][0]

    def previous(self, w: Any) -> Any:
        """A Function that holds w of the last converged step, and at first its initial value.
        For a part of a mixed Function, it is the same part of such a Function."""
        if isinstance(w, ufl.classes.Indexed | ufl.classes.ListTensor):
            return ufl.replace(w, {z: self.previous(z) for z in terminals(w, fem.Function)})
        self._check_history(w, "steps.previous")
        if w not in self._previous:
            self._previous[w] = kept = fem.Function(w.function_space, name=f"previous {w.name}")
            kept.x.array[:] = w.x.array
            self._left = dict.fromkeys((w, kept), _fingerprint(w)) | self._left
        return self._previous[w]

    def update(self, function: fem.Function, expression: Any) -> None:
        """Assign after each converged step. All expressions are evaluated before any changes."""
        self._check_history(function, "steps.update")
        if function in self._updates or any(function is w for w in self._previous.values()):
            raise InputError(f"steps.update: the Function {function.name!r} is updated already")
        if is_number(expression) or is_sequence(expression):
            expression = _as_ufl(expression)
        if not isinstance(expression, ufl.core.expr.Expr) or not has_point_values(expression):
            raise InputError("steps.update assigns a UFL expression that has a value at each point")
        if expression.ufl_shape != function.ufl_shape:
            raise InputError(
                f"steps.update: the expression has the shape {expression.ufl_shape}, but the "
                f"Function {function.name!r} has the shape {function.ufl_shape}"
            )
        check_data(expression, self.mesh, "steps.update")
        self._updates[function] = expression

    # What follows is for the solver.

    def assignments(self) -> dict[fem.Function, Any]:
        """All that changes after a step, in an order that is the same in each run."""
        return {kept: w for w, kept in self._previous.items()} | self._updates

    @property
    def present(self) -> tuple[float, float]:
        return float(self.t.value), float(self.dt.value)

    def moves(self, constant: Any) -> bool:
        """Whether it depends on t."""
        return any(constant is c for c in (self.t, self.dt, *(c for c, _ in self._amplitudes)))

    def tables(self) -> list[np.ndarray]:
        return [self.times, *(table for _, table in self._amplitudes)]

    def begin(self) -> None:
        """Take the present state as the initial one, and look at the first step. Collective."""
        filled = {}  # by the user, which holds until steps have been taken
        for w, kept in self._previous.items():
            w.x.scatter_forward()
            kept.x.scatter_forward()
            if self._was_set(kept):
                filled[kept] = self._left[kept]
            elif self._was_set(w):
                kept.x.array[:] = w.x.array
        self.pause()
        self._left |= filled
        self.move_to(self.times[1], self.times[1] - self.times[0])

    def pause(self) -> None:
        """From now on, a change of the state is the user's."""
        self._left = {w: _fingerprint(w) for pair in self._previous.items() for w in pair}

    def move_to(self, t: float, dt: float) -> None:
        self.t.value, self.dt.value = t, dt
        for constant, table in self._amplitudes:
            k = self.times.searchsorted(t, "right") - 1
            constant.value = table[k]
            if t > self.times[k]:
                share = (t - self.times[k]) / (self.times[k + 1] - self.times[k])
                constant.value = table[k] + share * (table[k + 1] - table[k])

    def _was_set(self, function: fem.Function) -> bool:
        return self.mesh.comm.allreduce(_fingerprint(function) != self._left[function], MPI.LOR)

    def _check_history(self, function: Any, what: str) -> None:
        if not isinstance(function, fem.Function):
            raise InputError(f"{what} takes a Function, not a {type(function).__name__}")
        check_data(function, self.mesh, what)
        V = function.function_space
        is_mixed = V.ufl_element().is_mixed  # which can be copied, but not interpolated into
        is_valid = what == "steps.previous" if is_mixed else V.element.interpolation_ident
        if V.component() and what == "steps.previous":
            raise InputError(f"{what} takes a whole Function, or a part of one from ufl.split")
        if V.component() or not is_valid:
            raise InputError(f"{what} takes a whole Function in a Lagrange, DG or quadrature space")


def _fingerprint(function: fem.Function) -> bytes:
    return sha256(function.x.array).digest()


def _finite(values: Any, what: str) -> np.ndarray:
    try:
        numbers = np.array(list(values))
        if numbers.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of real numbers") from None
    for place in np.argwhere(~np.isfinite(numbers)):
        raise InputError(f"{what} must be finite, but entry {place[0]} is {numbers[*place]}")
    return numbers.astype(float)


def _increasing(values: Any) -> np.ndarray:
    times = _finite(values, "the times")
    if times.ndim != 1 or len(times) < 2:
        raise InputError("the times must be two or more numbers; the first is the initial state's")
    for k in np.flatnonzero(times[1:] <= times[:-1]):
        raise InputError(
            f"the times must increase, but {times[k]} is followed by {times[k + 1]}; "
            "for a load that falls again, use steps.amplitude"
        )
    times.flags.writeable = False
    return times


def _as_ufl(value: Any) -> Any:
    try:
        return ufl.as_ufl(float(value)) if is_number(value) else ufl.as_tensor(value)
    except (TypeError, ValueError, AttributeError, IndexError):
        return None
