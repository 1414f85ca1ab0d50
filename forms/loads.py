"""Finds the terms of f that are linear in u or free of it, and need be assembled only once."""

from collections.abc import Collection, Iterator
from typing import Any

import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.corealg.traversal import traverse_unique_terminals


def split_off_loads(
    f: ufl.Form, u: ufl.Coefficient, varying: Collection[Any] = ()
) -> tuple[ufl.Form, ufl.Form]:
    """The rest of f, and its loads, which hold no Function that is `varying` with u. A uniform
    load on cells costs nothing, so it stays."""
    rest, loads = [], []
    for integral in f.integrals():
        terms = list(summands(integral.integrand()))
        is_on_cells = integral.integral_type() == "cell"
        linear = [t for t in terms if (not is_on_cells or has_data(t, u)) and _is_linear(t, u)]
        linear = [t for t in linear if set(varying).isdisjoint(traverse_unique_terminals(t))]
        others = [t for t in terms if not any(t is load for load in linear)]
        loads += [integral.reconstruct(term) for term in linear]
        rest += [integral.reconstruct(term) for term in others] if linear else [integral]
    return ufl.Form(rest), ufl.Form(loads)


def summands(expression: Any) -> Iterator[Any]:
    if isinstance(expression, ufl.classes.Sum):
        for operand in expression.ufl_operands:
            yield from summands(operand)
    else:
        yield expression


def has_data(term: Any, u: ufl.Coefficient) -> bool:
    kinds = ufl.SpatialCoordinate, ufl.Coefficient
    return any(isinstance(t, kinds) and t is not u for t in traverse_unique_terminals(term))


def _is_linear(term: Any, u: ufl.Coefficient) -> bool:
    v = ufl.TestFunction(u.ufl_function_space())
    try:
        check_integrand_arity(ufl.replace(apply_algebra_lowering(term), {u: v}), (v,))
    except ArityMismatch:
        return False
    return True
