"""The history variables: the Functions that change after each step."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from forms import Steps
from meshes.data import are_same_points, own_rule
from meshes.runtime.errors import InputError
from meshes.runtime.jit import compiled_expression
from meshes.values import NodalReader


class HistoryVariables:
    """Creating it compiles their expressions. All methods are collective."""

    def __init__(self, comm: MPI.Comm, steps: Steps) -> None:
        self.functions = list(steps.assignments())
        self._evaluators = [_evaluator(comm, *pair) for pair in steps.assignments().items()]
        self._before: list[np.ndarray] = []

    def advance(self) -> None:
        values = [evaluate() for evaluate in self._evaluators]
        self._before = [function.x.array.copy() for function in self.functions]
        self._assign(values)

    def take_back(self) -> None:
        """Undo the last `advance`."""
        self._assign(self._before)

    def _assign(self, arrays: list[np.ndarray]) -> None:
        for function, values in zip(self.functions, arrays, strict=True):
            function.x.array[:] = values.ravel()


def _evaluator(comm: MPI.Comm, function: fem.Function, expression: Any) -> Callable[[], np.ndarray]:
    V = function.function_space
    element = V.ufl_element()
    if isinstance(expression, fem.Function) and expression.function_space == V:
        return expression.x.array.copy
    try:
        rule = own_rule(expression)
        if rule and not are_same_points(rule[0], V.element.interpolation_points):
            raise InputError(
                "its expression has values only at the points of a quadrature rule; put the "
                "Function into a quadrature space with that rule"
            )
        if not (element.discontinuous or element.is_quadrature or element.is_symmetric):
            # Cells may disagree about a node, and the result must not depend on their order.
            evaluate = partial(NodalReader(comm, V), expression, V.dofmap.bs, "its expression")
            evaluate()
            return evaluate
        compiled = compiled_expression(comm, V.mesh, expression, V.element.interpolation_points)
    except InputError as error:
        raise InputError(f"steps.update of {function.name!r}: {error}") from None
    result = fem.Function(V)

    def interpolated() -> np.ndarray:
        result.interpolate(compiled)
        result.x.scatter_forward()
        return result.x.array

    return interpolated
