"""Finds which facets of two surfaces lie opposite each other, and integrates over the overlaps."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from math import ceil, log

import basix
import numpy as np
from scipy.spatial import KDTree

from app.contact.surface import Surface
from app.native import kernels
from meshes.reference import lagrange_table

FACING = 0.3  # the cosine between two facets; beyond it, small sliding cannot bring them together
NEGLIGIBLE = 1e-13  # of a facet's area, as where two meshes merely share an edge
RULE_ERROR, MOST_EXTRA_DEGREE = 1e-11, 14  # on quadrilaterals that are no parallelograms


@dataclass(frozen=True)
class Overlaps:
    """For each pair of facets, the integrals of products of their basis functions φ and ψ."""

    first: np.ndarray
    second: np.ndarray
    own: np.ndarray  # ∫ φᵢ φⱼ
    mixed: np.ndarray  # ∫ φᵢ ψⱼ

    @cached_property
    def areas(self) -> np.ndarray:
        return self.own.sum(axis=(1, 2))

    def only(self, is_kept: np.ndarray) -> "Overlaps":
        return Overlaps(*(a[is_kept] for a in (self.first, self.second, self.own, self.mixed)))


def overlaps(ours: Surface, theirs: Surface) -> Overlaps:
    """As seen along our normals, however far apart the surfaces are."""
    first, second = _candidates(ours, theirs)
    found = integrated(ours, theirs, first, second)
    return found.only(found.areas > NEGLIGIBLE * whole(ours).sum(axis=(1, 2))[first])


def whole(surface: Surface) -> np.ndarray:
    """∫ φᵢ φⱼ over each facet."""
    facets = np.arange(len(surface.nodes))
    return integrated(surface, surface, facets, facets).own


def _candidates(ours: Surface, theirs: Surface) -> tuple[np.ndarray, np.ndarray]:
    """The facets around the place where each of our normals meets their surface, and around our
    facet itself, as the nearest centre may be that of a finer layer further off."""
    centres, tree = ours.centres, KDTree(theirs.centres)
    hits, slant = centres, np.ones(len(centres))
    for _ in range(2):
        nearest = tree.query(hits)[1]
        cosines = -np.vecdot(ours.outward, theirs.outward[nearest])
        heights = np.vecdot(centres - tree.data[nearest], theirs.outward[nearest])
        slant = np.where(cosines > FACING, cosines, 1.0)
        across = np.vecdot(tree.data[nearest] - centres, ours.outward)
        hits = centres + np.where(cosines > FACING, heights / slant, across)[:, None] * ours.outward

    def within(tree: KDTree, points: np.ndarray, radii: np.ndarray) -> np.ndarray:
        lists = tree.query_ball_point(points, 2.2 * radii, return_sorted=False)
        found = np.fromiter(chain.from_iterable(lists), np.int64)
        return np.stack([np.repeat(np.arange(len(points)), list(map(len, lists))), found])

    is_off = np.linalg.norm(hits - centres, axis=1) > 0.1 * ours.radii
    facets = np.concatenate([np.arange(len(hits)), np.flatnonzero(is_off)])
    hits = np.vstack([hits, centres[is_off]])
    reach, their_reach = (ours.radii / slant)[facets], theirs.radii
    larger, smaller = within(tree, hits, reach), within(KDTree(hits), tree.data, their_reach)[::-1]
    first, second = np.hstack(
        [
            larger[:, reach[larger[0]] >= their_reach[larger[1]]],
            smaller[:, reach[smaller[0]] < their_reach[smaller[1]]],
        ]
    )
    distances = np.linalg.norm(hits[first] - tree.data[second], axis=1)
    is_near = distances <= 1.1 * (reach[first] + their_reach[second])
    is_facing = np.vecdot(ours.outward[facets[first]], theirs.outward[second]) < -FACING
    keys = facets[first] * len(their_reach) + second
    return np.divmod(np.unique(keys[is_near & is_facing]), len(their_reach))


def integrated(ours: Surface, theirs: Surface, first: np.ndarray, second: np.ndarray) -> Overlaps:
    corners, others = _quadrilaterals(ours), _quadrilaterals(theirs)
    along = corners[:, 1] - corners[:, 0]
    across = np.cross(ours.outward, along)
    across *= np.sign(np.vecdot(across, corners[:, 2] - corners[:, 0]))[:, None]
    axes = np.stack([np.cross(across, ours.outward), across], axis=2)
    axes[:, :, 0] *= np.sign(np.vecdot(axes[:, :, 0], along))[:, None]
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    origins = corners[:, :1]
    in_plane = ((corners - origins) @ axes)[first], (others[second] - origins[first]) @ axes[first]

    count, degree = ours.nodes.shape[1], ours.degree
    points, weights = basix.make_quadrature(basix.CellType.triangle, _degree(ours, *in_plane))
    own, mixed = np.zeros((2, len(first), count, count))
    kernels(__file__, count, DEGREE=degree, IS_TRIANGLE=int(ours.cell == "triangle")).integrate(
        *(len(first), *in_plane, len(weights), np.column_stack([points, weights])),
        *(_coefficients(ours.cell, degree), own, mixed),
    )
    return Overlaps(first, second, own, mixed)


def _quadrilaterals(surface: Surface) -> np.ndarray:
    """An interval is drawn out to the height 1, and a triangle doubled."""
    c = surface.corners
    if surface.cell == "interval":
        return np.hstack([c, c + [0.0, 0.0, 1.0]])
    return np.hstack([c, c[:, 1:2] + c[:, 2:] - c[:, :1]]) if surface.cell == "triangle" else c


def _degree(surface: Surface, *in_plane: np.ndarray) -> int:
    if surface.cell != "quadrilateral":
        return 2 * surface.degree
    c = np.concatenate(in_plane)
    twists = np.linalg.norm(c[:, 0] - c[:, 1] - c[:, 2] + c[:, 3], axis=1)
    twist = (twists / np.linalg.norm(c[:, 3] - c[:, 0], axis=1)).max(initial=0)
    extra = ceil(log(RULE_ERROR) / log(min(twist, 0.5) / 2)) if twist > RULE_ERROR else 0
    return 4 * surface.degree + min(extra, MOST_EXTRA_DEGREE)


def _coefficients(cell: str, degree: int) -> np.ndarray:
    """Of the basis functions, for the powers sᵃtᵇ."""
    line = np.linspace(0, 1, degree + 1)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=2).reshape(-1, 2)
    values = lagrange_table(cell, degree, grid[:, : 1 if cell == "interval" else 2].copy())[0]
    powers = np.vander(line, increasing=True)
    return np.ascontiguousarray(np.linalg.solve(np.kron(powers, powers), values))
