"""The first penalties. Too small a one costs a few easy rounds, but from too large a one Newton's
method does not find where a bound holds."""

from math import inf, sqrt

from mpi4py import MPI

import numpy as np

from app.linear.parallel import reduce
from app.pointwise.splitting import Splitting

LARGEST_CONTRAST = 1e12  # a softer node is one where the curvature of f vanishes at the guess


def choose_first_penalties(
    comm: MPI.Comm,
    splittings: list[Splitting],
    of_f: np.ndarray,
    of_terms: list[np.ndarray],
    load: float,
) -> None:
    """From the diagonals of f's Hessian and of each ‖w‖²/2's, and the sum of |f′|. Collective.

    A term becomes as stiff as f is at its softest node, or else as the terms before it.
    """
    for splitting, diagonal in zip(splittings, of_terms, strict=True):
        splitting.trace = reduce(comm, diagonal.sum())[0]
    waiting, known = dict(zip(splittings, of_terms, strict=True)), of_f
    while waiting:
        ratios = {term: _least_ratio(comm, known, diagonal) for term, diagonal in waiting.items()}
        if min(ratios.values()) == inf:
            ratios = {term: _to_bear_the_load(comm, term, load) for term in waiting}
        found = {term: ratio for term, ratio in ratios.items() if ratio < inf}
        is_new = np.array(reduce(comm, *known.sum(axis=0))) == 0  # for each component
        for term in found:  # f may curve only where the guess jumps to its Dirichlet values
            if reduce(comm, ((known == 0) & ~is_new & (waiting[term] > 0)).any())[0]:
                found[term] = min(found[term], _to_bear_the_load(comm, term, load))
        for term, penalty in (found or {next(iter(waiting)): 1.0}).items():
            term.first_penalty, known = penalty, known + penalty * waiting.pop(term) * is_new


def _least_ratio(comm: MPI.Comm, above: np.ndarray, below: np.ndarray) -> float:
    counts = (above > 0) & (below > 0)
    ratios = above[counts] / below[counts]
    most, minus_least = reduce(comm, ratios.max(initial=0), -ratios.min(initial=inf), op=MPI.MAX)
    return max(-minus_least, most / LARGEST_CONTRAST)


def _to_bear_the_load(comm: MPI.Comm, splitting: Splitting, load: float) -> float:
    """The penalty at which a node's own load strains its cells as far as the term's bound, or else
    moves it by 1. Of a larger load, only as much counts as the term's weights can bear."""
    terms, trace = splitting.group.terms, splitting.trace
    data = [abs(array) for array in (terms.sum.lower, terms.sum.upper, *terms.balls.values())]
    sizes = reduce(comm, *(a.max(initial=0, where=a < inf) for a in data), op=MPI.MAX)
    weights = terms.sum.kink_weight.sum() + terms.sum.group_weight.sum()
    volume, weight = reduce(comm, splitting.group.measure.sum(), weights)
    load = min(filter(None, (load, weight * sqrt(trace / volume))), default=0.0)
    scale = min(filter(None, sizes), default=0.0) * sqrt(volume * trace) or trace
    return load / scale if load and scale else inf
