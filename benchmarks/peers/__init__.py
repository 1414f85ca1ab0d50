"""What a DOLFINx user would run in our place: plain assembly and PETSc, tuned for speed."""

from mpi4py import MPI  # noqa: F401  (DOLFINx finds its MPI library through it)

from benchmarks.peers.active_set import ActiveSetLoop
from benchmarks.peers.peer import Peer, PeerResult
from benchmarks.peers.reduced_space import ReducedSpaceNewton
from benchmarks.peers.smoothed import SmoothedNewton
from benchmarks.peers.split import SplitVariables

__all__ = ["PEERS", "Peer", "PeerResult"]

PEERS: dict[str, list[Peer]] = {
    "l1": [Peer("SNES, smoothed", SmoothedNewton), Peer("TAO, split variables", SplitVariables)],
    "obstacle": [Peer("SNES vinewtonrsls", ReducedSpaceNewton)],
    "contact": [Peer("active-set loop, block ILU", ActiveSetLoop)],
}
