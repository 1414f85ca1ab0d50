"""g as a sum over nodes, by the nodal rule."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from app.discrete.held import HeldValues
from app.discrete.site import Site, require
from app.discrete.stack import Stack
from app.linear.parallel import reduce
from forms import Bounds, Kink, NormKink, Problem, Smooth, Term
from forms.subjects import subjects_of
from forms.term import NormBound, Piece
from forms.unknowns import Unknown
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError
from meshes.values import NodalReader
from meshes.watch import ValueWatch


@dataclass
class NodalSum:
    """At each owned node, Σ kink_weight·|vᵢ − kink_at| + Σ group_weight·‖v − group_at‖₂, each
    norm on its members, for v between lower and upper."""

    lower: np.ndarray  # (nodes, components)
    upper: np.ndarray
    kink_weight: np.ndarray  # (nodes, components, kinks)
    kink_at: np.ndarray  # ascending along the last axis
    group_weight: np.ndarray  # (nodes, groups)
    group_at: np.ndarray  # (nodes, groups, components)
    members: np.ndarray  # (groups, components)
    fixed: np.ndarray  # (nodes, components): held at its Dirichlet value

    def equals(self, other: "NodalSum | None") -> bool:
        if other is None or other is self:
            return other is self
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def change_units(self, units: np.ndarray) -> None:
        """To a function of x = v / units, in place. A group's members have one unit."""
        for array in (self.lower, self.upper, self.group_at):
            array /= units
        self.kink_at /= units[:, None]
        self.kink_weight *= units[:, None]
        self.group_weight *= units[self.members.argmax(axis=1)]

    def sides(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where x sits on the lower bound, and on the upper."""
        return x == self.lower, x == self.upper

    def follow(self, x: np.ndarray, is_low: np.ndarray, is_high: np.ndarray) -> None:
        """Put x on those sides of the present bounds, in place, where they are still finite."""
        for bound, is_on in ((self.lower, is_low), (self.upper, is_high)):
            np.copyto(x, bound, where=is_on & np.isfinite(bound))

    def active(self, x: np.ndarray, slack: float = 0.0) -> np.ndarray:
        """Where x sits on a kink or a bound, or within the slack of one."""
        active = (abs(x - self.lower) <= slack) | (abs(x - self.upper) <= slack)
        active |= ((abs(x[..., None] - self.kink_at) <= slack) & (self.kink_weight > 0)).any(axis=2)
        for k, members in enumerate(self.members):
            is_on_kink = (abs(x - self.group_at[:, k]) <= slack)[:, members].all(axis=1)
            active |= np.outer((self.group_weight[:, k] > 0) & is_on_kink, members)
        return active


class NodalTerms:
    """Gathers a problem's terms and Dirichlet conditions. Creating and reading are collective."""

    def __init__(self, stack: Stack, sites: list[Site], bcs: list[fem.DirichletBC]) -> None:
        self._space, self._shape = stack.space, (stack.space.owned, stack.space.block_size)
        self._held, self._watch, self._units = HeldValues(bcs, stack), ValueWatch(), stack.units
        self.sites = sorted(sites, key=lambda site: _is_on_boundary(site.term))  # those come last
        self.sum: NodalSum = None  # type: ignore[assignment]
        self.read()

    @staticmethod
    def of(problem: Problem, stack: Stack, unknowns: list[Unknown]) -> "NodalTerms":
        """Those that act on the stack of the nodal unknowns."""
        subjects, reader = (
            subjects_of(problem.g, unknowns),
            NodalReader(stack.space.comm, stack.space.V),
        )
        own = [s for s in subjects if s.unknown in stack.columns and not s.is_split_off]
        return NodalTerms(stack, [Site(s, stack, reader, unknowns) for s in own], problem.bcs)

    def read(self) -> bool:
        """Take the present weights, bounds and Dirichlet values. `sum` and `smooth_forms` are
        replaced if the terms may have changed. Returns whether anything has."""
        with collectively(self._space.comm):
            pieces = [(site, _pieces_of(site.term)) for site in self.sites]
        values = [self._units.tolist()]
        values += [[type(p), *vars(p).values()] for _, of_term in pieces for p in of_term]
        before = self.sum, self._held.values
        if reduce(self._space.comm, self._watch.has_changed(values))[0]:
            watch, self._watch = self._watch, ValueWatch()  # bad data must not count as read
            self._gather(pieces)
            self._watch = watch
        self._held.read(self.sum.lower, self.sum.upper)
        is_same = self.sum.equals(before[0]) and np.array_equal(self._held.values, before[1])
        return bool(reduce(self._space.comm, not is_same)[0])

    def project(self, x: np.ndarray) -> np.ndarray:
        """Move x, in place, to the nearest values that keep the bounds and Dirichlet conditions."""
        np.minimum(np.maximum(x, self.sum.lower, out=x), self.sum.upper, out=x)
        x.put(self._held.places, self._held.values)
        return x

    def _gather(self, pieces: list[tuple[Site, list[Piece]]]) -> None:
        space = self._space
        self._lower, self._upper = np.full(self._shape, -np.inf), np.full(self._shape, np.inf)
        self._kinks: list[tuple[np.ndarray, np.ndarray]] = []
        self._groups: list[tuple[set[int], np.ndarray, np.ndarray]] = []
        self.balls: dict[tuple[int, ...], np.ndarray] = {}  # the radii, by their components
        self.smooth_forms: list[ufl.Form] = []
        for site, of_term in pieces:
            for number, piece in enumerate(of_term):
                self._add(piece, number, site)
        require(space, self._lower <= self._upper, "the lower bound exceeds the upper bound")
        kinks, groups = self._sorted_kinks(), self._stacked_groups()
        self.sum = NodalSum(self._lower, self._upper, *kinks, *groups, self._held.fixed)
        if (self._units != 1).any():
            self.sum.change_units(self._units)

    def _add(self, piece: Piece, number: int, site: Site) -> None:
        chosen = site.components
        match piece:
            case Kink(weight, at) | NormKink(weight, at):
                is_group = isinstance(piece, NormKink) and len(chosen) > 1
                weights = site.common_weight(weight) if is_group else site.weights(weight)
                places = np.zeros(self._shape)
                places[:, chosen] = site.finite(at, "the kink")
                (self._add_group if is_group else self._add_kink)(chosen, weights, places)
            case Bounds(lower, upper):
                lower, upper = site.bound(lower, -np.inf), site.bound(upper, np.inf)
                self._lower[:, chosen] = np.maximum(self._lower[:, chosen], lower)
                self._upper[:, chosen] = np.minimum(self._upper[:, chosen], upper)
            case NormBound(radius):
                key = tuple(sorted(chosen))
                self.balls[key] = np.minimum(self.balls.get(key, np.inf), site.radius(radius))
            case Smooth():
                self.smooth_forms.append(site.integral(piece, number))

    def _add_kink(self, components: list[int], weight: np.ndarray, places: np.ndarray) -> None:
        weights = np.zeros(self._shape)
        weights[:, components] = weight
        for earlier_weights, earlier_places in self._kinks:
            if self._coincide(earlier_places, places):
                earlier_weights += weights
                return
        self._kinks.append((weights, places))

    def _add_group(self, components: list[int], weights: np.ndarray, places: np.ndarray) -> None:
        for members, earlier_weights, earlier_places in self._groups:
            if members == set(components) and self._coincide(earlier_places, places):
                earlier_weights += weights
                return
        self._groups.append((set(components), weights.copy(), places))

    def _coincide(self, ours: np.ndarray, theirs: np.ndarray) -> bool:
        """On all ranks, which must come to the same number of kinks."""
        return not reduce(self._space.comm, not np.array_equal(ours, theirs))[0]

    def _sorted_kinks(self) -> tuple[np.ndarray, np.ndarray]:
        weights, places = np.zeros((2, *self._shape, len(self._kinks)))
        for k, kink in enumerate(self._kinks):
            weights[..., k], places[..., k] = kink
        if len(self._kinks) < 2:
            return weights, places
        order = places.argsort(axis=2)
        return np.take_along_axis(weights, order, 2), np.take_along_axis(places, order, 2)

    def _stacked_groups(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (nodes, components), count = self._shape, len(self._groups)
        weights, places = np.zeros((nodes, count)), np.zeros((nodes, count, components))
        members = np.zeros((count, components), bool)
        for k, (chosen, weight, at) in enumerate(self._groups):
            members[k, list(chosen)], weights[:, k] = True, weight
            if at.any():  # pages that are never written take no memory
                places[:, k] = at
        return weights, places, members


def _pieces_of(term: Term) -> list[Piece]:
    given, name = term.pieces(), type(term).__name__
    if not isinstance(given, Iterable):
        raise InputError(f"{name}.pieces() must yield its pieces, not return {given!r}")
    pieces = list(given)
    for piece in pieces:
        if not isinstance(piece, Kink | NormKink | Bounds | NormBound | Smooth):
            raise InputError(f"{name}.pieces() gave {piece!r}, which is no piece")
    return pieces


def _is_on_boundary(term: Term) -> bool:
    return term.on is not None and term.on.integral_type() != "cell"
