"""The local numbers that a rank gives to the nodes of a level."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from app.linear.parallel import Halo
from meshes.runtime.exchange import offsets, owners


@dataclass(frozen=True)
class Numbering:
    """The owned nodes come first, then the ghosts. -1 is no node, in either numbering."""

    comm: MPI.Comm
    starts: np.ndarray  # the global number of each rank's first node, and the total
    ghosts: np.ndarray  # their global numbers

    @staticmethod
    def of(comm: MPI.Comm, owned: int, ghosts: np.ndarray) -> "Numbering":
        """Collective."""
        return Numbering(comm, offsets(comm, owned), ghosts.astype(np.int64))

    @staticmethod
    def on_first_rank(comm: MPI.Comm, count: int) -> tuple["Numbering", np.ndarray]:
        """For all ranks' nodes, and the global numbers of the `count` from this one. Collective."""
        starts = offsets(comm, count)
        numbers, starts[1:] = np.arange(starts[comm.rank], starts[comm.rank + 1]), starts[-1]
        return Numbering(comm, starts, np.empty(0, np.int64)), numbers

    @cached_property
    def owned(self) -> int:
        return int(self.starts[self.comm.rank + 1] - self._start)

    @property
    def size(self) -> int:
        return self.owned + len(self.ghosts)

    def owners(self, numbers: np.ndarray) -> np.ndarray:
        return owners(self.starts, numbers)

    def create_halo(self) -> Halo:
        """Collective."""
        ranks = self.owners(self.ghosts)
        return Halo(self.comm, self.owned, ranks, self.ghosts - self.starts[ranks])

    def including(self, numbers: np.ndarray) -> "Numbering":
        """With further ghosts, so that it knows all these global numbers."""
        foreign = distinct(numbers[self._is_foreign(numbers)])
        new = np.setdiff1d(foreign, self.ghosts, assume_unique=True)
        return replace(self, ghosts=np.concatenate([self.ghosts, new]))

    def to_global(self, nodes: np.ndarray) -> np.ndarray:
        return np.concatenate([self._start + np.arange(self.owned), self.ghosts, [-1]])[nodes]

    def to_local(self, numbers: np.ndarray) -> np.ndarray:
        nodes = np.maximum(numbers - self._start, -1).astype(np.int32)
        is_ghost, order = self._is_foreign(numbers), np.argsort(self.ghosts)
        found = np.searchsorted(self.ghosts, numbers[is_ghost], sorter=order)
        nodes[is_ghost] = self.owned + order[found]
        return nodes

    @property
    def _start(self) -> np.int64:
        return self.starts[self.comm.rank]

    def _is_foreign(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers >= self._start + self.owned) | ((numbers >= 0) & (numbers < self._start))


def distinct(numbers: np.ndarray) -> np.ndarray:
    """np.unique for numbers ≥ 0. That one hashes, which takes several times as long."""
    ordered = np.sort(numbers)
    return ordered[np.diff(ordered, prepend=-1) > 0]
