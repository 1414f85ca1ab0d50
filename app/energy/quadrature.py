"""Checks the default quadrature rule against a finer one, once, at the solution."""

from contextlib import suppress
from itertools import islice

from mpi4py import MPI

import numpy as np
import ufl

from app.assembly.assembler import Assembler
from app.assembly.regions import entities_of, restricted_to
from app.assembly.space import NodalSpace
from app.energy.point import NodalPoint
from app.linear.parallel import dot, reduce
from app.newton.functional import NotConvex, NotFinite
from app.newton.thresholds import MARGIN
from forms.exactness import doubtful_terms
from forms.loads import has_data
from meshes.runtime.errors import InputError

MATERIAL = 0.02  # of u's variation in H¹; the mesh's own error in that norm is seldom smaller
ROUNDING = 1e-10  # of the largest nodal force; two rules that agree differ by less
SAMPLE = 5000  # cells a rank
ITERATIONS = 5  # of TNNMG, for the first digit of a step's length

# About three times the points of the largest default rule at degree 1.
FINER_DEGREE = {
    "interval": 15,
    "triangle": 8,
    "quadrilateral": 7,
    "tetrahedron": 7,
    "hexahedron": 5,
}


def quadrature_notices(solution: NodalPoint) -> list[str]:
    """One, if a finer rule would move the solution materially. Collective."""
    problem = solution.operators.problem
    terms = doubtful_terms(problem.f, problem.u)
    if not terms:
        return []
    try:
        with np.errstate(all="ignore"):
            change = _relative_change(solution, terms)
    except (InputError, NotFinite):  # a missing compiler, say, is no reason to lose the solution
        return []
    if not change > MATERIAL:
        return []
    amount = f"roughly {change:.0%}" if change < 1 else "more than its own size"
    kinds = sorted({"dx" if term.integral_type() == "cell" else "ds" for term in terms})
    cure = " and ".join(f"{kind}(degree={_finer_degree(problem.space)})" for kind in kinds)
    return [
        f"the default quadrature rule is too coarse for f on this mesh: a finer one would change u "
        f"by {amount}. Name a degree, as in {cure}, and raise it until u settles, or "
        "refine the mesh"
    ]


def _relative_change(solution: NodalPoint, terms: list[ufl.Integral]) -> float:
    """How far the force that the finer rule adds would move u, over u's own variation.

    A cheap estimate, which errs on the high side, decides whether to compute that step. It takes
    terms of u alone on a sample, but those with data on all cells, as data can be sharp in a few.
    """
    operators, x, u = solution.operators, solution.x, solution.operators.problem.u
    space, g, riesz = operators.problem.space, operators.g, operators.riesz
    count, cells, *sums = reduce(space.comm, len(x), space.owned_cells, *x.sum(axis=0))
    variation = np.float64(riesz.norm(x - np.array(sums) / count))  # which no offset changes
    residual, stiffness = g.residual(x, solution.gradient), operators.nodal_stiffness(x)

    solution.write()
    of_u = [term for term in terms if not has_data(term.integrand(), u)]
    with_data = [term for term in terms if has_data(term.integrand(), u)]
    force = _added_force(with_data, u, space, 1)
    force += _added_force(of_u, u, space, min(1, SAMPLE * space.comm.size / cells))
    felt = g.residual(x, solution.gradient + force) - residual  # bounds and kinks take the rest
    move = riesz.dual_norm(np.where(stiffness > 0, felt / stiffness, 0))
    if move <= MARGIN * max(solution.displacement(solution), solution.resolution):
        return 0.0  # the variation may be rounding error too
    if move > MATERIAL * variation:
        with suppress(NotConvex):
            move = _step_length(solution, with_data, of_u)
    return move / variation


def _step_length(solution: NodalPoint, *groups: list[ufl.Integral]) -> float:
    """Of a Newton step under the added force, shortened where the finer rule is also stiffer."""
    operators, space = solution.operators, solution.operators.problem.space

    def force_at(point: NodalPoint) -> np.ndarray:
        point.write()
        force = sum(_added_force(terms, operators.problem.u, space, 1) for terms in groups)
        return np.where(operators.g.terms.fixed, 0, force)

    disturbed, force = NodalPoint(operators, solution.x), force_at(solution)
    disturbed.gradient = solution.gradient + force
    *_, step = islice(disturbed.subproblem(0.0), ITERATIONS)
    stiffening = dot(force_at(NodalPoint(operators, step.y)) - force, step.y - solution.x)
    solution.write()
    added = max(reduce(space.comm, stiffening)[0], 0)
    return step.step_norm / (1 + added / step.curvature) if step.curvature > 0 else step.step_norm


def _added_force(
    terms: list[ufl.Integral], u: ufl.Coefficient, space: NodalSpace, share: float
) -> np.ndarray:
    """f′ by the finer rule minus f′ by the default one, estimated from a share of the cells."""
    regions: dict[tuple, list[ufl.Integral]] = {}
    for term in terms:
        key = term.integral_type(), term.subdomain_id(), id(term.subdomain_data())
        regions.setdefault(key, []).append(term)
    total, rng = np.zeros((space.owned, space.block_size)), np.random.default_rng(0)
    for group in regions.values():
        entities = entities_of(group[0], space)
        part = share if entities.ndim == 1 else 1.0  # a boundary has few facets
        chosen = entities[rng.random(len(entities)) < part] if part < 1 else entities
        default = restricted_to(chosen, group)
        rule = {"quadrature_degree": _finer_degree(space)}
        finer = ufl.Form([integral.reconstruct(metadata=rule) for integral in default.integrals()])
        before, after = (Assembler(ufl.derivative(f, u), space).vector() for f in (default, finer))
        largest = abs(after).max(initial=0, where=np.isfinite(after))
        noise = ROUNDING * reduce(space.comm, largest, op=MPI.MAX)[0]
        total += np.where(abs(after - before) > noise, after - before, 0) / part
    return total


def _finer_degree(space: NodalSpace) -> int:
    return FINER_DEGREE[space.mesh.topology.cell_name()] + 2 * (space.degree - 1)
