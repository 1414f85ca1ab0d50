"""Moves rows of arrays between ranks. Every function is collective."""

from mpi4py import MPI

import numpy as np


def offsets(comm: MPI.Comm, count: int) -> np.ndarray:
    """Where each rank's `count` rows start in a global numbering, and the total last."""
    return np.cumsum([0, *comm.allgather(int(count))])


def owners(starts: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The rank that holds each global index, given the `offsets`."""
    return np.searchsorted(starts, indices, side="right") - 1


class Route:
    """A journey of rows, each to its own rank, and of the replies to them."""

    def __init__(self, comm: MPI.Comm, destinations: np.ndarray) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows that other ranks address to this one."""
        return self._swap(rows.take(self._order, axis=0), self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Given an answer to each received row, the answers to the rows sent from here."""
        arrived = self._swap(answers, self._received, self._sent)
        in_order = np.empty_like(arrived)
        in_order[self._order] = arrived
        return in_order

    def _swap(self, rows: np.ndarray, outgoing: np.ndarray, incoming: np.ndarray) -> np.ndarray:
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(rows), outgoing * width], [result, incoming * width]
        )
        return result


def fetch(comm: MPI.Comm, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Rows `wanted` of the array that results from joining all ranks' `rows`."""
    if comm.size == 1:
        return rows.take(wanted, axis=0)
    starts = offsets(comm, len(rows))
    route = Route(comm, owners(starts, wanted))
    return route.reply(rows[route.send(wanted) - starts[comm.rank]])


def agree(comm: MPI.Comm, values: np.ndarray, ghosts: np.ndarray, choice: np.ufunc) -> np.ndarray:
    """Give all copies of each shared row the `choice` among them, such as np.maximum, in place.

    The last rows are ghosts, with these global numbers.
    """
    owned = len(values) - len(ghosts)
    starts = offsets(comm, owned)
    to_owners = Route(comm, owners(starts, ghosts))
    shared = to_owners.send(ghosts) - starts[comm.rank]
    choice.at(values, shared, to_owners.send(values[owned:]))
    values[owned:] = to_owners.reply(values[shared])
    return values
