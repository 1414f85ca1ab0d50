"""A term g(w) of an expression, split off into a pointwise unknown z.

The augmented Lagrangian λ·(w − z) + r/2·‖w − z‖² + g(z) has g(w) as its saddle value.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import sqrt

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type

from app.assembly.assembler import Assembler
from app.assembly.space import NodalSpace
from app.discrete.borrowing import borrowed
from app.discrete.stack import Stack
from app.linear.parallel import reduce
from app.native import kernels
from app.pointwise.group import Group
from app.pointwise.grouping import custom_rule, points_of
from forms.calculus import has_default_rule
from forms.rules import default_degree, nodal_rule
from forms.subjects import Subject
from forms.unknowns import Unknown
from meshes.data import own_rule
from meshes.reference import in_children
from meshes.runtime.exchange import fetch
from meshes.values import entries

SHAKE = 1e-14  # a few last digits
NEGLIGIBLE = 1e-12  # of a sum's terms


@dataclass(frozen=True)
class Misfit:
    """How far z is from w."""

    distance: float  # in L²
    size: float  # of w
    noise: float  # what the last digits of u and w make of the distance
    multiplier: float  # ‖λ‖
    force: float  # ‖λ + r(w − z)‖
    has_scale: bool  # whether a bound or kink other than zero holds z
    gap: float  # g(w) − g(z) − λ·(w − z), which bounds the error of a convex F
    value: float  # g(w), in which bounds and balls count as 0
    change: float  # g(w) − g(z)


class Splitting:
    """All methods are collective."""

    def __init__(self, subject: Subject, nodal: Stack, unknowns: list[Unknown]) -> None:
        space, self.label, self._u = nodal.space, subject.label, nodal.function
        on = ufl.dx if subject.term.on is None else subject.term.on
        on = on.reconstruct(domain=space.mesh.ufl_domain())
        points, weights = _rule(subject, on, space)
        self._points = points
        self.has_derivatives = bool(extract_type(subject.expression, ufl.classes.Derivative))
        rule, shape = custom_rule(points, weights), subject.expression.ufl_shape
        cell = space.mesh.basix_cell()
        element = basix.ufl.quadrature_element(cell, shape, points=points, weights=weights)
        z = Unknown.whole(subject.label, fem.Function(fem.functionspace(space.mesh, element)))
        of_z = replace(subject, unknown=z, picked=tuple(range(z.size)))
        self.group = Group([z], [of_z], rule, space, unknowns)

        self.multiplier, self.penalty = fem.Function(z.space), fem.Constant(space.mesh, 0.0)
        self.first_penalty = self.trace = 0.0  # see penalties.py
        chosen, on = subject.term.components_among(z.size), on.reconstruct(metadata=rule)
        parts = subject.expression, z.function, self.multiplier, ufl.TestFunction(z.space)
        w, z_, λ, test = (ufl.as_vector([entries(part)[i] for i in chosen]) for part in parts)
        self.form = ufl.dot(λ + self.penalty / 2 * (w - z_), w - z_) * on
        self._of_w = Assembler(nodal.lowered(ufl.dot(w, test) * on), self.group.space)
        self._is_used = self.group.terms.sites[0].inside & np.isin(range(z.size), chosen)

    def misfit(self) -> Misfit:
        """After the group's minimisation."""
        group, z, w, sums = self.group, self.group.values, self._of_w.vector(), np.empty(7)
        with borrowed(self._u):
            shake(self._u, SHAKE)
            other_w = self._of_w.vector()
        data = self._is_used, group.measure, z, self.multiplier.x.array, group.force, other_w
        kernels(__file__, z.shape[1]).compare(len(z), *data, w, sums)
        *squares, work, held, change, value = reduce(
            group.space.comm, *sums, group.g.difference(z, w), group.g.value(w)
        )
        distance, size, noise, before, force = map(sqrt, squares)
        spring = float(self.penalty.value) * squares[0]
        gap = abs(change - work - spring)
        has_scale = abs(held - value + change) > NEGLIGIBLE * force * size  # g*(force)
        noise += SHAKE * size
        return Misfit(distance, size, noise, before, force, has_scale, gap, value, change)

    def largest_misfit(self) -> float:
        """At any point. A z that is closer to its kink cannot be told from one on it."""
        group = self.group
        misfit = abs(self._of_w.vector() / group.measure - group.values)
        largest = misfit.max(where=self._is_used, initial=0.0)
        return reduce(group.space.comm, largest, op=MPI.MAX)[0]

    def inherit(self, coarse: "Splitting") -> None:
        """λ becomes the force at the nearest point of each cell's parent."""
        below, space = coarse.group.space, self.group.space
        mesh, cells = space.mesh, space.owned_cells
        places = in_children(mesh.topology.cell_name(), self._points)
        nearest = np.linalg.norm(places[..., None, :] - coarse._points, axis=-1).argmin(axis=-1)
        parents, child = np.divmod(mesh.topology.original_cell_index[:cells], len(places))
        wanted = nearest.take(child, axis=0)
        wanted += parents[:, None] * len(coarse._points)
        forces = coarse.group.force.take(below.cell_nodes[: below.owned_cells].ravel(), axis=0)
        forces = fetch(space.comm, forces, wanted.ravel())
        self.group.force[space.cell_nodes[:cells].ravel()] = forces
        space.write(self.group.force, self.multiplier)


@contextmanager
def released(splittings: list[Splitting]) -> Iterator[None]:
    """Within it, nothing ties their z to their w."""
    penalties = [float(splitting.penalty.value) for splitting in splittings]
    with borrowed(*(splitting.multiplier for splitting in splittings)):
        try:
            for splitting in splittings:
                splitting.multiplier.x.array[:] = splitting.penalty.value = 0
            yield
        finally:
            for splitting, penalty in zip(splittings, penalties, strict=True):
                splitting.penalty.value = penalty


def shake(function: fem.Function, share: float) -> None:
    """Give it other last digits."""
    values = function.x.array
    values *= 1 + share * np.random.default_rng(0).uniform(-1, 1, len(values))


def _rule(subject: Subject, on: ufl.Measure, space: NodalSpace) -> tuple[np.ndarray, np.ndarray]:
    """By default that of ‖w‖², unless the term's data are at quadrature points."""
    w, bare = subject.expression, (ufl.as_ufl(1.0) * on).integrals()[0]
    if subject.unknown is not None:
        return points_of(
            bare.reconstruct(metadata=nodal_rule(space.mesh.basix_cell(), space.degree))
        )
    data = [w, *(v for v in vars(subject.term).values() if isinstance(v, ufl.core.expr.Expr))]
    if rule := next(filter(None, map(own_rule, data)), None):
        return rule
    if has_default_rule(bare):
        degree = default_degree(bare.reconstruct(ufl.inner(w, w)), space.degree)
        bare = bare.reconstruct(metadata={**bare.metadata(), "quadrature_degree": degree})
    return points_of(bare)
