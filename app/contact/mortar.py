"""The dual mortar method: for each node of one side, the mean of the other that lies opposite.

On each facet the other side is projected in L², and a node averages its facets' projections by its
share of each. So a uniform pressure passes from one mesh to the other exactly.
"""

from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.spatial import KDTree

from app.assembly.space import NodalSpace
from app.contact.layers import is_foremost, partners
from app.contact.overlap import integrated, whole
from app.contact.surface import Surface
from app.discrete.site import require
from app.linear.numbering import distinct
from forms import Contact
from meshes.runtime.errors import InputError
from meshes.runtime.exchange import Route

LEAST_COVER = 0.03  # of a node's share; with less, its mean would be an extrapolation from afar
LEAST_FREEDOM = 0.1  # of the normal, that a node's Dirichlet data must leave it
NEGLIGIBLE = 1e-12  # a weight; matching meshes then couple node to node
APART = "the two sides of Contact do not face each other"
SHARED = (
    "a face of on= cannot belong to a second Contact between bodies; put all that it can meet into "
    "one, or make it against= in both. It does"
)


@dataclass(frozen=True)
class Mortar:
    """The arrays have a row for each of the owned `nodes`, which are those that can touch."""

    nodes: np.ndarray
    means: csr_array  # over the global numbers
    normal: np.ndarray  # the other side pushes this way
    gap: np.ndarray  # at u = 0
    spread: np.ndarray  # the covariance of the facets' normals
    cover: np.ndarray  # the part of the node's share that has something opposite
    width: np.ndarray  # of its facets


class Pairing:
    """Two sides and their overlaps. Each rank has all facets of the second. All is collective."""

    def __init__(self, contact: Contact, space: NodalSpace, x: np.ndarray, bodies: np.ndarray):
        ours, theirs = (Surface.of(s, space, x, bodies) for s in (contact.on, contact.against))
        theirs = theirs.gathered(space.comm, space.nodes.to_global(theirs.nodes))
        if not len(theirs.nodes):
            raise InputError("the region given to Contact with against= is empty")
        self._space, self._x, self._ours, self._theirs = space, x, ours, theirs
        self._at_nodes = partial(ours.at_nodes, space)
        pieces = partners(ours, theirs, space, x, bodies)
        self._least_heights, greatest = pieces.ranges(pieces.first, len(ours.nodes))
        self._is_foremost = is_foremost(ours, self._least_heights, greatest, space)
        self._pairs = integrated(ours, theirs, pieces.first, pieces.second)
        self._whole = whole(self._ours)
        self._own = np.zeros_like(self._whole)
        np.add.at(self._own, self._pairs.first, self._pairs.own)
        self._squares = np.einsum("fii->fi", self._own) * self._is_foremost
        self.is_covered = self._at_nodes(self._squares) > 0
        if not space.comm.allreduce(self.is_covered.any(), MPI.LOR):
            raise InputError(APART)
        used = distinct(self._theirs.nodes[self._pairs.second].ravel())
        everywhere = np.concatenate(space.comm.allgather(used))
        self.is_opposite = np.isin(space.nodes.to_global(np.arange(space.size)), everywhere)

    def distances(self, nodes: np.ndarray) -> np.ndarray:
        """To the other side's nearest node."""
        return KDTree(self._theirs.points.reshape(-1, 3)).query(self._x[nodes])[0]

    def mortar(self, is_shared: np.ndarray, fixed: np.ndarray) -> Mortar:
        """Nodes that several sides share, or that are held along the normal, leave their part to
        their neighbours. The arguments have the ghosts too."""
        space, ours, dim = self._space, self._ours, fixed.shape[1]
        squares, normals = self._squares[..., None], -ours.normals_at_nodes()[..., :dim]
        total = self._at_nodes(self._squares).clip(1e-300)
        normal = self._at_nodes(squares * normals) / total[:, None]
        length = np.linalg.norm(normal, axis=1).clip(1e-300)  # below one at a corner
        normal /= length[:, None]
        shares = self._shares(self._own) * self._is_foremost
        covered, full = self._at_nodes(shares), self._at_nodes(self._shares(self._whole))
        is_free = np.linalg.norm(normal * ~fixed, axis=1) > LEAST_FREEDOM
        is_kept = (covered > LEAST_COVER * full) & is_free & ~is_shared
        if not space.comm.allreduce(is_kept.any(), MPI.LOR):
            raise InputError(self._why_none_is_kept(is_shared, is_free))
        has_heir = is_kept
        for _ in range(2):  # a triangle in a corner may have only shared nodes
            has_heir = self._at_nodes(has_heir[ours.nodes].any(axis=1)[:, None]) > 0
        is_lost = is_shared & self.is_covered & is_free & ~has_heir
        require(space, ~is_lost[: space.owned], SHARED)

        nodes = np.flatnonzero(is_kept[: space.owned])
        dual = _dual_basis(self._own, is_kept[ours.nodes], shares)
        means, ways = self._means(dual, is_kept[ours.nodes], nodes)
        gap = self._gaps(dual, ways[..., :dim], normals)[nodes] / (covered * length)[nodes]
        tilt = -ours.outward[:, None, :dim] - normal[ours.nodes]
        spread = self._at_nodes(squares[..., None] * tilt[..., None] * tilt[..., None, :])
        width = self._at_nodes(self._squares * 2 * ours.radii[:, None]) / total
        cover, spread = (covered / full.clip(1e-300))[nodes], (spread / total[:, None, None])[nodes]
        return Mortar(nodes, means, normal[nodes], gap, spread, cover, width[nodes])

    def _why_none_is_kept(self, is_shared: np.ndarray, is_free: np.ndarray) -> str:
        def anywhere(marks: np.ndarray) -> bool:
            return self._space.comm.allreduce((marks & self.is_covered).any(), MPI.LOR)

        if not anywhere(~is_shared):
            return (
                "the side on= of Contact shares all its nodes with another side; a pair is named "
                'once, and several opposite tags go into one measure, as in ds(("left", "right")); '
                "the two faces of a crack need a tag each"
            )
        if not anywhere(is_free):
            return (
                "Dirichlet data hold all of the side on= of Contact along its normal, and could "
                "force it into the other; on= must be the side that can give way"
            )
        return f"{APART}, or on= is too coarse for the other; name the finer side first"

    def _shares(self, products: np.ndarray) -> np.ndarray:
        """∫ φᵢ, which a uniform pressure loads the node with. At a quadratic triangle's corners
        that is zero, and so any weight will do."""
        shares = products.sum(axis=2)
        if self._ours.cell == "triangle" and self._ours.degree == 2:
            shares[:, :3] = np.einsum("fii->fi", products)[:, :3]
        return shares

    def _gaps(self, dual: np.ndarray, ways: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Times the nodes' shares. None is below the least on the node's facets: a projection
        overshoots at a kink, such as a chamfer's, and would make up an interference."""
        slants = -np.vecdot(normals, self._ours.outward[:, None, : normals.shape[2]])
        least = self._at_nodes(self._least_heights[:, None] * slants, MPI.MIN)
        least = np.where(self.is_covered, least, 0) * self._at_nodes((dual @ self._own).sum(axis=2))
        return np.maximum(self._at_nodes(np.vecdot(normals, -ways)), least)

    def _means(
        self, dual: np.ndarray, kept: np.ndarray, nodes: np.ndarray
    ) -> tuple[csr_array, np.ndarray]:
        """The weights for these nodes. And on each facet, the way from each node to its mean
        point, times its share."""
        ours, theirs, pairs, numbering = self._ours, self._theirs, self._pairs, self._space.nodes
        parts = [  # the other side's nodes, and those of ours that are left out
            (
                pairs.first,
                dual[pairs.first] @ pairs.mixed,
                theirs.nodes,
                theirs.points,
                pairs.second,
            ),
            (
                (facets := np.flatnonzero(kept.any(axis=1) & ~kept.all(axis=1))),
                -(dual @ self._own * ~kept[:, None])[facets],
                *(numbering.to_global(ours.nodes), ours.points, facets),
            ),
        ]
        total, ways = int(numbering.starts[-1]), np.zeros(ours.points.shape)
        sums = csr_array((numbering.size, total))
        for own, weights, numbers, points, other in parts:
            rows, columns = np.broadcast_arrays(ours.nodes[own, :, None], numbers[other, None])
            sums += coo_array((weights.ravel(), (rows.ravel(), columns.ravel())), sums.shape)
            origins = ours.points[own, :1]  # so that a far origin costs no digits
            way = weights @ (points[other] - origins)
            np.add.at(
                ways, own, way - weights.sum(axis=2)[..., None] * (ours.points[own] - origins)
            )

        entries = sums.tocoo()
        rows = numbering.to_global(entries.row)
        route = Route(numbering.comm, numbering.owners(rows))
        places = numbering.to_local(route.send(rows)), route.send(entries.col.astype(np.int64))
        means = csr_array((route.send(entries.data), places), (numbering.owned, total))[nodes]
        lengths, measures = np.diff(means.indptr), means.sum(axis=1)
        means.data[abs(means.data) <= NEGLIGIBLE * measures.repeat(lengths)] = 0
        means.data /= means.sum(axis=1).repeat(lengths)
        means.eliminate_zeros()
        return means, ways


def _dual_basis(products: np.ndarray, kept: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each facet, combinations ψᵢ of its basis with ∫ ψᵢ φⱼ = δᵢⱼ·share for the kept nodes.
    They add up to one."""
    identity = np.eye(kept.shape[1])
    heirs = products.sum(axis=2).clip(0) * kept
    heirs /= heirs.sum(axis=1, keepdims=True).clip(1e-300)
    tests = identity * kept[..., None] + heirs[..., None] * ~kept[:, None]
    size = np.einsum("fii->f", products)[:, None, None].clip(1e-100)
    padding = size * identity * np.where(kept, 1e-15, 1.0)[..., None]  # a sliver is singular
    return (shares * kept)[..., None] * np.linalg.solve(
        tests @ products * kept[:, None] + padding, tests
    )
