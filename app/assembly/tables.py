"""Quadrature rules on the reference cell, and the values of basis functions at their points."""

from typing import Any

import basix
import numpy as np
import ufl

from app.assembly.tangents import Unsupported
from meshes.data import are_same_points


def quadrature(integral: ufl.Integral) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights. Those of a boundary integral lie on the cell's first facet."""
    cell = integral.ufl_domain().ufl_coordinate_element().cell_type
    if integral.integral_type() == "cell":
        return _rule(cell, integral.metadata())
    corners = basix.geometry(cell)[basix.topology(cell)[-2][0]]
    if len(corners) == 1:
        return corners, np.ones(1)
    points, weights = _rule(basix.cell.subentity_types(cell)[-2][0], integral.metadata())
    return corners[0] + points @ (corners[1 : 1 + points.shape[1]] - corners[0]), weights


def _rule(cell: basix.CellType, metadata: dict) -> tuple[np.ndarray, np.ndarray]:
    rule, vertices = metadata.get("quadrature_rule", "default"), basix.geometry(cell)
    if rule == "vertex":
        return vertices, np.full(len(vertices), basix.cell.volume(cell) / len(vertices))
    if rule == "custom":
        points, weights = (
            np.array(metadata[f"quadrature_{k}"], float) for k in ("points", "weights")
        )
        if points.shape != (len(weights), vertices.shape[1]):
            raise ValueError("a custom rule needs one point on the reference cell for each weight")
        return points, weights
    if rule != "default":
        raise Unsupported(f"the {rule} rule")
    return basix.make_quadrature(cell, metadata["quadrature_degree"])


def is_tabulated(element: Any) -> bool:
    """Whether each component is a plain sum of its coefficients times `tabulate`'s values."""
    if element.is_mixed or element.is_symmetric or element.is_real:
        return False
    if element.is_quadrature:
        return element.pullback.is_identity
    return (
        element.element_family == basix.ElementFamily.P
        and element.basix_element.dof_transformations_are_permutations
    )


def tabulate(element: Any, points: np.ndarray) -> np.ndarray:
    """An array (point, derivative, node)."""
    count, dim = points.shape
    if element.is_quadrature:
        if not are_same_points(element.custom_quadrature()[0], points):
            raise Unsupported("a quadrature element with other points")
        return np.eye(count)[:, None, :] * np.eye(1 + dim, 1)
    table = element.basix_element.tabulate(1, points)[..., 0].transpose(1, 0, 2)
    return np.where(abs(table - table.round()) < 1e-14, table.round(), table)


def affine_table(points: np.ndarray) -> np.ndarray:
    """The map of a box's first corner and its neighbours, which are the corners 1, 2 and 4."""
    count, dim = points.shape
    table, neighbours = np.zeros((count, 1 + dim, 2**dim)), 2 ** np.arange(dim)
    table[:, 0, neighbours], table[:, 1:, neighbours] = points, np.eye(dim)
    table[:, :, 0] = np.eye(1, 1 + dim) - table.sum(axis=2)
    return table
