"""Checks the default quadrature rule against a finer one, once, at the solution."""

from mpi4py import MPI

import numpy as np
import ufl

from app.assembly.assembler import Assembler
from app.assembly.regions import entities_of, restricted_to
from app.assembly.space import NodalSpace
from app.driver.point import Point
from app.linear.parallel import dot, reduce
from forms.exactness import doubtful_terms
from forms.loads import has_data
from meshes.errors import InputError

MATERIAL = 0.02  # of u's variation in H¹; the mesh's own error in that norm is seldom smaller
ROUNDING = 1e-10  # of the largest nodal force; two rules that agree differ by less
SAMPLE = 5000  # cells or facets a rank
PROBE = 0.01  # of u's variation: the step over which its stiffness is measured

# About three times the points of the largest default rule.
FINER_DEGREE = {
    "interval": 15,
    "triangle": 8,
    "quadrilateral": 7,
    "tetrahedron": 7,
    "hexahedron": 5,
}


def quadrature_notices(solution: Point) -> list[str]:
    """One, if a finer rule would move the solution materially. Collective."""
    problem = solution.functional.problem
    terms = doubtful_terms(problem.problem.f, problem.problem.u)
    if not terms:
        return []
    try:
        change = _relative_change(solution, terms)
    except InputError:  # such as a missing compiler, which is no reason to lose the solution
        return []
    finally:
        solution.as_function()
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


def _relative_change(solution: Point, terms: list[ufl.Integral]) -> float:
    """The force that the finer rule adds, over that which makes u vary as it does.

    Data can be sharp in a few cells, so their terms are compared on all. Terms of u alone are
    first compared on a sample, whose noise errs on the side of a second look.
    """
    functional, u = solution.functional, solution.as_function()
    space, g = functional.problem.space, functional.g
    of_u = [term for term in terms if not has_data(term.integrand(), u)]
    with_data = [term for term in terms if has_data(term.integrand(), u)]
    residual = g.residual(solution.x, solution.gradient)

    def felt(force: np.ndarray) -> float:
        """Its norm, without what bounds and kinks take up."""
        force[g.terms.fixed] = 0
        after = g.residual(solution.x, solution.gradient + force)
        return functional.riesz.dual_norm(after - residual)

    force = _added_force(with_data, u, space, 1.0)
    share = min(1.0, SAMPLE * space.comm.size / reduce(space.comm, space.owned_cells)[0])
    added = felt(force + _added_force(of_u, u, space, share))
    if not added:
        return 0.0
    scale = _internal_force(solution)
    if of_u and share < 1 and added > MATERIAL * scale:
        solution.as_function()
        added = felt(force + _added_force(of_u, u, space, 1.0))
    return added / scale if scale else np.inf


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
        default = restricted_to(entities[rng.random(len(entities)) < part], group)
        rule = {"quadrature_degree": _finer_degree(space)}
        finer = ufl.Form([integral.reconstruct(metadata=rule) for integral in default.integrals()])
        before, after = (Assembler(ufl.derivative(f, u), space).vector() for f in (default, finer))
        largest = abs(after).max(initial=0, where=np.isfinite(after))
        noise = ROUNDING * reduce(space.comm, largest, op=MPI.MAX)[0]
        total += np.where(abs(after - before) > noise, after - before, 0) / part
    return total


def _internal_force(solution: Point) -> float:
    """The stiffness against flattening u, times its variation. No offset changes that, and unlike
    f′ it does not vanish in equilibrium."""
    problem, x = solution.functional.problem, solution.x
    count, *sums = reduce(problem.comm, len(x), *x.sum(axis=0))
    variation = x - np.array(sums) / count
    response = (problem.forces(x) - problem.forces(x - PROBE * variation)) / PROBE
    work = reduce(problem.comm, dot(np.where(np.isfinite(response), response, 0), variation))[0]
    return abs(work) / solution.functional.riesz.norm(variation) if work else 0.0


def _finer_degree(space: NodalSpace) -> int:
    return FINER_DEGREE[space.mesh.topology.cell_name()]
