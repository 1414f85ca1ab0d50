"""F in the coordinates v of the contact nodes' frames, with the contacts linearised."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from app.contact.bodies import loose_motions
from app.contact.contacts import Contacts
from app.contact.frames import Frames
from app.contact.friction import Friction
from app.contact.springs import Springs
from app.discrete.problem import DiscreteProblem
from app.discrete.riesz import Riesz
from app.energy.operators import Operators
from app.energy.point import NodalPoint
from app.energy.subproblem import Subproblems
from app.linear.matrix import BlockMatrix
from app.linear.parallel import reduce
from app.multigrid.basis import Basis
from app.tnnmg.nonsmooth import Nonsmooth


class FramedTerms:
    """g with the contacts' bounds and norms, and the Dirichlet values."""

    def __init__(
        self, problem: DiscreteProblem, frames: Frames, friction: Friction, v: np.ndarray
    ) -> None:
        """v has the contact nodes' Dirichlet values. Collective."""
        assert problem.contacts is not None
        self._plain, self._frames, self._held = problem.terms, frames, v
        nodes, dim, plain = problem.contacts.nodes, problem.contacts.dim, problem.terms.sum
        self._part = np.s_[nodes, :dim]
        lower, fixed = plain.lower.copy(), plain.fixed.copy()
        lower[self._part], fixed[self._part] = frames.lower, frames.is_fixed
        slots = np.flatnonzero(reduce(problem.comm, *friction.coefficient.any(axis=0)))
        weight, at = (
            np.zeros((len(lower), len(slots))),
            np.zeros((len(lower), len(slots), len(lower.T))),
        )
        weight[nodes], at[nodes, :, :dim] = friction.bound[:, slots], friction.at[:, slots]
        columns = np.arange(lower.shape[1])
        self.sum = replace(
            plain,
            lower=lower,
            fixed=fixed,
            group_weight=np.hstack([plain.group_weight, weight]),
            group_at=np.hstack([plain.group_at, at]),
            members=np.vstack([plain.members, (columns < dim) & (columns != slots[:, None])]),
        )

    def project(self, v: np.ndarray) -> np.ndarray:
        own = np.where(self._frames.is_fixed, self._held, v[self._part].clip(self._frames.lower))
        self._plain.project(v)[self._part] = own
        return v


class FramedProblem:
    """What a `NodalPoint` asks of a `DiscreteProblem`. All methods are collective."""

    terms: FramedTerms
    springs: Springs
    loose: csr_array  # see `loose_motions`

    def __init__(self, plain: DiscreteProblem, basis: Basis) -> None:
        self._plain, self._basis = plain, basis

    def __getattr__(self, name: str) -> Any:
        """Facts that no frame changes."""
        kinds = "is_quadratic", "is_polynomial", "may_have_valleys"
        if name in ("comm", "space", "stack", "frozen_diagonal", *kinds):
            return getattr(self._plain, name)
        raise AttributeError(name)

    def value_and_gradient(self, v: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._plain.value_and_gradient(self._basis.outward(v))
        return value + self._in_springs(v), self._where_free(gradient, v)

    def value_and_forces(self, v: np.ndarray) -> tuple[float, np.ndarray]:
        value, forces = self._plain.value_and_forces(self._basis.outward(v))
        return value + self._in_springs(v), self._in_frames(forces, v)

    def gradient(self, v: np.ndarray) -> np.ndarray:
        return self._where_free(self._plain.gradient(self._basis.outward(v)), v)

    def reported_value(self, v: np.ndarray, value: float) -> float:
        in_springs = self._in_springs(v)
        return self._plain.reported_value(self._basis.outward(v), value - in_springs) + in_springs

    def errors_of_multipliers(self, v: np.ndarray) -> list[np.ndarray]:
        errors = self._plain.errors_of_multipliers(self._basis.outward(v))
        return [self._basis.forces_inward(error) for error in errors]

    def centred(self, v: np.ndarray) -> np.ndarray:
        return self._basis.inward(self._plain.centred(self._basis.outward(v)))

    def rigid_motions(self) -> list[np.ndarray]:
        shape, units = self.terms.sum.fixed.shape, np.eye(self.loose.shape[1])
        return [self._basis.inward((self.loose @ unit).reshape(shape)) for unit in units]

    def _where_free(self, plain_gradient: np.ndarray, v: np.ndarray) -> np.ndarray:
        gradient = self._in_frames(plain_gradient, v)
        gradient[self.terms.sum.fixed] = 0
        return gradient

    def _in_springs(self, v: np.ndarray) -> float:
        return reduce(self.comm, self.springs.energy(v[self._basis.nodes]))[0]

    def _in_frames(self, forces: np.ndarray, v: np.ndarray) -> np.ndarray:
        nodes, forces = self._basis.nodes, self._basis.forces_inward(forces)
        forces[nodes] += self.springs.forces(v[nodes])
        return forces


class FramedRiesz:
    """Norms are those of the displacement."""

    def __init__(self, plain: Riesz, basis: Basis) -> None:
        self._plain, self._basis = plain, basis
        self.diagonal, self.trace = plain.diagonal, plain.trace

    def __matmul__(self, v: np.ndarray) -> np.ndarray:
        return self._basis.forces_inward(self._plain @ self._basis.outward(v))

    def square(self, v: np.ndarray) -> float:
        return self._plain.square(self._basis.outward(v))

    def squares(self, v: np.ndarray) -> list[float]:
        return self._plain.squares(self._basis.outward(v))

    def norm(self, v: np.ndarray) -> float:
        return self._plain.norm(self._basis.outward(v))

    def dual_norm(self, functional: np.ndarray) -> float:
        return self._plain.dual_norm(self._basis.forces_outward(functional))


class FramedOperators(Operators):
    """The plain operators assemble H + ωR, and these transform it. All methods are collective."""

    def __init__(self, plain: Operators, contacts: Contacts) -> None:
        super().__init__(plain.problem, plain.groundwork, plain.sweeps)
        self.plain, self.contacts, self.patience = plain, contacts, plain.patience
        self._basis = self.basis = Basis(plain._matrix, contacts.nodes, *contacts.partners())
        self._hierarchy = self.basis.rebased(plain.groundwork.hierarchy)
        self.own = FramedProblem(plain.problem, self.basis)
        self.problem = cast(DiscreteProblem, self.own)
        self.riesz = cast(Riesz, FramedRiesz(plain.riesz, self.basis))
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # v and its displacement
        self._loose_for: int | None = None
        self._plain_islands: np.ndarray | None = None

    @staticmethod
    def of(plain: Operators) -> "FramedOperators":
        assert plain.problem.contacts is not None
        plain.framed = plain.framed or FramedOperators(plain, plain.problem.contacts)
        return cast(FramedOperators, plain.framed)

    def pose(self, terms: FramedTerms, springs: Springs) -> None:
        """Earlier points are no longer valid."""
        self.own.terms, self.own.springs, self._last = terms, springs, None
        self.g = Nonsmooth(terms.sum, self.comm)
        self.subproblems = Subproblems(self.g, self.riesz.square)

    def find_loose_motions(self) -> None:
        """It sets `own.loose` and, if there are any, the contact nodes' stiffness."""
        problem, nodes, dim = self.plain.problem, self.contacts.nodes, self.contacts.dim

        def at_rest() -> BlockMatrix:
            H = self.plain.matrix(np.zeros(problem.initial_guess.shape), 0.0)
            self.stiffness_at_rest = abs(H.diagonal()[nodes, :dim]).mean(axis=1)
            return H

        if self._loose_for is None or (
            self.own.loose.shape[1] and self._loose_for != problem.hessian_version
        ):
            parts = self.contacts.bodies, problem.terms.sum.fixed, at_rest
            self.own.loose = loose_motions(problem.space, *parts)
        self._loose_for = problem.hessian_version

    @cached_property
    def volumes(self) -> np.ndarray:
        return self.plain.problem.volumes()

    def unframed(self, point: NodalPoint) -> NodalPoint:
        return NodalPoint(self.plain, self.plain.problem.terms.project(self.basis.outward(point.x)))

    def stiffness(self, x: np.ndarray) -> tuple[float, float]:
        return self.plain.stiffness(self._displacement(x))

    def nodal_stiffness(self, x: np.ndarray) -> np.ndarray:
        """A frame mixes the components of its node, so each gets the largest."""
        ratios = self.plain.nodal_stiffness(self._displacement(x)).copy()
        part = np.s_[self.contacts.nodes, : self.contacts.dim]
        ratios[part] = ratios[part].max(axis=1, keepdims=True)
        return ratios

    def matrix(self, x: np.ndarray, omega: float) -> BlockMatrix:
        self.plain.matrix(self._displacement(x), omega)
        self.basis.update(self.own.springs.stiffness)
        if (move := self.plain.islands) is not self._plain_islands:
            self._plain_islands = move
            self.islands = None if move is None else self.basis.inward(move)
        return self.basis.matrix

    def is_model_exact(self) -> bool:
        return self.plain.is_model_exact()

    def destroy(self) -> None:
        for owned in (self.cycle, self._hierarchy, self.basis):
            if owned is not None:
                owned.destroy()

    def _displacement(self, v: np.ndarray) -> np.ndarray:
        """The same array for the same v, by which H knows that it is up to date."""
        if self._last is None or self._last[0] is not v:
            self._last = v, self.basis.outward(v)
        return self._last[1]
