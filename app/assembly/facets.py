"""Lists a cell's nodes in the order that makes a given facet its first.

So one kernel, for the first facet, integrates over all of the boundary.
"""

from functools import cache
from typing import Any

import basix
import numpy as np
import ufl

from app.assembly.tables import is_tabulated
from meshes.data import terminals


def can_turn(form: ufl.Form) -> bool:
    """Whether the integrand stays the same, which a Jacobian or a cell's normal would not."""
    geometry = terminals(form, ufl.classes.GeometricQuantity)
    elements = [form.ufl_domain().ufl_coordinate_element()]
    elements += [w.ufl_element() for w in form.coefficients()]
    return all(isinstance(t, ufl.SpatialCoordinate | ufl.FacetNormal) for t in geometry) and all(
        is_tabulated(e) and not e.is_quadrature and _orders(e) is not None for e in elements
    )


def turned(dofmap: np.ndarray, element: Any, facets: np.ndarray) -> np.ndarray:
    """A row of nodes for each (cell, local facet)."""
    orders = _orders(element)
    assert orders is not None
    return np.ascontiguousarray(dofmap[facets[:, :1], orders[facets[:, 1]]])


@cache
def _orders(element: Any) -> np.ndarray | None:
    """The nodes' order for each facet, or None if the turns do not merely permute the basis."""
    scalar = element.basix_element
    points, orders = scalar.points, []
    before = scalar.tabulate(0, points)[0, :, :, 0]
    for origin, axes in _turns(element.cell_type):
        after = scalar.tabulate(0, origin + points @ axes)[0, :, :, 0]
        distance = abs(before[:, :, None] - after[:, None, :]).max(axis=0)
        if distance.min(axis=1).max() > 1e-12:
            return None
        orders.append(distance.argmin(axis=1))
    return np.array(orders)


def _turns(cell: basix.CellType) -> list[tuple[np.ndarray, np.ndarray]]:
    """The symmetries x ↦ origin + x·axes that take the first facet to each, vertex by vertex, so
    that the quadrature points are those of FFCx. They keep the centre."""
    vertices = basix.geometry(cell)
    frames = [np.vstack([vertices[f], vertices.mean(axis=0)]) for f in basix.topology(cell)[-2]]
    first = np.column_stack([np.ones(len(frames[0])), frames[0]])
    maps = [np.linalg.lstsq(first, frame)[0].round() for frame in frames]
    return [(affine[0], affine[1:]) for affine in maps]
