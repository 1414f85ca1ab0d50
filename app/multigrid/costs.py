"""A model of times, for choices that must not depend on a clock. The unit is a nanosecond."""

from app.linear.pattern import Pattern
from app.linear.parallel import reduce
from app.multigrid.dissection import factorisation_flops
from app.multigrid.prolongation import Nodes

PER_ENTRY = 20.0  # of a TNNMG iteration, for each number stored in the finest matrix
PER_ITERATION = 2e6  # spent in Python
PER_FLOP, PER_UNKNOWN = 0.15, 2000.0  # of a factorisation


def iteration_time(pattern: Pattern, block_size: int) -> float:
    """Collective."""
    (entries,) = reduce(pattern.comm, pattern.indptr[pattern.owned])
    return PER_ITERATION + PER_ENTRY * entries * block_size**2 / pattern.holders


def factorisation_time(nodes: Nodes, block_size: int) -> float:
    """It gains little from more ranks. Collective."""
    pattern = nodes.pattern
    work = PER_FLOP * factorisation_flops(nodes, block_size) + PER_UNKNOWN * pattern.total * block_size
    return work / pattern.holders**0.5
