"""Linearises the contacts at one displacement after another, and records their forces."""

from contextlib import suppress
from math import isfinite
from typing import cast

from mpi4py import MPI

import numpy as np

from app.contact.bodies import mean_moves
from app.contact.contacts import FORCE, FRICTION, GAP, OPEN, SLIP, STATE, STICK, Geometry
from app.contact.frames import frames_of
from app.contact.friction import Friction
from app.contact.holding import Holding
from app.contact.leash import Leash
from app.contact.normal_forces import NormalForces
from app.contact.obstacle import Obstacle
from app.contact.springs import Springs
from app.energy.framed import FramedOperators, FramedTerms
from app.energy.point import NodalPoint
from app.energy.rounding import largest
from app.linear.parallel import dot, reduce
from app.newton.functional import NotFinite
from app.newton.thresholds import EPSILON, LAST_DIGITS

NEAR = 0.01  # of a facet's width; a pressed node that is further off was held by a false plane
SHAKE = 1e-9  # of the same; over so short a way, only rounding bends a distance
PIN = 0.3  # of a node's stiffness


class Linearisation:
    """It serves one solve, which starts at u. All methods are collective."""

    def __init__(self, operators: FramedOperators, u: np.ndarray) -> None:
        self._operators, self._basis = operators, operators.basis
        self._contacts = contacts = operators.contacts
        self._plain, self._part = operators.plain.problem, np.s_[contacts.nodes, : contacts.dim]
        operators.find_loose_motions()
        self._anchors = contacts.anchors(self._basis.opposite)
        self._holding: Holding | None = None
        self._leash: Leash | None = None
        if (loose := operators.own.loose).shape[1]:
            geometry, diagonal = self._geometry_at(u), operators.riesz.diagonal[contacts.nodes, 0]
            holding = Holding(contacts, geometry, loose, self._basis.opposite)
            (noise,) = reduce(operators.comm, contacts.rounding * operators.stiffness_at_rest.sum())
            if holding and not holding.is_loaded(self._plain.forces(np.zeros(u.shape)), noise):
                self._holding = holding
            self._leash = Leash(contacts, operators.stiffness_at_rest / diagonal, geometry.gap)
        self._start, self._geometry = u, cast(Geometry, None)
        forces = contacts.record[contacts.nodes, :, FORCE].clip(0) * contacts.area
        self.forces = NormalForces(operators.comm, forces, contacts.area, mixes=contacts.rubs)
        self._is_pressed = forces > 0
        self._is_stuck = self._is_pressed & (contacts.record[contacts.nodes, :, STATE] == STICK)
        self.is_moving = False  # whether the next linearisation is likely to differ

    @property
    def is_leashed(self) -> bool:
        return self._leash is not None

    def at(self, u: np.ndarray) -> np.ndarray:
        """Pose the problem around a displacement that has its Dirichlet values. Returns its v."""
        contacts, operators = self._contacts, self._operators
        if self._holding:
            back = self._holding.take_back(u - self._plain.initial_guess, operators.volumes)
            u = self._plain.terms.project(u + back)
        geometry = self._geometry_at(u)
        if self._geometry is not None:
            self._steady(geometry, self._geometry.level, u)
        self._geometry = geometry
        self._frames = frames = frames_of(contacts, geometry, self._is_pressed)
        self._basis.choose(frames.rows, frames.columns, frames.is_relative)
        v = self._basis.inward(u)
        own, forces = v[self._part], self.forces.assumed
        self._friction = Friction.of(contacts, frames, geometry, self._anchors, forces, own)
        terms = FramedTerms(self._plain, frames, self._friction, own)
        operators.pose(terms, self._springs(v[contacts.nodes]))
        (is_curved,) = reduce(operators.comm, geometry.curvature.any())
        self.is_moving = bool(is_curved or contacts.rubs or self._leash)
        return v

    def settled(self, v: np.ndarray, however_far: bool = False) -> np.ndarray:
        """Put the nodes that were pressed or stuck where they would be so now, in place."""
        frames, own = self._frames, v[self._part]
        reach = np.inf if however_far else NEAR * self._contacts.width[:, None]
        follows = frames.by_slot(self._is_pressed) & (own - frames.lower <= reach)
        own = np.where(follows, frames.lower, own)
        sticks = follows & frames.by_slot(self._is_stuck) & (self._friction.bound > 0)
        for slot, where in enumerate(sticks.T):
            own = np.where(where[:, None] & frames.is_tangent, self._friction.at[:, slot], own)
        v[self._part] = own
        return self._operators.own.terms.project(v)

    def tie(self, v: np.ndarray) -> np.ndarray:
        """Tie any loose bodies to where this round begins. Returns v."""
        if self._leash is not None:
            self._operators.own.springs.tie(v[self._contacts.nodes], self._leash.stiffness)
        return v

    def carried(self, last: np.ndarray) -> np.ndarray:
        """An earlier displacement that has gone along with its supports. A body that is tied to
        where it was would be torn between the two."""
        if self._leash is None:
            return last
        parts = self._contacts.bodies, self._plain.terms.sum.fixed, self._start - last
        return last + mean_moves(self._operators.comm, *parts)

    def has_run_away(self, u: np.ndarray) -> bool:
        return (
            self._leash is not None and largest(self._plain, u - self._start) > self._leash.farthest
        )

    def learn(self, start: NodalPoint, point: NodalPoint, tol: float) -> None:
        """Record the forces at a round's end, for the next linearisation and for the output."""
        contacts, frames, friction = self._contacts, self._frames, self._friction
        v, count = point.x[self._part], len(contacts.sites)

        def by_contact(values: np.ndarray) -> np.ndarray:
            result = np.zeros((len(v), count + 1, *values.shape[2:]), values.dtype)
            result[np.arange(len(v))[:, None], frames.contact] = values
            return result[:, :count]

        def forces_for(gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            forces = by_contact(friction.forces(frames, v, gradient[self._part]))
            return forces, np.vecdot(forces, self._geometry.normal).clip(0)

        forces, pushes = forces_for(point.gradient)
        self._is_pressed, self._is_stuck = pushes > 0, by_contact(friction.is_stuck(v))
        expected = self._expected_gradient(start, point)
        self.forces.follow(pushes if expected is None else forces_for(expected)[1])
        self._learn_from_springs(start, point)

        (size,) = reduce(contacts.space.comm, abs(v).max(initial=0), op=MPI.MAX)
        is_touching = by_contact(v - frames.lower <= tol * size / 10)
        has_slid = by_contact(np.linalg.norm(friction.slips(v), axis=2) > tol * size / 10)
        record, area = contacts.record[contacts.nodes], contacts.area.clip(1e-300)
        record[..., FORCE] = pushes / area
        rubs = forces - pushes[..., None] * self._geometry.normal
        record[..., FRICTION] = rubs / area[..., None]
        sticks = by_contact(friction.coefficient > 0) & ~has_slid
        record[..., STATE] = np.where(is_touching, np.where(sticks, STICK, SLIP), OPEN)
        contacts.record[contacts.nodes] = record

    def is_noise(self, point: NodalPoint, tol: float = 0.0) -> bool:
        """Whether its stationarity may come of rounding: that of u, of the nodes' places for their
        distance, or of the identity that a large strain adds to ∇u. That of a stiff part is no
        excuse for a force that moves a soft one by more than tol."""
        contacts = self._contacts
        places = contacts.points * (contacts.can_touch & contacts.is_rigid).any(axis=1)[:, None]
        diagonal = self._operators.riesz.diagonal[contacts.nodes]
        (square,) = reduce(contacts.space.comm, diagonal[:, 0] @ np.vecdot(places, places))
        volume = 0.0 if self._plain.is_quadratic else self._operators.volumes.sum()
        square += reduce(contacts.space.comm, contacts.dim * volume)[0]
        resolution = LAST_DIGITS * (point.resolution + EPSILON * square**0.5)
        with suppress(NotFinite):  # which Newton's method reports
            return (
                isfinite(point.energy)
                and point.stationarity <= resolution * point.stiffness
                and point.displacement(point) <= max(resolution, tol * point.size)
            )
        return False

    def conclude(self, u: np.ndarray) -> list[float]:
        """Record the gaps at the last displacement. Returns how deep any node is inside, and by how
        many facets any has slid on another body."""
        contacts, gap = self._contacts, self._geometry_at(u).gap
        record = contacts.record[contacts.nodes, :, GAP]
        contacts.record[contacts.nodes, :, GAP] = np.where(contacts.can_touch, gap, record)
        relative, slide = u[self._part] - self._basis.opposite(u)[:, : contacts.dim], 0.0
        is_pressed = np.array(reduce(contacts.space.comm, *self._is_pressed.any(axis=0))) > 0
        for c, mortar in contacts.mortars.items():
            k = contacts.nodes.searchsorted(mortar.nodes)
            along = relative[k] - (gap[k, c] - mortar.gap)[:, None] * mortar.normal
            is_near = self._is_pressed[k, c] | (mortar.gap < mortar.width) & is_pressed[c]
            slides = np.linalg.norm(along, axis=1) / mortar.width
            slide = max(slide, slides.max(initial=0, where=is_near))
        for c, obstacle in contacts.obstacles.items():
            if len(k := np.flatnonzero(gap[:, c] < -contacts.rounding)):
                gap[k, c] += self._rounding(obstacle, k, u)
        return reduce(contacts.space.comm, -gap.min(initial=0), slide, op=MPI.MAX)

    def _expected_gradient(self, start: NodalPoint, point: NodalPoint) -> np.ndarray | None:
        """By the model of a round's one step, if that is nearer to a balance. In f′ itself the
        square of the step shows as a pressure, which a nearly incompressible body makes huge."""
        cycle, g = self._operators.cycle, self._operators.g
        if self._plain.is_quadratic or not self.is_moving or cycle is None:
            return None
        expected = start.gradient + cycle.matrix @ (point.x - start.x)
        residuals = g.residual(point.x, expected), point.residual()
        of_model, of_f = reduce(g.comm, *(dot(residual, residual) for residual in residuals))
        return expected if of_model < of_f else None

    def _learn_from_springs(self, start: NodalPoint, point: NodalPoint) -> None:
        operators, nodes, dim = self._operators, self._contacts.nodes, self._contacts.dim
        if self._holding:
            residual = self._basis.forces_outward(operators.g.residual(point.x, point.gradient))
            self._holding.learn(operators.own.springs.forces(point.x[nodes])[:, :dim], residual)
        if self._leash is not None:
            origin, tension = operators.own.springs.origin, np.zeros(point.x.shape)
            tension[self._part] = self._leash.stiffness * (point.x[nodes] - origin)[:, :dim]
            self._leash.learn(operators.riesz.dual_norm(tension), start.stationarity)

    def _geometry_at(self, u: np.ndarray) -> Geometry:
        own, opposite = u[self._part], self._basis.opposite(u)[:, : self._contacts.dim]
        return self._contacts.geometry(own, own - opposite)

    def _steady(self, geometry: Geometry, last_level: np.ndarray, u: np.ndarray) -> None:
        """Keep the levels that only rounding has changed, or the rounds would never rest."""
        contacts, change = self._contacts, abs(geometry.level - last_level)
        for c, obstacle in contacts.obstacles.items():
            k = np.flatnonzero((change[:, c] > 0) & (change[:, c] < SHAKE * contacts.width))
            if len(k):
                k = k[change[k, c] <= self._rounding(obstacle, k, u)]
                geometry.level[k, c] = last_level[k, c]

    def _rounding(self, obstacle: Obstacle, k: np.ndarray, u: np.ndarray) -> np.ndarray:
        points = self._contacts.points[k] + u[self._part][k]
        return obstacle.rounding(points, SHAKE * self._contacts.width[k])

    def _springs(self, v: np.ndarray) -> Springs:
        springs = Springs(v)
        bend = np.einsum("nc,ncij->nij", self.forces.assumed, self._geometry.curvature)
        # A convex obstacle's curvature would throw a loose body off.
        springs.add_curvature(self._frames, bend, may_soften=self._leash is None)
        if self._holding:
            stiffness = PIN * self._operators.stiffness_at_rest
            springs.add(*self._holding.springs(self._frames, stiffness))
        return springs
