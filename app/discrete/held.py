"""The Dirichlet conditions, as a list of components and their values."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from app.assembly.space import NodalSpace
from app.discrete.site import require
from app.linear.parallel import reduce
from meshes.dirichlet import Dirichlet

SLACK = 1e-12  # the same formula, evaluated as a value and as a bound, may differ by rounding


class HeldValues:
    def __init__(self, bcs: list[fem.DirichletBC], space: NodalSpace) -> None:
        self._bcs, self._space = list(bcs), space
        self.fixed = np.zeros((space.owned, space.block_size), bool)
        for bc in bcs:
            dofs = bc.dof_indices()[0]
            self.fixed.put(dofs[dofs < self.fixed.size], True)
        self.places = np.flatnonzero(self.fixed)
        self.values = np.zeros(len(self.places))
        self._given = np.zeros((space.size, space.block_size))

    def read(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Take the present values, which must be within the bounds. Collective."""
        for bc in self._bcs:
            if isinstance(bc, Dirichlet):
                bc.read()
            bc.set(self._given.reshape(-1))
        given, places = self._given.take(self.places), self.places
        self.values = np.minimum(np.maximum(given, lower.take(places)), upper.take(places))
        if reduce(self._space.comm, (self.values - given).any())[0]:  # or is not finite
            self._check(lower, upper)

    def _check(self, lower: np.ndarray, upper: np.ndarray) -> None:
        space, given = self._space, self._given[: self._space.owned]
        require(space, np.isfinite(given), "a Dirichlet value is not finite")
        typical = (abs(np.clip(0.0, lower, upper)) + abs(given)).max(initial=0)
        slack = SLACK * reduce(space.comm, typical, op=MPI.MAX)[0]
        keeps_bounds = (abs(np.clip(given, lower, upper) - given) <= slack) | ~self.fixed
        require(space, keeps_bounds, "a Dirichlet value lies outside the bounds")
