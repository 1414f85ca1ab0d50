"""Step 3: one multigrid cycle for the truncated system, improved by earlier directions."""

from dataclasses import dataclass

import numpy as np

from app.linear.parallel import dot, reduce
from app.multigrid.cycle import Cycle
from app.newton.functional import NotConvex
from app.tnnmg.truncation import Truncation


@dataclass
class Move:
    """A change of the iterate, and A times it."""

    vector: np.ndarray
    image: np.ndarray


def linear_correction(multigrid: Cycle, newton: Truncation, moves: list[Move]) -> np.ndarray:
    """With this iteration's sweep and the previous iteration as `moves`, TNNMG becomes
    preconditioned conjugate gradients once the frozen set has settled. Collective."""
    d = _cycle(multigrid, newton, symmetric=bool(moves))
    if not moves:
        return d

    A = multigrid.matrix
    vectors = [d, *(move.vector * newton.free for move in moves)]
    # A move's image is exact if it left the frozen components alone.
    images = list(map(newton.image, vectors, [A @ d, *(move.image for move in moves)]))
    products = (dot(v, w) for v in vectors for w in (newton.rhs, *images))
    table = np.reshape(reduce(A.pattern.comm, *products), (len(vectors), -1))
    pull, gram = table[:, 0], table[:, 1:]

    scale = np.sqrt(np.maximum(gram.diagonal(), 0))
    if not (np.isfinite(table).all() and scale.all()):
        return d
    gram = gram / np.outer(scale, scale)
    has_settled = abs(gram - gram.T).max() < 0.05
    gram = (gram + gram.T) / 2
    if not has_settled or np.linalg.eigvalsh(gram)[0] < 1e-8:
        return d
    weights = np.linalg.solve(gram, pull / scale) / scale
    for vector, weight in zip(vectors, weights, strict=True):
        vector *= weight
    for vector in vectors[1:]:
        d += vector
    return d


def mended(
    multigrid: Cycle, newton: Truncation, clipped: Move, is_clipped: np.ndarray
) -> np.ndarray:
    """A clipped correction, in which the other components make way for the clipped. Collective."""
    free, rhs = newton.free & ~is_clipped, newton.rhs - newton.image(clipped.vector, clipped.image)
    return clipped.vector + _cycle(multigrid, Truncation(free, rhs * free, newton.extra), True)


def _cycle(multigrid: Cycle, newton: Truncation, symmetric: bool) -> np.ndarray:
    if not multigrid.truncate(newton.free, newton.extra):
        raise NotConvex
    return multigrid.cycle(newton.rhs, symmetric, dwells=True)
