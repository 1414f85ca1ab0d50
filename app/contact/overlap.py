"""The overlaps of pairs of facets, as seen along the first one's normal."""

from dataclasses import dataclass
from math import ceil, log
from typing import Any

import basix
import numpy as np

from app.contact.surface import Surface
from app.native import kernels
from meshes.reference import lagrange_table

NEGLIGIBLE = 1e-13  # of a facet's area, as where two meshes merely share an edge
RULE_ERROR, MOST_EXTRA_DEGREE = 1e-11, 14  # on quadrilaterals that are no parallelograms


@dataclass(frozen=True)
class Pieces:
    """Of our facets, each with one of theirs. A height is the way from ours to theirs."""

    first: np.ndarray
    second: np.ndarray
    areas: np.ndarray
    centres: np.ndarray
    heights: np.ndarray  # at the centres
    lowest: np.ndarray
    highest: np.ndarray

    @staticmethod
    def joined(parts: list["Pieces"]) -> "Pieces":
        return Pieces(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    def only(self, which: np.ndarray) -> "Pieces":
        return Pieces(*(array[which] for array in vars(self).values()))

    def ranges(self, groups: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest height in each group of pieces."""
        low, high = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(low, groups, self.lowest)
        np.maximum.at(high, groups, self.highest)
        return low, high


@dataclass(frozen=True)
class Overlaps:
    """For each pair of facets, the integrals of products of their basis functions φ and ψ."""

    first: np.ndarray
    second: np.ndarray
    own: np.ndarray  # ∫ φᵢ φⱼ
    mixed: np.ndarray  # ∫ φᵢ ψⱼ


def surveyed(
    ours: Surface, theirs: Surface, first: np.ndarray, second: np.ndarray, all_pairs: bool = False
) -> Pieces:
    """Unless `all_pairs`, only those that overlap."""
    origins, outward = ours.points[first, :1], ours.outward[first]
    levels = (
        np.vecdot(points - origins, outward[:, None])
        for points in (ours.points[first], theirs.points[second])
    )
    found = np.zeros((len(first), 7))
    in_plane, basis = _in_plane(ours, theirs, first, second), _coefficients(ours.cell, ours.degree)
    _kernels(ours).survey(len(first), *in_plane, *levels, basis, found)
    in_space = (ours.axes[first] @ found[:, 1:3, None])[..., 0] + found[:, 3:4] * outward
    in_space[:, 2] *= ours.cell != "interval"  # which was drawn out
    pieces = Pieces(first, second, found[:, 0], origins[:, 0] + in_space, *found[:, 4:].T)
    sizes = abs(np.linalg.det(in_plane[0][:, 1:3]))
    return pieces.only(all_pairs | (pieces.areas > NEGLIGIBLE * sizes))


def integrated(ours: Surface, theirs: Surface, first: np.ndarray, second: np.ndarray) -> Overlaps:
    in_plane, count = _in_plane(ours, theirs, first, second), ours.nodes.shape[1]
    points, weights = basix.make_quadrature(basix.CellType.triangle, _degree(ours, *in_plane))
    own, mixed = np.zeros((2, len(first), count, count))
    _kernels(ours).integrate(
        *(len(first), *in_plane, len(weights), np.column_stack([points, weights])),
        *(_coefficients(ours.cell, ours.degree), own, mixed),
    )
    return Overlaps(first, second, own, mixed)


def whole(surface: Surface) -> np.ndarray:
    """∫ φᵢ φⱼ over each facet."""
    facets = np.arange(len(surface.nodes))
    return integrated(surface, surface, facets, facets).own


def _kernels(surface: Surface) -> Any:
    is_triangle = int(surface.cell == "triangle")
    return kernels(__file__, surface.nodes.shape[1], DEGREE=surface.degree, IS_TRIANGLE=is_triangle)


def _in_plane(
    ours: Surface, theirs: Surface, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    own, axes = ours.quadrilaterals[first], ours.axes[first]
    return (own - own[:, :1]) @ axes, (theirs.quadrilaterals[second] - own[:, :1]) @ axes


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
