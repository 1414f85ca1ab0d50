"""Checks the Functions, Constants and geometry in a UFL expression, before any code reads them."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.corealg.traversal import traverse_unique_terminals

from meshes.runtime.errors import InputError


def terminals(subject: Any, kind: Any) -> list[Any]:
    """Those of one kind, in an expression or a form."""
    is_form = isinstance(subject, ufl.Form)
    parts = [integral.integrand() for integral in subject.integrals()] if is_form else [subject]
    return [t for part in parts for t in traverse_unique_terminals(part) if isinstance(t, kind)]


def check_data(subject: Any, mesh: Mesh, what: str) -> None:
    """Kernels take real numbers in the layout of this mesh, and cannot tell any others."""
    for t in terminals(subject, ufl.classes.Terminal):
        if isinstance(t, ufl.Coefficient | ufl.Constant):
            _check_values(t, mesh, what)
        elif isinstance(t, ufl.classes.ComplexValue):
            raise InputError(f"{what} holds the complex number {t}, but must be real")
        elif isinstance(t, ufl.classes.GeometricQuantity) and (
            ufl.domain.extract_unique_domain(t) != mesh.ufl_domain()
        ):
            raise InputError(
                f"{what} uses the {type(t).__name__} of another mesh than u; "
                "make it from u.function_space.mesh"
            )


def _check_values(data: Any, mesh: Mesh, what: str) -> None:
    kind = "Function" if isinstance(data, ufl.Coefficient) else "Constant"
    if not isinstance(data, fem.Function | fem.Constant):
        raise InputError(f"{what} uses a UFL symbol that has no values; use a dolfinx.fem.{kind}")
    if np.issubdtype(data.dtype, np.complexfloating):
        raise InputError(f"{what} uses a complex {kind}; put its real part into one of float64")
    if isinstance(data, fem.Function):
        if data.function_space.mesh is not mesh:
            raise InputError(
                f"{what} uses a Function that lives on another mesh than u; "
                "interpolate it into a space on u's mesh"
            )
        dofmap = data.function_space.dofmap
        size = (dofmap.index_map.size_local + dofmap.index_map.num_ghosts) * dofmap.index_map_bs
        if data.x.array.size != size:
            raise InputError(f"{what} uses a Function whose vector x does not fit its space")


def own_rule(subject: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The points and weights of the quadrature elements in an expression, if it has any."""
    elements = [w.ufl_element() for w in terminals(subject, ufl.Coefficient)]
    rules = [element.custom_quadrature() for element in elements if element.has_custom_quadrature]
    if any(not are_same_points(points, rules[0][0]) for points, _ in rules):
        raise InputError(
            "Functions in quadrature spaces with different points meet in one integrand; "
            "give them one degree and scheme, or integrals of their own"
        )
    return rules[0] if rules else None


def are_same_points(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and np.allclose(a, b)
