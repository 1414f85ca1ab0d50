"""Decides which rank gets which cell, and in what order. Both go by the coordinates: a graph
partitioner and DOLFINx's reordering take longer than the solve."""

from functools import reduce

from mpi4py import MPI

import numpy as np

# With this many cells a rank, a partition is balanced well enough for all finer levels to keep it.
CELLS_PER_RANK = 64
# A smaller mesh goes to as many ranks as can have this many, so that none has much more.
CELLS_PER_HOLDER = 2048


def fills_all_ranks(comm: MPI.Comm, total_cells: int) -> bool:
    return total_cells >= CELLS_PER_RANK * comm.size


def team(comm: MPI.Comm, cell_count: int, is_finest: bool) -> np.ndarray:
    """The ranks that are to share this one's cells, and last the end of their range. Collective.

    A rank with cells leads the empty ones after it. So a mesh spreads step by step as it is
    refined, and once all ranks have cells, children stay with their parents.
    """
    counts = np.array(comm.allgather(cell_count))
    if cell_count == 0:
        return np.array([comm.rank, comm.rank + 1])
    first = comm.rank if counts[: comm.rank].any() else 0
    end = comm.rank + 1 + int(np.append(counts[comm.rank + 1 :] > 0, True).argmax())
    members = end - first
    if not (is_finest or fills_all_ranks(comm, counts.sum())):
        members = min(members, max(cell_count // CELLS_PER_HOLDER, 1))
    return first + np.arange(members + 1) * (end - first) // members


def destinations(points: np.ndarray, cells: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """For each cell a member of the `team`, by recursive bisection across the longest axis."""
    result = np.full(len(cells), ranks[0], np.int32)
    if len(ranks) == 2:
        return result
    centres = [reduce(np.add, map(axis.take, cells.T)) for axis in points.T.copy()]

    def bisect(chosen: np.ndarray, ranks: np.ndarray) -> None:
        if len(ranks) == 2 or len(chosen) == 0:
            result[chosen] = ranks[0]
            return
        middle = len(ranks) // 2
        count = len(chosen) * (ranks[middle] - ranks[0]) // (ranks[-1] - ranks[0])
        along = max((axis[chosen] for axis in centres), key=np.std)
        # Of the cells level with the cut, as in a grid, those listed first go together.
        is_before = along < (cut := np.partition(along, count)[count])
        is_before[np.flatnonzero(along == cut)[: count - is_before.sum()]] = True
        bisect(chosen[is_before], ranks[: middle + 1])
        bisect(chosen[~is_before], ranks[middle:])

    bisect(np.arange(len(cells)), ranks)
    return result


def compact_order(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The cells along Morton's curve, which keeps neighbours close in memory."""
    if len(cells) == 0:
        return np.empty(0, np.int64)
    dim, low = points.shape[1], points.min(axis=0)
    bits = min(62 // dim, 50)
    boxes = ((points - low) / np.ptp(points, axis=0).max() * (2**bits - 1)).astype(np.int64)
    spread = sum((np.arange(256) >> k & 1) << k * dim for k in range(8))  # a byte's bits, apart
    codes = np.zeros(len(points), np.int64)
    for axis, box in enumerate(boxes.T):
        for shift in range(0, bits, 8):
            codes |= np.take(spread, box >> shift & 255) << shift * dim + axis
    place = np.empty(len(points), np.int32)
    place[codes.argsort()] = np.arange(len(points))
    last = np.maximum.reduce([place.take(corner) for corner in cells.T])
    return np.sort(last.astype(np.int64) << 32 | np.arange(len(cells))) & 0xFFFFFFFF
