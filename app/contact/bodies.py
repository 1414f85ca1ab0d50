"""The connected parts of a mesh, and the rigid motions that nothing but contact resists."""

from collections.abc import Callable
from itertools import combinations

from mpi4py import MPI

import numpy as np
from scipy.sparse import block_diag, csr_array
from scipy.sparse.csgraph import connected_components

from app.assembly.space import NodalSpace
from app.linear.matrix import BlockMatrix
from app.linear.pattern import Pattern

UNRESISTED = 1e-13  # of the work that the diagonal alone would do; it is rounding error


def bodies_of(pattern: Pattern) -> np.ndarray:
    """The number of each owned node's body. Collective."""
    comm, size = pattern.comm, pattern.size
    entries = np.ones(len(pattern.indices), bool), pattern.indices, pattern.indptr
    _, pieces = connected_components(csr_array(entries, (size, size)), directed=False)
    names = pattern.least_in(pieces, pattern.nodes.to_global(np.arange(size)))
    return np.unique(np.concatenate(comm.allgather(np.unique(names)))).searchsorted(names)


def mean_moves(
    comm: MPI.Comm, bodies: np.ndarray, fixed: np.ndarray, move: np.ndarray
) -> np.ndarray:
    """For each node and component, how far its body's supports move on average. Collective."""
    summed = _sums_by_body(comm, bodies)
    return (summed(move * fixed) / summed(fixed).clip(1))[bodies]


def loose_motions(
    space: NodalSpace, bodies: np.ndarray, fixed: np.ndarray, hessian: Callable[[], BlockMatrix]
) -> csr_array:
    """As columns, with a row for each owned component. Neither the Dirichlet data nor the Hessian
    resist them; that is asked for only if the former leave any. Collective."""
    bs, summed = space.block_size, _sums_by_body(space.comm, bodies)
    nodes = summed(np.ones((len(bodies), 1)))
    x = space.points - (summed(space.points) / nodes)[bodies]
    x /= np.sqrt(summed(np.vecdot(x, x)[:, None]) / nodes)[bodies]
    motions = _rigid_motions(x, bs)
    held = motions * fixed[..., None]
    bases = list(map(_null_space, summed(held.mT @ held), UNRESISTED * nodes[:, 0]))
    if any(basis.size for basis in bases):
        H = hessian()
        images = np.stack([H @ np.ascontiguousarray(m) for m in np.moveaxis(motions, 2, 0)], axis=2)
        works = summed(motions.mT @ np.nan_to_num(images))
        noise = UNRESISTED * summed(abs(H.diagonal())).sum(axis=1)
        bases = [
            B @ _null_space(B.T @ w @ B, n) for B, w, n in zip(bases, works, noise, strict=True)
        ]
    if not any(basis.size for basis in bases):
        return csr_array((len(bodies) * bs, 0))
    width = motions.shape[2]
    columns = np.broadcast_to(bodies[:, None, None] * width + np.arange(width), motions.shape)
    entries = motions.ravel(), columns.ravel(), np.arange(len(bodies) * bs + 1) * width
    return csr_array(entries, (len(bodies) * bs, len(bases) * width)) @ block_diag(
        [csr_array(basis) for basis in bases]
    )


def _sums_by_body(comm: MPI.Comm, bodies: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that adds up the nodes' rows, over all ranks."""
    count, nodes = comm.allreduce(bodies.max(initial=-1), MPI.MAX) + 1, len(bodies)
    of_body = csr_array((np.ones(nodes), (bodies, np.arange(nodes))), (count, nodes))

    def summed(values: np.ndarray) -> np.ndarray:
        sums = of_body @ values.reshape(nodes, int(np.prod(values.shape[1:])))
        return comm.allreduce(sums).reshape(count, *values.shape[1:])

    return summed


def _rigid_motions(x: np.ndarray, block_size: int) -> np.ndarray:
    """(nodes, components, motions)"""
    dim = x.shape[1]
    motions = np.zeros((len(x), block_size, dim * (dim + 1) // 2))
    motions[:, :dim, :dim] = np.eye(dim)
    for k, (i, j) in enumerate(combinations(range(dim), 2), dim):
        motions[:, i, k], motions[:, j, k] = -x[:, j], x[:, i]
    return motions


def _null_space(matrix: np.ndarray, noise: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, abs(values) <= noise]
