"""Sorts the pointwise unknowns into groups that are minimised over together, each with its rule."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from app.assembly.tables import quadrature
from app.assembly.tangents import Unsupported
from forms.calculus import has_default_rule, with_fixed_rule
from forms.rules import default_degree
from forms.unknowns import Unknown
from meshes.data import are_same_points, own_rule, terminals
from meshes.runtime.errors import InputError


def holds(integral: ufl.Integral, unknowns: list[Unknown]) -> bool:
    functions = terminals(integral.integrand(), fem.Function)
    return any(unknown.function in functions for unknown in unknowns)


def coupled(f: ufl.Form, unknowns: list[Unknown]) -> list[list[Unknown]]:
    """Unknowns that meet in an integral are in one group."""
    groups = [[unknown] for unknown in unknowns]
    for integral in f.integrals():
        if met := [unknown for group in groups if holds(integral, group) for unknown in group]:
            groups = [group for group in groups if group[0] not in met]
            groups.append([unknown for unknown in unknowns if unknown in met])
    for group in groups:
        if len({unknown.element.is_quadrature for unknown in group}) > 1:
            raise InputError(
                f"the pointwise unknowns {names_of(group)} meet in an integral, but some are of "
                "degree 0 and some at quadrature points; give them one kind of element"
            )
    return groups


def common_rule(f: ufl.Form, group: list[Unknown], degree: int) -> dict[str, Any]:
    """That of the integrals which hold the group. Those that name none adopt it."""
    integrals = [integral for integral in f.integrals() if holds(integral, group)]
    rules = [rule for integral in integrals if (rule := own_rule(integral.integrand()))]
    bare = [integral.reconstruct(ufl.as_ufl(1.0)) for integral in integrals]
    rules += [points_of(integral) for integral in bare if not has_default_rule(integral)]
    if not rules:
        usual = max(default_degree(integral, degree) for integral in integrals)
        rules = [points_of(bare[0].reconstruct(metadata={"quadrature_degree": usual}))]
    if not all(are_same_points(points, rules[0][0]) for points, _ in rules):
        raise InputError(
            f"the integrals that hold the pointwise unknown {names_of(group)} have unlike "
            "quadrature rules; give them one degree, which is that of its element if it has one"
        )
    return custom_rule(*rules[0])


def points_of(integral: ufl.Integral) -> tuple[np.ndarray, np.ndarray]:
    """And the weights, of an integral that names its rule."""
    try:
        return quadrature(with_fixed_rule(ufl.Form([integral])).integrals()[0])
    except Unsupported as error:
        raise InputError(
            f"a pointwise unknown or a term of an expression cannot take {error}"
        ) from None


def custom_rule(points: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    if weights.min() <= 0:
        raise InputError(
            "a pointwise unknown or a term of an expression has a quadrature rule with a negative "
            "weight, at whose point the energy has no minimum; take the next higher degree"
        )
    lists = {"quadrature_points": points.tolist(), "quadrature_weights": weights.tolist()}
    return {"quadrature_rule": "custom", "quadrature_degree": 1, **lists}


def names_of(group: list[Unknown]) -> str:
    return " and ".join(unknown.name for unknown in group)
