"""Each mistake in a problem gets a message that names it."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import InputError, minimize
from forms import L1, MCP, Box, Norm, Problem
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, domain_of, unknown


def in_space(d, element):
    u = fem.Function(fem.functionspace(d.mesh, element))
    return Problem(u, ufl.inner(u, u) * d.dx, Box(0.0))


def not_finite(u):
    u.x.array[:] = np.nan
    return u


P1 = basix.ufl.element("Lagrange", "triangle", 1)
MISTAKES = {
    "weight of L1 is negative at x": lambda d, u, f: Problem(u, f, L1(lambda x: 0.9 - x[0] * x[1])),
    "weight of Norm is negative": lambda d, u, f: Problem(
        u, f, Norm(-ufl.SpatialCoordinate(d.mesh)[0])
    ),
    "weight of L1 is not finite": lambda d, u, f: Problem(u, f, L1(np.inf)),
    "lower bound of Box is not finite": lambda d, u, f: Problem(u, f, Box(np.nan)),
    "lower bound exceeds the upper": lambda d, u, f: Problem(u, f, [Box(1.0), Box(upper=(2, 0))]),
    "gamma of MCP is not positive": lambda d, u, f: Problem(u, f, MCP(1.0, 0.0)),
    "outside the bounds": lambda d, u, f: Problem(u, f, Box(1.0), d.dirichlet(u.function_space, 0)),
    "Dirichlet value is not finite": lambda d, u, f: Problem(
        u, f, (), d.dirichlet(u.function_space, np.nan)
    ),
    "which UFL takes for data": lambda d, u, f: Problem(u, f + u[1] * u.sub(0) * d.dx),
    "initial guess is not finite": lambda d, u, f: Problem(not_finite(u), f),
    "has 3 components, but applies to 2": lambda d, u, f: Problem(u, f, L1((1, 2, 3))),
    "returns an array of shape": lambda d, u, f: Problem(u, f, L1(lambda x: x.T)),
    "one weight for all": lambda d, u, f: Problem(u, f, Norm((1, 2))),
    "must be a number, a tuple": lambda d, u, f: Problem(u, f, L1("heavy")),
    "depend on u": lambda d, u, f: Problem(u, f, L1(u[0] ** 2)),
    "distinct numbers from 0 to 1": lambda d, u, f: Problem(u, f, L1(1, components=2)),
    "takes a measure": lambda d, u, f: Problem(u, f, L1(1, on="xmin")),
    "no boundary tag 'top'.*'xmin'": lambda d, u, f: Problem(u, f, L1(1, on=d.ds("top"))),
    "no tag 9.*'ymax' .4.": lambda d, u, f: d.dirichlet(u.function_space, 0, 9),
    "true at no node": lambda d, u, f: d.dirichlet(u.function_space, 0, lambda x: x[0] > 2),
    "measure that has no tags": lambda d, u, f: Problem(u, f + u[0] * ufl.ds(1)),
    "only dx and ds": lambda d, u, f: Problem(u, f + u[0]("+") * ufl.dS),
    "cannot compile.*FacetNormal has values only in a ds": lambda d, u, f: Problem(
        u, f + ufl.dot(u, ufl.FacetNormal(d.mesh)) * d.dx
    ),
    "FacetNormal.*at nodes": lambda d, u, f: Problem(u, f, Box(ufl.FacetNormal(d.mesh), on=d.ds)),
    "FacetArea.*inside cells": lambda d, u, f: Problem(u, f, L1(1, of=ufl.FacetArea(d.mesh) * u)),
    "must return an array of numbers": lambda d, u, f: Problem(u, f, L1(lambda x: [x[0], x[1], 1])),
    "must be a UFL form": lambda d, u, f: Problem(u, dirichlet_energy(u)),
    "test or trial function": lambda d, u, f: Problem(u, ufl.derivative(f, u)),
    "does not depend on u": lambda d, u, f: Problem(u, 1 * d.dx),
    "hessian must be a bilinear form": lambda d, u, f: Problem(u, f, hessian=f),
    "not positive definite": lambda d, u, f: Problem(
        u, f, inner_product=-ufl.derivative(ufl.derivative(f, u), u)
    ),
    "g must hold terms": lambda d, u, f: Problem(u, f, abs(u[0]) * d.dx),
    "another function space": lambda d, u, f: Problem(
        u, f, (), d.dirichlet(unknown(d).function_space, 0)
    ),
    "cannot be called 'u'": lambda d, u, f: Problem(u, f, fields={"u": u}),
    "degree 3.*degree 1 and 2": lambda d, u, f: in_space(d, ("Lagrange", 3)),
    "discontinuous": lambda d, u, f: in_space(d, ("DG", 1)),
    "nested mixed": lambda d, u, f: in_space(
        d, basix.ufl.mixed_element([basix.ufl.mixed_element([P1, P1]), P1])
    ),
    "must live on domain.mesh": lambda d, u, f: in_space(domain_of("square"), ("Lagrange", 1)),
    "must return a Problem": lambda d, u, f: None,
    "data of Box depend on u": lambda d, u, f: Problem(u, f, Box((0.0, u.sub(1)))),
    "returns complex": lambda d, u, f: Problem(u, f, L1(lambda x: 1j * x[0])),
    "complex number 1j": lambda d, u, f: Problem(u, f + 1j * u[0] * d.dx),
    "must take one argument": lambda d, u, f: Problem(u, f, L1(lambda x, y: x)),
    "bare condition": lambda d, u, f: Problem(u, f, L1(ufl.SpatialCoordinate(d.mesh)[0] > 0)),
    "no keyword component=": lambda d, u, f: Problem(u, f, Box(0, component=0)),
    "a name or a whole number": lambda d, u, f: d.ds(1.5),
    "must be a whole number": lambda d, u, f: Problem(u, f + u[0] * d.dx(degree=2.5)),
    "unknown quadrature scheme": lambda d, u, f: Problem(u, f + u[0] * d.dx(scheme="gauss")),
    "x does not fit its space": lambda d, u, f: Problem(
        u, f, L1(fem.Function(u.function_space, unknown(d).x))
    ),
    "cells or facets that the mesh does not have": lambda d, u, f: Problem(
        u, f + u[0] * ufl.dx(1, subdomain_data=[(1, np.array([-1]))])
    ),
    "degrees of freedom that u does not have": lambda d, u, f: Problem(
        u, f, (), fem.dirichletbc(u, np.array([10**6], np.int32))
    ),
}


def check_mistake(message):
    def problem(domain):
        u = unknown(domain, (2,))
        return MISTAKES[message](
            domain, u, (dirichlet_energy(u) + ufl.inner(u, u) - u[0]) * domain.dx
        )

    with pytest.raises(InputError, match=message):
        minimize(problem, "square", 3)


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_is_named(message):
    check_mistake(message)


def check_mistakes(messages):
    return len([check_mistake(message) for message in messages])


@pytest.mark.parametrize("count", [7, pytest.param(len(MISTAKES), marks=pytest.mark.slow)])
def test_every_rank_gets_each_message_and_lives(count):
    assert on_ranks(3, check_mistakes, list(MISTAKES)[:count]) == count


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"alfa": 1}}, "unknown parameter 'alfa'.*alpha, beta"),
        ({"parameters": {"alpha": "1,5"}}, "decimal point"),
        ({"parameters": {"alpha": "nan"}}, "must be finite"),
        ({"parameters": {"norm": "l3"}}, "one of l1, l2"),
        ({"levels": -1}, "0 or more"),
        ({"levels": 9}, "GiB of memory.*--ignore-memory"),
        ({"levels": 11, "ignore_memory": True}, "PETSc's indices"),
        ({"levels": 10**9}, "PETSc's indices"),
        ({"cell": "triangle"}, "hexahedron or tetrahedron"),
        ({"mesh": "sphere"}, "neither a file nor"),
        ({"parameters": [1]}, "must be a dict"),
        ({"parameters": {"alpha": None}, "levels": 0}, "paper does not fit .*'alpha': None"),
        ({"comm": "world"}, "communicator"),
        ({"callback": 3}, "function of the step"),
        ({"levels": 0, "divisions": 10**200}, "PETSc's indices"),
        ({"tol": 0}, "tol must be a number in"),
        ({"tolerance": 1e-3}, "unknown option 'tolerance'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        minimize("paper", **arguments)
