"""f, f′ and H as forms that share one quadrature rule, so that they are exact derivatives."""

from dataclasses import dataclass

import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from forms.problem import Problem

VERTEX_RULE = {"quadrature_rule": "vertex", "quadrature_degree": 1}


@dataclass(frozen=True)
class Derivatives:
    value: ufl.Form
    gradient: ufl.Form
    hessian: ufl.Form


def differentiate(problem: Problem, smooth_part_of_g: list[ufl.Form]) -> Derivatives:
    """The derivatives of all that is smooth. UFL differentiates a max or a conditional branch by
    branch, which makes H a generalized second derivative."""
    u = problem.u
    f = with_fixed_rule(problem.f)
    if problem.hessian is None:
        hessian = ufl.derivative(ufl.derivative(f, u), u)
    else:
        hessian = with_fixed_rule(problem.hessian, like=f)
    for part in smooth_part_of_g:
        f += part
        hessian += ufl.derivative(ufl.derivative(part, u), u)
    return Derivatives(f, ufl.derivative(f, u), hessian)


def with_fixed_rule(form: ufl.Form, like: ufl.Form | None = None) -> ufl.Form:
    """Name a rule wherever the form names none: that of `like` on the same region, or a default."""
    rules = (
        {_region(integral): integral.metadata() for integral in like.integrals()} if like else {}
    )
    integrals = []
    for integral in form.integrals():
        rule = integral.metadata() or rules.get(_region(integral), {})
        if rule.get("quadrature_degree", -1) < 0:
            is_vertex_rule = rule.get("quadrature_rule") == "vertex"
            rule = {**rule, "quadrature_degree": 1 if is_vertex_rule else _default_degree(integral)}
        integrals.append(integral.reconstruct(metadata=rule))
    return ufl.Form(integrals)


def _region(integral: ufl.Integral) -> tuple[str, int | str]:
    return integral.integral_type(), integral.subdomain_id()


def _default_degree(integral: ufl.Integral) -> int:
    """Ample for degree-1 elements. UFL's own estimate reaches 20 for nonlinear energies."""
    if not integral.ufl_domain().ufl_cell().is_simplex:
        return 3  # two Gauss points along each axis
    return min(4, estimate_total_polynomial_degree(expand_derivatives(integral.integrand())))
