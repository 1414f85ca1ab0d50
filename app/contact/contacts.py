"""A problem's contacts on its nodes: their geometry, their data, and their last forces."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy.sparse import coo_array

from app.contact.bodies import bodies_of
from app.contact.mortar import Mortar, Pairing
from app.contact.obstacle import Obstacle
from app.contact.passage import passes_through
from app.discrete.nodal import NodalTerms
from app.discrete.site import require
from app.discrete.stack import Stack
from app.linear.parallel import reduce
from app.multigrid.links import padded
from forms import Contact, Steps
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError
from meshes.values import node_coordinates

# The columns of the record. Forces are divided by the nodal rule's weights, so that they can be
# interpolated to a finer mesh.
FORCE, GAP, STATE, FRICTION = 0, 1, 2, np.s_[3:]
OPEN, SLIP, STICK = 0, 1, 2
LEAST_FREEDOM = 1e-4  # of a normal, that the supports and other obstacles must leave it
ROUNDING = 1e-13  # of the coordinates


@dataclass(frozen=True)
class Geometry:
    """Arrays (nodes, contacts, ...). The linearised condition is normal·r ≥ level, where r is u,
    or against another body the relative displacement. Without a condition, the normal is zero."""

    gap: np.ndarray
    normal: np.ndarray
    level: np.ndarray
    curvature: np.ndarray  # of a rigid obstacle; positive if that is convex
    spread: np.ndarray  # the covariance of the normals on the facets around the node


class Contacts:
    """Its arrays have a row for each of the owned `nodes`, nearly all of which can touch, and a
    column for each contact. All methods are collective."""

    def __init__(self, terms: NodalTerms, stack: Stack, steps: Steps | None) -> None:
        self._terms, self._stack, self._steps = terms, stack, steps
        self.space = space = stack.space
        self.dim = space.mesh.geometry.dim
        self.sites = [site for site in terms.sites if isinstance(site.term, Contact)]
        self._own: list[Contact] = [site.term for site in self.sites]  # type: ignore[misc]
        with collectively(space.comm):
            self.obstacles = {c: Obstacle(t, space) for c, t in enumerate(self._own) if t.is_rigid}
        self.is_rigid = np.array([contact.is_rigid for contact in self._own])
        self.record = np.zeros((space.owned, len(self.sites), 3 + self.dim))
        self.mortars, is_opposite = self._mortars()

        can_touch = np.column_stack([site.inside[:, 0] for site in self.sites]) & self.is_rigid
        for c, mortar in self.mortars.items():
            can_touch[mortar.nodes, c] = True
        self.nodes = np.union1d(np.flatnonzero(can_touch.any(axis=1)), self._handles(is_opposite))
        self.can_touch, self.points = can_touch[self.nodes], space.points[self.nodes]
        self.area = np.hstack([site.measure[self.nodes] for site in self.sites]) * self.can_touch
        self.width = self.area.max(axis=1) ** (1 / (self.dim - 1)) * space.degree
        self.fixed = terms.sum.fixed[self.nodes, : self.dim]
        (self.rounding,) = reduce(
            space.comm, ROUNDING * abs(self.points).max(initial=0), op=MPI.MAX
        )
        self.friction = np.zeros(self.area.shape)
        self.longest_slide = 0.0  # of the solutions so far, in widths of a facet
        self.keep(np.nan_to_num(stack.read()))
        self.read()

    @cached_property
    def function(self) -> fem.Function:
        """From now on it holds the record."""
        space, width = self.space, int(np.prod(self.record.shape[1:]))
        function = fem.Function(fem.functionspace(space.mesh, ("Lagrange", space.degree, (width,))))
        view = function.x.array.reshape(-1, *self.record.shape[1:])[: space.owned]
        view[:], self.record = self.record, view
        return function

    @cached_property
    def shares(self) -> np.ndarray:
        """Each node's part of all the contact area. One that has none counts as an average one."""
        area = self.area.max(axis=1)
        total, count = reduce(self.space.comm, area.sum(), len(area))
        return np.where(area > 0, area / total, 1 / count)

    @cached_property
    def bodies(self) -> np.ndarray:
        return bodies_of(self.space.pattern)

    def keep(self, x: np.ndarray) -> None:
        self._kept, self._last = self.record.copy(), x

    def restore(self) -> None:
        self.record[:] = self._kept

    def partners(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes opposite each of ours and their weights, as in `Links`."""
        total = self.space.pattern.total
        means = coo_array((len(self.nodes), total)).tocsr()
        for mortar in self.mortars.values():
            entries = mortar.means.tocoo()
            rows = self.nodes.searchsorted(mortar.nodes)[entries.row]
            means += coo_array((entries.data, (rows, entries.col)), means.shape)
        width = self.space.comm.allreduce(np.diff(means.indptr).max(initial=1), MPI.MAX)
        return padded(means, np.arange(means.indices.max(initial=0) + 1), width)

    def read(self) -> bool:
        """Take the present data, and check them. Returns whether they have changed."""
        coefficients = [
            site.finite(contact.friction, "the friction coefficient")
            for site, contact in zip(self.sites, self._own, strict=True)
        ]
        is_one = np.hstack([values == values[:, :1] for values in coefficients])
        require(self.space, is_one, "Contact has one friction coefficient, but is given several")
        friction = np.hstack([values[:, :1] for values in coefficients])
        require(self.space, friction >= 0, "the friction coefficient of Contact is negative")
        before, self.friction = self.friction, friction[self.nodes] * self.can_touch
        moves = [any(obstacle.watch.changes()) for obstacle in self.obstacles.values()]
        is_new = any(moves) or (self.friction != before).any()
        self.rubs, has_changed = map(bool, reduce(self.space.comm, self.friction.any(), is_new))
        self._check_other_terms()
        self._check_obstacles(self._terms.project(self._last.copy()))
        return has_changed

    def geometry(self, u: np.ndarray, relative: np.ndarray) -> Geometry:
        """At these displacements of the nodes."""
        gap, level = np.full(self.area.shape, np.inf), np.zeros(self.area.shape)
        normal = np.zeros((*gap.shape, self.dim))
        curvature, spread = np.zeros((2, *normal.shape, self.dim))
        for c, obstacle in self.obstacles.items():
            k = np.flatnonzero(self.can_touch[:, c])
            gap[k, c], normal[k, c], curvature[k, c] = obstacle.near(self.points[k] + u[k])
            level[k, c] = np.vecdot(normal[k, c], u[k]) - gap[k, c]
            tilt = curvature[k, c] * self.width[k, None, None] / 2
            spread[k, c] = tilt @ tilt
        for c, mortar in self.mortars.items():
            k = self.nodes.searchsorted(mortar.nodes)
            normal[k, c], level[k, c], spread[k, c] = mortar.normal, -mortar.gap, mortar.spread
            gap[k, c] = mortar.gap + np.vecdot(mortar.normal, relative[k])
        return Geometry(gap, normal, level, curvature, spread)

    def anchors(self, opposite: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The displacements, or relative ones, at which nothing has slipped in this step."""
        steps, before = self._steps, np.zeros((self.space.owned, self.space.block_size))
        shifts = {c: obstacle.shift() for c, obstacle in self.obstacles.items()}
        if steps is not None and self.rubs:
            before[:, : self.dim] = self._stack.of_first(steps.previous)
            shifts = self._shifts_in_step(steps)
        own, other = before[self.nodes, : self.dim], opposite(before)[:, : self.dim]
        return np.stack([own + shifts.get(c, -other) for c in range(len(self.sites))], axis=1)

    def has_been_passed(self, u: np.ndarray) -> bool:
        """By an obstacle, on the way from the last load step to this displacement."""
        if self._steps is None or not self.obstacles:
            return False
        first, last = (self.points + w[self.nodes, : self.dim] for w in (self._last, u))
        passes = False
        for c, obstacle in self.obstacles.items():
            k = self.can_touch[:, c]
            passes |= passes_through(partial(_near, obstacle, self._steps), first[k], last[k])
        return reduce(self.space.comm, passes)[0] > 0

    def require(self, holds: np.ndarray, complaint: str) -> None:
        """At each of the nodes."""
        everywhere = np.ones(self.space.owned, bool)
        everywhere[self.nodes] = holds
        require(self.space, everywhere, complaint)

    def _shifts_in_step(self, steps: Steps) -> dict[int, np.ndarray]:
        now = {c: obstacle.shift() for c, obstacle in self.obstacles.items()}
        with _within_step(steps, 0.0):
            return {c: now[c] - obstacle.shift() for c, obstacle in self.obstacles.items()}

    def _mortars(self) -> tuple[dict[int, Mortar], list[np.ndarray]]:
        """And for each, which owned nodes are on the other side."""
        space = self.space
        x = node_coordinates(space.V)
        pairings = {
            c: Pairing(contact, space, x, space.halo.extended(self.bodies))
            for c, contact in enumerate(self._own)
            if not contact.is_rigid
        }
        sides = sum(p.is_covered.astype(int) + p.is_opposite for p in pairings.values())
        fixed = space.halo.extended(self._terms.sum.fixed)[:, : self.dim]
        mortars = {c: p.mortar(np.asarray(sides) > 1, fixed) for c, p in pairings.items()}
        for c, pairing in pairings.items():
            nodes = np.flatnonzero(self.sites[c].inside[:, 0] & ~pairing.is_covered[: space.owned])
            self.record[nodes, c, GAP] = pairing.distances(nodes)
        return mortars, [p.is_opposite[: space.owned] for p in pairings.values()]

    def _handles(self, sides: list[np.ndarray]) -> np.ndarray:
        """The outermost nodes of these sides. Only there can bodies that move together be held."""
        others = [site.inside.any(axis=1) for site in self._terms.sites if site not in self.sites]
        handles: list[int] = []
        for side in sides:
            if len(nodes := np.flatnonzero(side & ~np.any(others, axis=0))):
                x = self.space.points[nodes]
                handles += [*nodes[x.argmin(axis=0)], *nodes[x.argmax(axis=0)]]
        return np.array(handles, int)

    def _check_other_terms(self) -> None:
        terms, part = self._terms.sum, np.s_[self.nodes, : self.dim]
        is_bound = np.isfinite(terms.lower[part]) | np.isfinite(terms.upper[part])
        has_norm = terms.group_weight[self.nodes] @ terms.members[:, : self.dim] > 0
        self.require(
            ~(is_bound | has_norm | terms.kink_weight[part].any(axis=2)).any(axis=1),
            "Contact cannot share nodes with a bound or a kink of the displacement (write a Box "
            "as Contact with a Plane), as it does",
        )

    def _check_obstacles(self, x: np.ndarray) -> None:
        u = x[self.nodes, : self.dim]
        geometry, is_rigid = self.geometry(u, u), self.can_touch & self.is_rigid
        has_slope = geometry.normal.any(axis=2)
        if not all(np.isfinite(obstacle.shift()).all() for obstacle in self.obstacles.values()):
            raise InputError("shift= of Contact is not finite")
        self.require(~np.isnan(geometry.gap).any(axis=1), "the distance of Contact is no number")
        somewhere = np.array(reduce(self.space.comm, *has_slope.any(axis=0))) > 0
        complaint = "the distance of Contact has no gradient"
        self.require(
            (has_slope | somewhere & (geometry.gap > 0) | ~is_rigid).all(axis=1), complaint
        )
        is_held = np.linalg.norm(geometry.normal * ~self.fixed[:, None], axis=2) <= LEAST_FREEDOM
        is_inside = geometry.gap < -self.rounding - ROUNDING * abs(u).max(axis=1, keepdims=True)
        complaint = "the Dirichlet data force the body into the obstacle of Contact"
        self.require(~(is_rigid & is_held & is_inside).any(axis=1), complaint)


@contextmanager
def _within_step(steps: Steps, fraction: float) -> Iterator[None]:
    t, dt = steps.present
    steps.move_to(max(t - (1 - fraction) * dt, steps.times[0]), dt)
    try:
        yield
    finally:
        steps.move_to(t, dt)


def _near(obstacle: Obstacle, steps: Steps, fraction: float, points: np.ndarray) -> tuple:
    with _within_step(steps, fraction):
        return obstacle.near(points)
