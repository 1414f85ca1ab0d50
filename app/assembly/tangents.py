"""Rewrites a UFL integrand as straight-line scalar code for one quadrature point.

A form is linear in its test and trial functions, so its integrand is a sum of products
tangent × (part of the test function) × (part of the trial function). We find the tangents.

A sum such as ∇u·∇v is carried through the rest of the integrand as one symbol, a bundle. Scaling
it, or multiplying two of them, then costs one operation instead of one for each tangent.
"""

from itertools import product
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl.classes as uc
from ufl.domain import extract_unique_domain


class Part(NamedTuple):
    """A component of a function (`derivative` 0), or its derivative along a reference axis."""

    function: int
    component: int
    derivative: int


type Scalar = float | str  # a number, or the name of a variable
type Expansion = dict[tuple[Part, ...], Scalar]  # the tangent of each product of arguments' parts


BUNDLE = -1  # the `function` of a part that stands for a whole expansion


class Unsupported(Exception):
    """The integrand needs FFCx."""


_MATH = {uc.Sqrt, uc.Exp, uc.Ln, uc.Cos, uc.Sin, uc.Tan, uc.Cosh, uc.Sinh, uc.Tanh, uc.Acos}
_MATH |= {uc.Asin, uc.Atan, uc.Erf, uc.Atan2, uc.Abs, uc.MaxValue, uc.MinValue, uc.Power}
_OPERATORS = {uc.LT: "<", uc.GT: ">", uc.LE: "<=", uc.GE: ">=", uc.EQ: "==", uc.NE: "!="}
_OPERATORS |= {uc.AndCondition: "&", uc.OrCondition: "|"}


class PointProgram:
    """Assignments in terms of `field(function, component, derivative)`, `constants` and `weight`.

    Function 0 is the coordinate map and the coefficients follow. Each value is computed once.
    """

    def __init__(self, coefficients: list[Any], constants: list[Any], zeros: tuple) -> None:
        """`zeros` are the entries of the Jacobian that vanish."""
        self.lines: list[str] = []
        self.fields: dict[int, set[int]] = {}  # the derivatives that are read of each function
        self._coefficients, self._constants = coefficients, constants
        self._zeros = zeros
        self._names: dict[str, str] = {}
        self._known: dict[tuple, Expansion] = {}
        self._bundles: list[Expansion] = []
        self._guarded: dict[tuple[Part, ...], Expansion] = {}  # conditionals, by their bundles

    def expand(self, e: Any, component: tuple = (), indices: dict | None = None) -> Expansion:
        """One component of an expression, for given values of its free indices."""
        indices = indices or {}
        key = e, component, tuple(indices[i] for i in e.ufl_free_indices)
        if key not in self._known:
            self._known[key] = self._expand(e, component, indices)
        return self._known[key]

    def unbundled(self, expansion: Expansion) -> Expansion:
        """The same in parts of the test and trial functions alone."""
        total: Expansion = {}
        for parts, tangent in self._merge_guarded(expansion).items():
            term: Expansion = {(): tangent}
            for part in parts:
                is_bundle = part.function == BUNDLE
                term = self._multiply(
                    term, self._bundles[part.component] if is_bundle else {(part,): 1.0}
                )
            total = self.add(total, term)
        return total

    def add(self, a: Expansion, b: Expansion) -> Expansion:
        return a | {k: self._arithmetic(a[k], "+", v) if k in a else v for k, v in b.items()}

    def _expand(self, e: Any, component: tuple, indices: dict) -> Expansion:
        operands = e.ufl_operands

        def expand(operand: Any, component: tuple = component) -> Expansion:
            return self.expand(operand, component, indices)

        match e:
            case uc.Zero():
                return {}
            case uc.Variable():
                return expand(operands[0])
            case uc.ListTensor():
                return expand(operands[component[0]], component[1:])
            case uc.Indexed():
                chosen = [
                    indices[i.count()] if isinstance(i, uc.Index) else int(i) for i in operands[1]
                ]
                return expand(operands[0], (*chosen, *component))
            case uc.ComponentTensor():
                bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
                return self.expand(operands[0], (), indices | bound)
            case uc.IndexSum():
                total: Expansion = {}
                for value in range(e.dimension()):
                    bound = {e.index().count(): value}
                    total = self.add(total, self.expand(operands[0], component, indices | bound))
                return self._bundle(self.unbundled(total))
            case uc.Sum():
                return self.add(*map(expand, operands))
            case uc.Product():
                return self._multiply(*map(expand, operands))
            case uc.Division():
                inverse = self._arithmetic(1.0, "/", _plain(expand(operands[1], ())))
                return self._multiply(expand(operands[0]), {(): inverse})
            case uc.Conditional():
                test = self._condition(operands[0], indices)
                return self._conditional(test, *map(expand, operands[1:]))
        if type(e) in _MATH:
            return {(): self._function(type(e), [_plain(expand(o)) for o in operands])}
        return self._terminal(e, component)

    def _conditional(self, test: str, yes: Expansion, no: Expansion) -> Expansion:
        def choose(yes: Expansion, no: Expansion) -> Expansion:
            choices = {k: (literal(yes.get(k, 0.0)), literal(no.get(k, 0.0))) for k in yes | no}
            return {k: self._name(f"choose({test}, {a}, {b})") for k, (a, b) in choices.items()}

        # The tangents themselves are chosen, as those not chosen may be NaN.
        chosen = choose(self.unbundled(yes), self.unbundled(no))
        result = self._bundle(chosen)
        if len(chosen) > 1:
            self._guarded[next(iter(result))] = choose(yes, no)
        return result

    def _merge_guarded(self, expansion: Expansion) -> Expansion:
        """If a sum also has a conditional's bundles unguarded, we need only choose factors."""
        for parts, factors in self._guarded.items():
            if parts in expansion and factors.keys() <= expansion.keys():
                rest = {k: tangent for k, tangent in expansion.items() if k != parts}
                expansion = self.add(rest, self._multiply({(): expansion[parts]}, factors))
        return expansion

    def _bundle(self, expansion: Expansion) -> Expansion:
        if len(expansion) < 2:
            return expansion
        if expansion not in self._bundles:
            self._bundles.append(expansion)
        return {(Part(BUNDLE, self._bundles.index(expansion), 0),): 1.0}

    def _terminal(self, e: Any, component: tuple) -> Expansion:
        match e:
            case uc.RealValue():
                return {(): float(e)}
            case uc.Identity():
                return {(): 1.0} if component[0] == component[1] else {}
            case uc.CellFacetJacobian() | uc.ReferenceNormal():
                entry = float(_of_first_facet(e)[component])
                return {(): entry} if entry else {}
            case uc.CellOrientation():  # as in FFCx
                return {(): 1.0}
            case uc.QuadratureWeight():
                return {(): self._name("splat(weight)")}
            case uc.Constant():
                before = self._constants[: self._constants.index(e)]
                offset = sum(int(np.prod(c.ufl_shape)) for c in before) + _flat(component, e)
                return {(): self._name(f"splat(constants[{offset}])")}
            case uc.SpatialCoordinate():
                return self._field(Part(0, component[0], 0))
            case uc.Jacobian() if component in self._zeros:
                return {}
            case uc.Jacobian():
                return self._field(Part(0, component[0], 1 + component[1]))
        derivative = 0
        if isinstance(e, uc.ReferenceGrad):
            e, component, derivative = e.ufl_operands[0], component[:-1], 1 + component[-1]
        if not isinstance(e, uc.ReferenceValue):
            is_second = isinstance(e, uc.ReferenceGrad)
            raise Unsupported("a second derivative" if is_second else type(e).__name__)
        function, flat = e.ufl_operands[0], _flat(component, e)
        if isinstance(function, uc.Argument):
            return {(Part(function.number(), flat, derivative),): 1.0}
        return self._field(Part(1 + self._coefficients.index(function), flat, derivative))

    def _field(self, part: Part) -> Expansion:
        self.fields.setdefault(part.function, set()).add(part.derivative)
        return {(): self._name("field({}, {}, {})".format(*part))}

    def _condition(self, e: Any, indices: dict) -> str:
        if isinstance(e, uc.NotCondition):
            return f"~{self._condition(e.ufl_operands[0], indices)}"
        if isinstance(e, uc.AndCondition | uc.OrCondition):
            a, b = (self._condition(o, indices) for o in e.ufl_operands)
        else:
            a, b = (literal(_plain(self.expand(o, (), indices))) for o in e.ufl_operands)
        return f"({a} {_OPERATORS[type(e)]} {b})"

    def _function(self, kind: type, arguments: list[Scalar]) -> Scalar:
        if kind is uc.Power and arguments[1] in range(-8, 9):
            power: Scalar = 1.0
            for _ in range(abs(int(arguments[1]))):
                power = self._arithmetic(power, "*", arguments[0])
            return power if int(arguments[1]) >= 0 else self._arithmetic(1.0, "/", power)
        return self._name(f"{kind.__name__}({', '.join(map(literal, arguments))})")

    def _multiply(self, a: Expansion, b: Expansion) -> Expansion:
        result: Expansion = {}
        for (parts_a, x), (parts_b, y) in product(a.items(), b.items()):
            parts, term = tuple(sorted(parts_a + parts_b)), self._arithmetic(x, "*", y)
            result[parts] = self._arithmetic(result[parts], "+", term) if parts in result else term
        return result

    def _arithmetic(self, a: Scalar, operator: str, b: Scalar) -> Scalar:
        if isinstance(a, float) and isinstance(b, float) and operator != "/":
            return a + b if operator == "+" else a * b
        if operator == "*" and 1.0 in (a, b):
            return b if a == 1.0 else a
        operands = [literal(a), literal(b)]
        return self._name(f" {operator} ".join(operands if operator == "/" else sorted(operands)))

    def _name(self, code: str) -> str:
        if code not in self._names:
            self._names[code] = f"t{len(self._names)}"
            self.lines.append(f"const lanes {self._names[code]} = {code};")
        return self._names[code]


def literal(value: Scalar) -> str:
    if isinstance(value, str):
        return value
    return f"splat({repr(value).replace('inf', 'INFINITY').replace('nan', 'NAN')})"


def _of_first_facet(e: Any) -> np.ndarray:
    """Kernels integrate over no other; see `facets.py`."""
    cell = extract_unique_domain(e).ufl_coordinate_element().cell_type
    is_normal = isinstance(e, uc.ReferenceNormal)
    return (basix.cell.facet_outward_normals if is_normal else basix.cell.facet_jacobians)(cell)[0]


def _plain(expansion: Expansion) -> Scalar:
    if any(expansion):
        raise Unsupported("a nonlinear function of a test or trial function")
    return expansion.get((), 0.0)


def _flat(component: tuple, e: Any) -> int:
    return int(np.ravel_multi_index(component, e.ufl_shape)) if component else 0
