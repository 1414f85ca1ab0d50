"""Contact of a boundary with a rigid obstacle or with another boundary."""

from collections.abc import Callable, Iterator
from textwrap import shorten
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from forms.steps import Steps
from forms.term import Piece, Term
from forms.unknowns import Unknown
from meshes.data import check_data, terminals
from meshes.runtime.errors import InputError
from meshes.values import Value, has_point_values, is_number, per_component

FIELDS = ("contact pressure", "friction traction", "gap", "contact state")


class Contact(Term):
    """The boundary `on` does not enter `against`, and rubs on it by Coulomb's law.

    `against` is another boundary, or a rigid obstacle's signed distance, positive outside, as a
    function of a UFL position. `shift` is that obstacle's translation.
    """

    def __init__(
        self,
        on: ufl.Measure,
        against: ufl.Measure | Callable[[Any], Any],
        friction: Value = 0.0,
        shift: Any = None,
        *,
        of: Any = None,
    ) -> None:
        super().__init__(on=on, of=of)
        self.against, self.friction, self.shift = against, friction, shift

    def pieces(self) -> Iterator[Piece]:
        """None: they depend on u, and the solver finds them."""
        return iter(())

    @property
    def is_rigid(self) -> bool:
        return not isinstance(self.against, ufl.Measure)

    @property
    def may_rub(self) -> bool:
        return not (is_number(self.friction) and self.friction == 0)

    def distance(self, mesh: Any) -> Any:
        """Of the obstacle before its shift, from the mesh's spatial coordinate."""
        what = "against= of Contact"
        complaint = f"{what} must be a ds measure, or a function of the UFL position x"
        if not callable(self.against) or isinstance(self.against, ufl.core.expr.Expr):
            raise InputError(f"{complaint}, such as lambda x: x[1] - 0.5")
        try:
            distance = self.against(ufl.SpatialCoordinate(mesh))
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            advice = "with ufl and not NumPy, and with ufl.as_vector for a point"
            raise InputError(f"{complaint}, {advice}: {shorten(str(error), 150)}") from error
        distance = ufl.as_ufl(distance) if is_number(distance) else distance
        is_ufl = isinstance(distance, ufl.core.expr.Expr) and has_point_values(distance)
        if not is_ufl or distance.ufl_shape:
            raise InputError(f"{what} must return a scalar UFL expression, the signed distance")
        if not terminals(distance, ufl.SpatialCoordinate):
            raise InputError("the distance of Contact has no gradient: it does not depend on x")
        _check_uniform(distance, mesh, "the distance of Contact", ufl.SpatialCoordinate)
        return distance

    def translation(self, mesh: Any) -> list[Any]:
        """The components of the shift."""
        what, dim = "shift= of Contact", mesh.geometry.dim
        shift = (0.0,) * dim if self.shift is None else self.shift
        is_expression = isinstance(shift, ufl.core.expr.Expr)
        if not (shift.ufl_shape if is_expression else np.iterable(shift)):
            raise InputError(f"{what} must be a vector with {dim} components")
        parts = per_component(shift, dim, what)
        if not all(is_number(p) or getattr(p, "ufl_shape", None) == () for p in parts):
            raise InputError(f"the components of {what} must be numbers or UFL scalars")
        parts = [ufl.as_ufl(float(part)) if is_number(part) else part for part in parts]
        for part in parts:
            _check_uniform(part, mesh, what)
        return parts

    def check(self, subject: Any, first: Unknown, steps: Steps | None) -> None:
        """`subject` is what it acts on."""
        mesh = first.space.mesh
        dim = mesh.topology.dim
        if subject is not first.expression:
            raise InputError("Contact acts on the first unknown, so list the displacement first")
        if dim == 1 or dim != mesh.geometry.dim:
            raise InputError(
                "Contact needs a displacement of a 2D or 3D body, but the mesh is a curve or a "
                "surface; on those, an obstacle is a Box"
            )
        if subject.ufl_shape != (dim,):
            raise InputError(
                f"Contact needs a displacement, a vector with {dim} components, "
                f"but {first.name} has {first.size} component(s); a scalar's obstacle is a Box"
            )
        for name, side in {
            "on": self.on,
            "against": None if self.is_rigid else self.against,
        }.items():
            if (side is not None or name == "on") and not _is_boundary(side):
                raise InputError(
                    f'{name}= of Contact must be a boundary, such as domain.ds("bore")'
                )
        if not self.is_rigid:
            if self.shift is not None:
                raise InputError("shift= moves a rigid obstacle, but against= is a boundary")
            return
        self.translation(mesh)
        held = terminals(self.distance(mesh), fem.Constant)
        if self.may_rub and steps is not None and any(map(steps.moves, held)):
            raise InputError(
                "with friction, the distance of Contact cannot depend on t, as the slip on it is "
                "then unknown; move the obstacle with shift="
            )


def _is_boundary(measure: Any) -> bool:
    return isinstance(measure, ufl.Measure) and measure.integral_type() == "exterior_facet"


def _check_uniform(expression: Any, mesh: Any, what: str, *allowed: type) -> None:
    check_data(expression, mesh, what)
    held = terminals(expression, fem.Function | ufl.classes.GeometricQuantity)
    if not all(isinstance(t, allowed) for t in held):
        raise InputError(f"{what} may hold only {'x, ' * len(allowed)}numbers and Constants")
