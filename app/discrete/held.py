"""The Dirichlet conditions, as a list of components and their values."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from app.discrete.site import require
from app.discrete.stack import Stack
from app.linear.parallel import reduce
from forms.unknowns import owner_of
from meshes.dirichlet import Dirichlet

SLACK = 1e-12  # the same formula, evaluated as a value and as a bound, may differ by rounding


class HeldValues:
    def __init__(self, bcs: list[fem.DirichletBC], stack: Stack) -> None:
        functions = tuple(dict.fromkeys(unknown.function for unknown in stack.unknowns))
        self._bcs = [(bc, owner_of(bc, functions)) for bc in bcs]
        self._stack, self._space = stack, stack.space
        self._given = {w: np.zeros(w.x.array.size) for w in functions}
        marks = {w: np.zeros(w.x.array.size, bool) for w in functions}
        for bc, owner in self._bcs:
            marks[owner][bc.dof_indices()[0]] = True
        self.fixed = stack.gathered(marks.__getitem__)
        self.places = np.flatnonzero(self.fixed)
        self.values = np.zeros(len(self.places))
        self._components = self.places % stack.space.block_size

    def read(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Take the present values, which must be within the bounds. Collective."""
        for bc, owner in self._bcs:
            if isinstance(bc, Dirichlet):
                bc.read()
            bc.set(self._given[owner])
        everywhere, units = self._stack.gathered(self._given.__getitem__), self._stack.units
        given, places = everywhere.take(self.places) / units.take(self._components), self.places
        self.values = np.minimum(np.maximum(given, lower.take(places)), upper.take(places))
        if reduce(self._space.comm, np.count_nonzero(self.values - given))[0]:  # or is not finite
            self._check(everywhere / units, lower, upper)

    def _check(self, given: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        space = self._space
        require(space, np.isfinite(given), "a Dirichlet value is not finite")
        typical = (abs(np.clip(0.0, lower, upper)) + abs(given)).max(initial=0)
        slack = SLACK * reduce(space.comm, typical, op=MPI.MAX)[0]
        keeps_bounds = (abs(np.clip(given, lower, upper) - given) <= slack) | ~self.fixed
        require(space, keeps_bounds, "a Dirichlet value lies outside the bounds")
