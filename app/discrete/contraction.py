"""Straight-line code that sums tangents times basis functions over a cell's quadrature points.

On quadrilaterals and hexahedra it sums along one axis at a time. Partial sums that differ only
by a factor are computed once, which also exploits a simplex's constant gradients.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import prod

import basix
import numpy as np

type Multiple = tuple[float, str]  # a number times a variable
type Derivatives = tuple[int, ...]  # of the test and the trial function; 0 is the value
type Terms = tuple[tuple[Derivatives, str], ...]  # each with the array of its tangent by point


@dataclass
class Basis:
    """A degree-1 basis at the quadrature points, as a product of one factor for each axis."""

    factors: list[np.ndarray]  # (point on the axis, derivative, node)
    points: np.ndarray  # the number of the point at given places on the axes

    @staticmethod
    def of(cell_type: basix.CellType, points: np.ndarray, table: np.ndarray) -> "Basis":
        """`table` is the whole basis, (point, derivative, node)."""
        lines = [np.unique(x.round(14), return_index=True, return_inverse=True) for x in points.T]
        shape = [len(places) for places, _, _ in lines]
        vertices = basix.geometry(cell_type)
        if len(vertices) != 2 ** len(lines) or prod(shape) != len(points):
            return Basis([table], np.arange(len(points)))
        numbers, factors = np.empty(shape, int), []
        numbers[tuple(place for _, _, place in lines)] = np.arange(len(points))
        for axis, (_, first, _) in enumerate(lines):
            x, is_far = points[first, axis, None], vertices[:, axis] == 1
            factor = np.repeat(np.where(is_far, x, 1 - x)[:, None], 1 + len(lines), axis=1)
            factor[:, 1 + axis] = np.where(is_far, 1, -1)
            factors.append(factor)
        return Basis(factors, numbers)


class Contraction:
    """The `lines` of C that the entries asked for so far need."""

    def __init__(self, basis: Basis, terms: Terms) -> None:
        self.lines: list[str] = []
        self._basis, self._terms = basis, terms
        self._names: dict[tuple, str] = {}
        self._known: dict[tuple, Multiple] = {}

    def entry(self, *nodes: int) -> str:
        """The code for one test node, or for a test and a trial node."""
        return _code([self._partial_sum(self._terms, nodes, ())])

    def _partial_sum(self, terms: Terms, nodes: tuple, place: tuple) -> Multiple:
        """The sum over those points whose `place` on the first axes is given."""
        factors = self._basis.factors[len(place) :]
        if not factors:
            return self._sum([(1.0, f"{array}[{self._basis.points[place]}]") for _, array in terms])
        key = terms, place, *(factor[:, :, nodes].tobytes() for factor in factors)
        if key not in self._known:
            alike = defaultdict(list)
            for derivatives, array in terms:
                weights = factors[0][:, derivatives, nodes].prod(axis=1)
                alike[tuple(weights.tolist())].append((derivatives, array))
            self._known[key] = self._sum(
                [self._along_axis(tuple(group), nodes, place, w) for w, group in alike.items()]
            )
        return self._known[key]

    def _along_axis(self, terms: Terms, nodes: tuple, place: tuple, weights: tuple) -> Multiple:
        parts = [
            (w, self._partial_sum(terms, nodes, (*place, k))) for k, w in enumerate(weights) if w
        ]
        return self._sum([(weight * factor, name) for weight, (factor, name) in parts])

    def _sum(self, parts: list[Multiple]) -> Multiple:
        totals: dict[str, float] = defaultdict(float)
        for factor, name in parts:
            totals[name] += factor
        parts = [(factor, name) for name, factor in sorted(totals.items()) if factor]
        if len(parts) < 2:
            return parts[0] if parts else (0.0, "splat(0.0)")
        scale = parts[0][0]
        parts = [(factor / scale, name) for factor, name in parts]
        key = tuple((f"{factor:.14g}", name) for factor, name in parts)
        if key not in self._names:
            self._names[key] = f"s{len(self._names)}"
            self.lines.append(f"const lanes {self._names[key]} = {_code(parts)};")
        return scale, self._names[key]


def _code(parts: list[Multiple]) -> str:
    return " + ".join(name if factor == 1 else f"{factor!r} * {name}" for factor, name in parts)
