"""g as a sum over nodes, by the vertex rule."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import ufl

from app.assembly.space import NodalSpace
from app.discrete.site import Site, require
from forms import Bounds, Kink, NormKink, Problem, Smooth, Term
from meshes.dirichlet import Dirichlet
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError


@dataclass
class NodalSum:
    """At each owned node, Σ kink_weight·|vᵢ − kink_at| + Σ group_weight·‖v on members‖₂ for v
    between lower and upper."""

    lower: np.ndarray  # (nodes, components)
    upper: np.ndarray
    kink_weight: np.ndarray  # (nodes, components, kinks)
    kink_at: np.ndarray  # ascending along the last axis
    group_weight: np.ndarray  # (nodes, groups)
    members: np.ndarray  # (groups, components)
    fixed: np.ndarray  # (nodes, components): held at its Dirichlet value

    def active(self, x: np.ndarray) -> np.ndarray:
        """Where x sits on a kink or a bound."""
        active = (x == self.lower) | (x == self.upper)
        active |= ((x[..., None] == self.kink_at) & (self.kink_weight > 0)).any(axis=2)
        for members, weight in zip(self.members, self.group_weight.T, strict=True):
            active |= np.outer((weight > 0) & ~x[:, members].any(axis=1), members)
        return active


class NodalTerms:
    """Gathers a problem's terms and Dirichlet conditions. Creating and reading are collective."""

    def __init__(self, problem: Problem, space: NodalSpace) -> None:
        self._space, self._bcs = space, problem.bcs
        self._shape = space.owned, space.block_size
        terms = sorted(problem.g, key=_is_on_boundary)
        self._sites = [(term, Site(term, problem.u, space)) for term in terms]
        self.measure = np.zeros(self._shape)  # of the nodes: an area where g acts on a boundary
        for _, site in self._sites:
            chosen = site.components
            self.measure[:, chosen] = np.where(site.inside, site.measure, self.measure[:, chosen])
        self.read()

    def read(self) -> None:
        """Make `sum` and `smooth_forms` from the present weights, bounds and Dirichlet values."""
        space = self._space
        self._lower, self._upper = np.full(self._shape, -np.inf), np.full(self._shape, np.inf)
        self._kinks: list[tuple[np.ndarray, np.ndarray]] = []
        self._groups: dict[frozenset[int], np.ndarray] = {}
        self.smooth_forms: list[ufl.Form] = []
        for term, site in self._sites:
            self._add(term, site)
        require(space, self._lower <= self._upper, "the lower bound exceeds the upper bound")
        fixed, self._dirichlet = self._dirichlet_data()

        components = range(space.block_size)
        self.sum = NodalSum(
            self._lower,
            self._upper,
            *self._sorted_kinks(),
            np.column_stack([np.empty((space.owned, 0)), *self._groups.values()]),
            np.array([[i in group for i in components] for group in self._groups], bool),
            fixed,
        )

    def project(self, x: np.ndarray) -> np.ndarray:
        """Move x, in place, to the nearest values that keep the bounds and Dirichlet conditions."""
        np.minimum(np.maximum(x, self._lower, out=x), self._upper, out=x)
        x[self.sum.fixed] = self._dirichlet
        return x

    def _add(self, term: Term, site: Site) -> None:
        chosen = site.components
        with collectively(self._space.comm):
            given = term.pieces()
            if not isinstance(given, Iterable):
                raise InputError(
                    f"{site.name}.pieces() must yield its pieces, not return {given!r}"
                )
            pieces = list(given)
        for piece in pieces:
            match piece:
                case Kink(weight, at):
                    self._add_kink(chosen, site.weights(weight), site.finite(at, "the kink"))
                case NormKink(weight) if len(chosen) == 1:
                    self._add_kink(chosen, site.weights(weight), 0.0)
                case NormKink(weight):
                    total = self._groups.setdefault(frozenset(chosen), np.zeros(self._space.owned))
                    total += site.common_weight(weight)
                case Bounds(lower, upper):
                    lower, upper = site.bound(lower, -np.inf), site.bound(upper, np.inf)
                    self._lower[:, chosen] = np.maximum(self._lower[:, chosen], lower)
                    self._upper[:, chosen] = np.minimum(self._upper[:, chosen], upper)
                case Smooth():
                    self.smooth_forms.append(site.integral(piece))
                case _:
                    raise InputError(f"{site.name}.pieces() gave {piece!r}, which is no piece")

    def _add_kink(self, components: list[int], weight: np.ndarray, at: np.ndarray | float) -> None:
        weights, places = np.zeros(self._shape), np.zeros(self._shape)
        weights[:, components], places[:, components] = weight, at
        for earlier_weights, earlier_places in self._kinks:
            if np.array_equal(earlier_places, places):
                earlier_weights += weights
                return
        self._kinks.append((weights, places))

    def _sorted_kinks(self) -> tuple[np.ndarray, np.ndarray]:
        weights, places = np.zeros((2, *self._shape, len(self._kinks)))
        for k, kink in enumerate(self._kinks):
            weights[..., k], places[..., k] = kink
        if len(self._kinks) < 2:
            return weights, places
        order = places.argsort(axis=2)
        return np.take_along_axis(weights, order, 2), np.take_along_axis(places, order, 2)

    def _dirichlet_data(self) -> tuple[np.ndarray, np.ndarray]:
        space = self._space
        values, fixed = np.zeros(space.size * space.block_size), np.zeros(self._shape, bool)
        for bc in self._bcs:
            if isinstance(bc, Dirichlet):
                bc.read()
            bc.set(values)
            dofs = bc.dof_indices()[0]
            fixed.flat[dofs[dofs < fixed.size]] = True
        values = values[: fixed.size].reshape(self._shape)
        require(space, np.isfinite(values), "a Dirichlet value is not finite")
        inside = np.clip(values, self._lower, self._upper)
        # The same formula, evaluated in two ways, may differ by rounding.
        typical = abs(np.clip(0.0, self._lower, self._upper)) + abs(values)
        slack = 1e-12 * max(space.comm.allgather(typical.max(initial=0)))
        keeps_bounds = (abs(inside - values) <= slack) | ~fixed
        require(space, keeps_bounds, "a Dirichlet value lies outside the bounds")
        return fixed, inside[fixed]


def _is_on_boundary(term: Term) -> bool:
    return term.on is not None and term.on.integral_type() != "cell"
