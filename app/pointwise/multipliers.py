"""The multipliers and penalties of the terms that are split off, from round to round."""

from collections.abc import Callable
from math import inf, sqrt
from typing import Any

import numpy as np

from app.newton.thresholds import EPSILON
from app.pointwise.splitting import SHAKE, Misfit, Splitting

LEAST_ENERGY = 1e-3  # of a term's own; a smaller F has cancelled, and is no measure of the gap
SETTLED = 1e-3  # times tol; a round that changes λ by this share of it has nothing left to do
REMEMBERED = 1e-30  # of the largest λ of earlier solves; solve by solve, a residue would underflow
SWAMPING = 0.01  # with more rounding error, the edge of the active region goes astray
OUTDATED = 0.8  # if a round leaves only this share of the first λ, the loads have fallen


class Multipliers:
    """All methods are collective, and follow a minimisation of the pointwise unknowns."""

    def __init__(self, splittings: list[Splitting], has_changed: Callable[[], None]) -> None:
        self._splittings, self._has_changed = splittings, has_changed
        # The largest λ of this solve and of all, and the largest r of all.
        self._forces, self._ever, self._stiffest = np.zeros((3, len(splittings)))
        self.minds_energy = True  # a start for a finer mesh need not; a small F takes a large r
        self._misfits: list[Misfit] = []
        self._resting: list[int] = []  # the terms whose w vanishes
        self._given: list[float] = []  # each ‖λ‖ before the first round
        self.keep()

    @property
    def penalties(self) -> list[float]:
        return [float(splitting.penalty.value) for splitting in self._splittings]

    @penalties.setter
    def penalties(self, values: list[float]) -> None:
        for splitting, value in zip(self._splittings, values, strict=True):
            splitting.penalty.value = value
        self._has_changed()

    @property
    def are_swamped(self) -> bool:
        """After `errors`. Whether a penalty turns the last digit of u into a fair part of λ, or
        its own last digit is a fair part of f's stiffness."""
        terms = zip(self._splittings, self.penalties, self._misfits, strict=True)
        return any(
            0 < SWAMPING * misfit.force < r * misfit.noise * EPSILON / SHAKE
            or SWAMPING * term.first_penalty < r * EPSILON
            for term, r, misfit in terms
            if r > term.first_penalty  # which is no stiffer than f
        )

    @property
    def stored(self) -> dict[str, Any]:
        """For a checkpoint, beside the multipliers."""
        largest = np.array([self._forces, self._ever, self._stiffest]).tolist()
        return {"penalties": self.penalties, "scales": largest}

    @stored.setter
    def stored(self, facts: dict[str, Any]) -> None:
        self.penalties = facts["penalties"]
        self._forces[:], self._ever[:], self._stiffest[:] = facts.get("scales", (0, 0, 0))

    def errors(self, energy: float, size_of_u: float) -> list[float]:
        """Each term's relative misfit, or its share of the relative error of F. The size of u is
        its norm over the root of the inner product's trace.

        Only present sizes count: under a soft f, the first rounds are far off. Where w and F
        vanish, as in a fluid at rest, there are none, and it is enough that λ has settled.
        """
        self._misfits = [splitting.misfit() for splitting in self._splittings]
        np.fmax(self._forces, [misfit.force for misfit in self._misfits], out=self._forces)
        np.fmax(self._stiffest, self.penalties, out=self._stiffest)
        errors, self._resting = list[float](), []
        scales = self._forces.tolist(), self._stiffest.tolist(), self._ever.tolist()
        terms = zip(self._splittings, self._misfits, *scales, strict=True)
        for term, misfit, force, r, ever in terms:
            size = max(misfit.size, misfit.distance, size_of_u * sqrt(term.trace))
            work = max(misfit.force, ever) * size
            scale = max(abs(energy), LEAST_ENERGY * max(misfit.value, work))
            error = max(
                misfit.distance / (size or 1), self.minds_energy * misfit.gap / (scale or 1)
            )
            unrest = inf if misfit.has_scale else r * misfit.distance / (SETTLED * force or 1)
            if unrest < error:
                self._resting.append(len(errors))
            has_faded = max(misfit.force, misfit.multiplier) < REMEMBERED * ever
            is_met = misfit.distance <= misfit.noise or has_faded
            errors.append(0.0 if is_met else min(error, unrest))
        return errors

    def drop_outdated(self, is_first: bool) -> bool:
        """After a round's `errors`. The part of the first λ that u does not feel would leave only
        with a large r."""
        if is_first:
            self._given = [misfit.multiplier for misfit in self._misfits]
        outdated = [k for k, m in enumerate(self._misfits) if m.force < OUTDATED * self._given[k]]
        for k in outdated:
            term = self._splittings[k]
            term.multiplier.x.array[:] = self._forces[k] = self._given[k] = 0
            term.group.forget_tangent(keeps_force=False)
            self._has_changed()
        return bool(outdated)

    def advance(self, factors: list[float]) -> None:
        """λ becomes λ + r(w − z), and each r grows by its factor."""
        self._set([splitting.group.force for splitting in self._splittings])
        self.penalties = [r * factor for r, factor in zip(self.penalties, factors, strict=True)]
        for splitting in self._splittings:
            splitting.group.forget_tangent(keeps_force=True)

    def inherit(self, coarse: "Multipliers") -> None:
        """Go on from the last round on the mesh below. A term that rests there has driven its r
        up, and may flow here, so it starts again from the first."""
        if [s.label for s in coarse._splittings] == [s.label for s in self._splittings]:
            self.stored = coarse.stored
            for k in coarse._resting:
                term = self._splittings[k]
                term.penalty.value = self._stiffest[k] = term.first_penalty
            for splitting, parent in zip(self._splittings, coarse._splittings, strict=True):
                splitting.inherit(parent)
                splitting.group.forget_tangent(keeps_force=True)

    def keep(self) -> None:
        """Those of a solution."""
        self._ever = np.maximum(self._ever, self._forces)
        self._kept = [s.group.space.read(s.multiplier) for s in self._splittings], self.penalties
        self._next = [splitting.group.force.copy() for splitting in self._splittings]

    def restore(self, goes_on: bool) -> None:
        """Those of the last solution, or those with which the next solve begins."""
        first = [splitting.first_penalty for splitting in self._splittings]
        multipliers, self.penalties = (self._next, first) if goes_on else self._kept
        self._set(multipliers)
        self._forces = REMEMBERED * self._ever

    def _set(self, multipliers: list) -> None:
        for splitting, values in zip(self._splittings, multipliers, strict=True):
            splitting.group.space.write(values, splitting.multiplier)
