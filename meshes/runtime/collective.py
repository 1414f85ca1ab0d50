"""Turns an exception on one rank into the same exception on all of them."""

import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from mpi4py import MPI
from mpi4py.run import set_abort_status

import numpy as np

PATIENCE = 4.0  # seconds that a failed rank waits for the others
_FAILURE_NOTICE = 1  # an MPI tag
_CHANNEL = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel.Free())


@contextmanager
def collectively(comm: MPI.Comm) -> Iterator[None]:
    """If the block raises on any rank, raise the lowest such rank's exception on all. Collective.

    Ranks that are stuck in a collective call of the block cannot be reached. The failed rank then
    raises alone (see `is_stranded`), and its exit will abort the job.
    """
    if comm.size == 1:
        yield
        return
    channel = _private_channel(comm)
    try:
        yield
    except BaseException as error:
        if not hasattr(error, "_reported_by"):  # else an inner block has told the others
            _share(channel, error)
        raise
    _share(channel, None)


def on_all_ranks[E: BaseException](error: E) -> E:
    """Mark an error that each rank raises by itself, so that each keeps its own."""
    vars(error)["_reported_by"] = 0
    return error


def is_stranded(error: BaseException) -> bool:
    """Whether some ranks never learnt of this error."""
    return getattr(error, "_stranded", False)


def reporting_rank(error: BaseException) -> int:
    """The one rank that should print this error: the lowest on which it happened."""
    return getattr(error, "_reported_by", 0)


def _private_channel(comm: MPI.Comm) -> MPI.Comm:
    """A duplicate of `comm` that is freed with it, so our messages never match the block's."""
    if comm.Get_attr(_CHANNEL) is None:
        comm.Set_attr(_CHANNEL, comm.Dup())
    return cast(MPI.Comm, comm.Get_attr(_CHANNEL))


def _share(channel: MPI.Comm, error: BaseException | None) -> None:
    lowest = np.array([channel.size if error is None else channel.rank])
    vote = channel.Iallreduce(MPI.IN_PLACE, lowest, op=MPI.MIN)
    if not _wait(vote, np.inf if error is None else PATIENCE):
        vars(error).update(_stranded=True, _reported_by=_lowest_stranded(channel), _vote=lowest)
        set_abort_status(1)  # MPI_Finalize would wait for the stuck ranks for ever
        return
    origin = int(lowest[0])
    if origin == channel.size:
        return
    packed = channel.bcast(_pack(error) if channel.rank == origin else None, root=origin)
    shared = error if error is not None and channel.rank == origin else pickle.loads(packed)
    vars(shared)["_reported_by"] = origin
    if shared is not error:
        raise shared


def _wait(request: MPI.Request, patience: float) -> bool:
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > patience:
            return False
        if waited > 1e-3:
            time.sleep(min(waited / 20, 0.01))  # leave the core to the rank that we wait for
    return True


def _lowest_stranded(channel: MPI.Comm) -> int:
    """Elect one speaker among ranks that failed while others are stuck."""
    for rank in range(channel.rank + 1, channel.size):
        channel.isend(None, rank, _FAILURE_NOTICE)
    time.sleep(1.0)
    heard = (r for r in range(channel.rank) for _ in range(3) if channel.Iprobe(r, _FAILURE_NOTICE))
    return next(heard, channel.rank)


def _pack(error: BaseException | None) -> bytes:
    try:
        packed = pickle.dumps(error)
        pickle.loads(packed)
    except Exception:
        return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))
    return packed
