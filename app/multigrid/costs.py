"""A model of times in nanoseconds, for choices that must not depend on a clock."""

from app.linear.parallel import reduce
from app.linear.pattern import Pattern
from app.multigrid.dissection import factorisation_flops
from app.multigrid.nodes import Nodes

PER_ITERATION, PER_ENTRY = 2e6, 20.0  # of TNNMG: in Python, and for each number in the matrix
PER_UNKNOWN, PER_FLOP = 2000.0, 0.15  # of a factorisation


def iteration_time(pattern: Pattern, block_size: int) -> float:
    """Collective."""
    (entries,) = reduce(pattern.comm, pattern.indptr[pattern.owned])
    return PER_ITERATION + PER_ENTRY * entries * block_size**2 / pattern.holders


def factorisation_time(nodes: Nodes, block_size: int, limit: float) -> float:
    """Or a lower bound, if that exceeds the limit. More ranks gain little. Collective."""
    share = nodes.pattern.holders**-0.5
    time = share * PER_UNKNOWN * nodes.pattern.total * block_size
    return (
        time if time > limit else time + share * PER_FLOP * factorisation_flops(nodes, block_size)
    )


def band_time(unknowns: float, width: float) -> float:
    """Of its factorisation on one rank."""
    return unknowns * (PER_UNKNOWN + PER_FLOP * width**2)
