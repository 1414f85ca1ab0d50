"""F as a function of the nodal unknowns alone: its minimum over the pointwise ones.

That has a Lipschitz derivative, which is f′ at the minimiser.
"""

from dataclasses import replace
from operator import mul
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from app.assembly.space import NodalSpace
from app.discrete.borrowing import borrowed
from app.discrete.problem import DiscreteProblem
from app.linear.matrix import BlockMatrix
from app.linear.parallel import reduce
from app.newton.thresholds import DIGITS
from app.pointwise.group import Group
from app.pointwise.grouping import common_rule, coupled, holds, names_of
from app.pointwise.multipliers import Multipliers
from app.pointwise.penalties import choose_first_penalties
from app.pointwise.splitting import Splitting, released, shake
from forms import Problem
from forms.calculus import Derivatives, differentiate
from forms.subjects import subjects_of
from forms.unknowns import unknowns_of
from meshes.data import terminals

_OVERWHELMING = 1e100  # a penalty beside which f does not count


def discretised(problem: Problem, space: NodalSpace) -> DiscreteProblem:
    """Collective."""
    unknowns = unknowns_of(problem.u)
    is_split = any(subject.is_split_off for subject in subjects_of(problem.g, unknowns))
    is_nodal = all(unknown.is_nodal for unknown in unknowns) and not is_split
    return (DiscreteProblem if is_nodal else ReducedProblem)(problem, space)


def multipliers_of(problem: DiscreteProblem) -> Multipliers | None:
    """If it has terms that are split off."""
    if isinstance(problem, ReducedProblem) and problem.splittings:
        return problem.multipliers
    return None


def own_groups(problem: DiscreteProblem) -> list[Group]:
    """Those of its pointwise unknowns."""
    return problem.groups if isinstance(problem, ReducedProblem) else []


def failed_searches(problem: DiscreteProblem) -> str:
    """A sentence on each group that f's last evaluation has left without a value. Collective."""
    return "".join(
        f"At some points no minimiser over {names_of(group.stack.unknowns)} was found: f may fall "
        "without bound in it or have no derivative, or its bounds and balls may leave it no value. "
        for group in own_groups(problem)
        if reduce(problem.comm, not np.isfinite(group.values).all())[0]
    )


def pointwise_shapes(problem: DiscreteProblem) -> list[tuple[int, int]]:
    """Each group's points in a cell, and its components."""
    groups = problem.all_groups if isinstance(problem, ReducedProblem) else []
    return [(group.space.cell_nodes.shape[1], group.space.block_size) for group in groups]


class ReducedProblem(DiscreteProblem):
    has_excerpts = False

    def _set_up(self) -> None:
        f, subjects = self.problem.f, subjects_of(self.problem.g, self.unknowns)
        self.groups = []  # of the problem's own unknowns
        for own in coupled(f, [unknown for unknown in self.unknowns if not unknown.is_nodal]):
            theirs = [subject for subject in subjects if subject.unknown in own]
            rule = common_rule(f, own, self.space.degree)
            self.groups.append(Group(own, theirs, rule, self.space, self.unknowns))
        self.splittings = [
            Splitting(subject, self.stack, self.unknowns)
            for subject in subjects
            if subject.is_split_off
        ]
        self.all_groups = [*self.groups, *(splitting.group for splitting in self.splittings)]
        self._varying = [w for g in self.all_groups for w in (g.stack.function, g.compliance)]
        self._varying += [splitting.multiplier for splitting in self.splittings]
        self._varying += [splitting.penalty for splitting in self.splittings]
        self._loaded: np.ndarray | None = None
        self.multipliers = Multipliers(self.splittings, self._forget)
        super()._set_up()
        self._measure_stiffness()
        if self.splittings:  # which may be all that holds an unknown
            self._choose_units()
        self.multipliers.keep()

    @property
    def memory(self) -> list[fem.Function]:
        own = [g.start for g in self.groups] + [s.multiplier for s in self.splittings]
        return own + super().memory

    def read_guess(self) -> None:
        super().read_guess()
        for group in self.groups:
            group.read_guess()
        self._forget()

    def write(self, x: np.ndarray) -> None:
        super().write(x)
        for group in self.groups:
            group.stack.show()

    def keep(self, x: np.ndarray) -> None:
        self._load(x)
        for group in self.groups:
            group.start.x.array[:] = group.stack.function.x.array
        self.multipliers.keep()
        super().keep(x)

    def restore(self, goes_on: bool) -> None:
        self.multipliers.restore(goes_on)
        super().restore(goes_on)

    def reported_value(self, x: np.ndarray, value: float) -> float:
        """It is found anew, since subtracting a large penalty would leave no digits."""
        if not self.splittings:
            return value
        self._load(x)  # what follows keeps its z
        changes = sum(splitting.misfit().change for splitting in self.splittings)
        with released(self.splittings):
            return self.value(x) + changes

    def forces_of_body(self, x: np.ndarray) -> np.ndarray:
        """A term of a derivative is a part of the stress, while any other acts like an obstacle."""
        self._load(x)  # what follows keeps its z
        with released([s for s in self.splittings if not s.has_derivatives]):
            return super().forces_of_body(x)

    def errors_of_multipliers(self, x: np.ndarray) -> list[np.ndarray]:
        if not self.splittings:
            return []
        gradient = self.gradient(x)  # what follows keeps its z
        multipliers = [splitting.multiplier for splitting in self.splittings]
        with borrowed(*multipliers):
            for multiplier in multipliers:
                shake(multiplier, DIGITS)
            return [self.gradient(x) - gradient]

    def forces(self, x: np.ndarray, total: np.ndarray | None = None) -> np.ndarray:
        forces = super().forces(x, total)
        if total is not None:
            total += sum(group.g.value(group.values) for group in self.all_groups)
        return forces

    def _load(self, x: np.ndarray) -> None:
        super()._load(x)
        is_known = self._loaded is not None and np.array_equal(x, self._loaded)
        if reduce(self.comm, not is_known)[0]:
            for group in self.all_groups:
                group.minimise()
            self._loaded = x.copy()

    def _forget(self) -> None:
        self._loaded = None

    def _amend(self, hessian: BlockMatrix) -> None:
        for group in self.all_groups:
            group.add_to(hessian)
        super()._amend(hessian)

    def _read_terms(self) -> bool:
        self._forget()
        return any([super()._read_terms(), *(group.read_terms() for group in self.all_groups)])

    def _smooth_terms(self) -> list[ufl.Form]:
        others = [form for group in self.all_groups for form in group.terms.smooth_forms]
        return super()._smooth_terms() + others

    def _forms(self) -> Derivatives:
        integrals = []
        for integral in self.problem.f.integrals():
            rules = [group.rule for group in self.groups if holds(integral, group.stack.unknowns)]
            integrals.append(integral.reconstruct(metadata=rules[0]) if rules else integral)
        self.f = self._lowered(ufl.Form(integrals))
        others = [*self._smooth_terms(), *(splitting.form for splitting in self.splittings)]
        forms = differentiate(self.f, self.u, self.problem.hessian, map(self._lowered, others))
        for group in self.all_groups:
            p, everywhere = group.stack.function, forms.value.integrals()
            own = [i for i in everywhere if p in terminals(i.integrand(), fem.Function)]
            forms = replace(forms, hessian=forms.hessian + group.compile(own, self.u))
        return forms

    def _lowered(self, form: ufl.Form) -> ufl.Form:
        for stack in (self.stack, *(group.stack for group in self.groups)):
            form = stack.lowered(form)
        return form

    def _diagonal(self) -> np.ndarray:
        """With the pointwise unknowns held at their guess."""
        for group in self.all_groups:
            group.stack.function.x.array[:], group.compliance.x.array[:] = group.start.x.array, 0
        return super()._diagonal()

    def _follow(self, changed: list[Any]) -> None:
        super()._follow(changed)
        if self.splittings and not self._data_of_hessian().isdisjoint(changed):
            self._measure_stiffness()

    def _measure_stiffness(self) -> None:
        """Of f and of the terms that are split off. The unknowns keep their values."""
        with borrowed(self.u, *(group.stack.function for group in self.all_groups)):
            self._measure_at_guess()

    def _measure_at_guess(self) -> None:
        count, diagonals = len(self.splittings), []
        for penalties in _OVERWHELMING * np.eye(count + 1, count):  # one by one, and then none
            self.multipliers.penalties = penalties.tolist()
            diagonals.append(self._diagonal())
        self.frozen_diagonal = of_f = diagonals.pop()
        if self.splittings:
            of_terms = [(diagonal - of_f) / _OVERWHELMING for diagonal in diagonals]
            choose_first_penalties(self.comm, self.splittings, of_f, of_terms, self._total_load())
            self.multipliers.penalties = first = [term.first_penalty for term in self.splittings]
            self.frozen_diagonal = of_f + sum(map(mul, first, of_terms))

    def _total_load(self) -> float:
        """At the present values of all unknowns."""
        forces = self._rest.vector(plus=self._loads.vector)
        return reduce(self.comm, abs(np.nan_to_num(forces, posinf=0, neginf=0)).sum())[0]
