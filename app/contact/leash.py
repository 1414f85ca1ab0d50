"""Keeps each round with loose bodies well posed, as a proximal term does.

Such a body may be unloaded, on its way to an obstacle, or waiting for its friction bounds. So
springs tie the contact nodes to where the round begins. They weaken whenever they have kept a
body from following its force.
"""

from mpi4py import MPI

import numpy as np

from app.contact.contacts import Contacts
from app.linear.parallel import bounding_box, reduce

FIRST, WEAKEST = 0.01, 2e-11  # of the body's own stiffness; multigrid would not see less
TAUT, WEAKENING = 0.1, 10.0  # the share of a round's force that it may bear, and what follows
# Times the mesh's size and its gaps: a body has run away if it goes so far, or so far with the
# weakest springs, at which a tiny force moves it only slowly.
FARTHEST, FAR = 1e3, 10.0


class Leash:
    """All methods are collective."""

    def __init__(self, contacts: Contacts, moduli: np.ndarray, gaps: np.ndarray) -> None:
        """The moduli and the gaps are those at the contact nodes."""
        comm = contacts.space.comm
        size = np.ptp(bounding_box(comm, contacts.space.points), axis=0).max()
        least_gaps = reduce(comm, *gaps.min(axis=0, initial=np.inf), op=MPI.MIN)
        self._length = size + max(0.0, *least_gaps)
        own = reduce(comm, contacts.shares @ moduli)[0] * size ** (contacts.dim - 2)
        self._own = own * contacts.shares[:, None].repeat(contacts.dim, axis=1)
        self._share = FIRST

    @property
    def stiffness(self) -> np.ndarray:
        """For each coordinate of each contact node."""
        return self._share * self._own

    @property
    def farthest(self) -> float:
        return self._length * (FARTHEST if self._share > WEAKEST else FAR)

    def learn(self, tension: float, force: float) -> None:
        """From the norms of its own forces after a round, and of all forces before."""
        if tension > TAUT * force:
            self._share = max(self._share / WEAKENING, WEAKEST)
