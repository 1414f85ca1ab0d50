"""What a term acts on: components of one unknown, or an expression of the nodal ones."""

from dataclasses import dataclass
from typing import Any

import ufl.classes as uc
from dolfinx import fem
from ufl.algorithms import expand_derivatives, expand_indices, extract_type

from forms.exactness import degree_in
from forms.term import Term
from forms.terms import Ball
from forms.unknowns import Unknown
from meshes.data import check_data, terminals
from meshes.runtime.errors import InputError
from meshes.values import entries, has_point_values


@dataclass(frozen=True, eq=False)
class Subject:
    term: Term
    label: str  # of the term, unlike the others'
    expression: Any
    unknown: Unknown | None = None  # if the expression only picks among its components
    picked: tuple[int, ...] = ()

    @property
    def is_split_off(self) -> bool:
        """Whether the term needs a multiplier. The nodal solver knows no Ball."""
        return self.unknown is None or (self.unknown.is_nodal and isinstance(self.term, Ball))


def subjects_of(terms: list[Term], unknowns: list[Unknown]) -> list[Subject]:
    """They are checked."""
    kinds, subjects = [type(term).__name__ for term in terms], []
    for k, (term, kind) in enumerate(zip(terms, kinds, strict=True)):
        label = kind if kinds.count(kind) == 1 else f"{kind} {kinds[: k + 1].count(kind)}"
        of = _expression(term, unknowns)
        subject = Subject(term, label, of, *_picked(of, unknowns))
        term.components_among(len(entries(of)))
        is_on_cells = term.on is None or term.on.integral_type() == "cell"
        if not is_on_cells and (subject.is_split_off or not subject.unknown.is_nodal):  # type: ignore[union-attr]
            raise InputError(
                f"{kind} cannot act on a boundary: only terms of a nodal unknown's own components "
                "can, and no Ball"
            )
        if subject.unknown is None:
            _check_linear(subject, unknowns)
        subjects.append(subject)
    return subjects


def _expression(term: Term, unknowns: list[Unknown]) -> Any:
    of, what = term.of, f"of= of {type(term).__name__}"
    if of is None:
        return unknowns[0].expression
    if not isinstance(of, uc.Expr) or not has_point_values(of):
        raise InputError(
            f"{what} takes an unknown, or a UFL expression such as grad(u) or as_vector([u, v]), "
            f"not this {type(of).__name__}"
        )
    for unknown in unknowns if isinstance(of, fem.Function) else ():
        is_part = of.function_space.component() == unknown.space.component()
        if is_part and of.x._cpp_object is unknown.function.x._cpp_object:  # it is w.sub(i)
            return unknown.expression
    check_data(of, unknowns[0].space.mesh, what)
    return of


def _picked(of: Any, unknowns: list[Unknown]) -> tuple[Unknown | None, tuple[int, ...]]:
    for unknown in unknowns:
        if of is unknown.expression:
            return unknown, tuple(range(unknown.size))
    if extract_type(of, uc.Derivative):
        return None, ()
    wanted = _scalars(of)
    for unknown in unknowns:
        own = _scalars(unknown.expression)
        if set(wanted) <= set(own) and len(set(wanted)) == len(wanted):
            return unknown, tuple(map(own.index, wanted))
    return None, ()


def _scalars(expression: Any) -> list[Any]:
    return [expand_indices(expand_derivatives(entry)) for entry in entries(expression)]


def _check_linear(subject: Subject, unknowns: list[Unknown]) -> None:
    what, held = (
        f"of= of {type(subject.term).__name__}",
        terminals(subject.expression, fem.Function),
    )
    if any(unknown.function in held for unknown in unknowns if not unknown.is_nodal):
        raise InputError(
            f"{what} is an expression of a pointwise unknown; it may be that unknown or some of "
            "its components, and at= shifts the kink"
        )
    functions = [unknown.function for unknown in unknowns]
    degree = degree_in([expand_derivatives(subject.expression)], functions)
    if degree == 0:
        raise InputError(
            f"{what} holds no unknown. List each in Problem((u, p), …); for a part of one, write "
            "u[i] or use ufl.split"
        )
    if degree > 1:
        raise InputError(f"{what} is not linear in the unknowns, as grad(u) or u - v would be")
