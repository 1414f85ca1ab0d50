"""The multipliers and penalties of the terms that are split off, from round to round."""

from collections.abc import Callable
from typing import Any

import numpy as np

from app.pointwise.splitting import Splitting

# Where w and F vanish, as in a fluid at rest, earlier values are the measure of a misfit.
LEAST_ENERGY = 1e-3  # of a term's largest value
REMEMBERED = 1e-3  # of the largest in earlier solves, as this one may begin at its solution


class Multipliers:
    """All methods are collective, and follow a minimisation of the pointwise unknowns."""

    def __init__(
        self, splittings: list[Splitting], first: list[float], has_changed: Callable[[], None]
    ) -> None:
        self._splittings, self._first, self._has_changed = splittings, first, has_changed
        self.penalties = first
        self._largest, self._ever = np.zeros((2, len(splittings), 2))  # sizes and values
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
    def stored(self) -> dict[str, Any]:
        """For a checkpoint, beside the multipliers."""
        scales = {"largest": self._largest.tolist(), "ever": self._ever.tolist()}
        return {"penalties": self.penalties, **scales}

    @stored.setter
    def stored(self, facts: dict[str, Any]) -> None:
        self.penalties = facts["penalties"]
        self._largest, self._ever = (np.reshape(facts[key], (-1, 2)) for key in ("largest", "ever"))

    def errors(self, energy: float) -> list[float]:
        """Each term's relative misfit, or its share of the relative error of F."""
        errors = []
        for splitting, largest in zip(self._splittings, self._largest, strict=True):
            misfit = splitting.misfit()
            now = max(misfit.size, misfit.distance), max(misfit.value, misfit.gap)
            size, value = np.fmax(largest, now, out=largest).tolist()
            scale = max(abs(energy), LEAST_ENERGY * value)
            error = max(misfit.distance / (size or 1), misfit.gap / (scale or 1))
            errors.append(0.0 if misfit.distance <= misfit.noise else error)
        return errors

    def advance(self, factors: list[float]) -> None:
        """λ becomes λ + r(w − z), and each r grows by its factor."""
        self._set([splitting.group.force for splitting in self._splittings])
        self.penalties = [r * factor for r, factor in zip(self.penalties, factors, strict=True)]
        for splitting in self._splittings:
            splitting.group.forget_tangent(keeps_force=True)

    def inherit(self, coarse: "Multipliers") -> None:
        """Go on from the last round on the mesh below."""
        if [s.label for s in coarse._splittings] == [s.label for s in self._splittings]:
            self.stored = coarse.stored
            for splitting, parent in zip(self._splittings, coarse._splittings, strict=True):
                splitting.inherit(parent)
                splitting.group.forget_tangent(keeps_force=True)

    def keep(self) -> None:
        """Those of a solution."""
        self._ever = np.maximum(self._ever, self._largest)
        self._kept = [s.group.space.read(s.multiplier) for s in self._splittings], self.penalties
        self._next = [splitting.group.force.copy() for splitting in self._splittings]

    def restore(self, goes_on: bool) -> None:
        """Those of the last solution, or those with which the next solve begins."""
        multipliers, self.penalties = (self._next, self._first) if goes_on else self._kept
        self._set(multipliers)
        self._largest = REMEMBERED * self._ever

    def _set(self, multipliers: list) -> None:
        for splitting, values in zip(self._splittings, multipliers, strict=True):
            splitting.group.space.write(values, splitting.multiplier)
