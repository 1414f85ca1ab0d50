"""Poses a problem on the levels of a mesh hierarchy."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from mpi4py import MPI

from dolfinx import fem
from dolfinx.mesh import Mesh

from app.assembly.space import NodalSpace
from app.discrete.problem import DiscreteProblem
from app.discrete.stack import stacked_space
from app.linear.parallel import reduce
from app.pointwise.reduced import discretised
from app.posing.size import check_size
from forms import Problem
from forms.unknowns import unknowns_of
from meshes.domain import Domain, NothingSelected
from meshes.partition import fills_all_ranks
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError
from meshes.runtime.progress import now_doing
from meshes.source import Source
from meshes.wrap import check_mesh


@dataclass
class Level:
    """A mesh. One without a problem serves multigrid alone."""

    domain: Domain
    space: NodalSpace
    problem: DiscreteProblem | None = None


def pose_levels(
    source: Source,
    levels: int,
    pose: Callable[[Domain], Problem],
    cleanup: ExitStack,
    *,
    on_coarse_levels: bool,
    ignore_memory: bool = False,
) -> list[Level]:
    """Refine and pose, coarsest first, so that most mistakes show before the costly levels.

    The problem is never posed on a mesh that leaves a rank without cells while finer ones do not.
    One with steps is kept on the finest mesh alone.
    """
    comm = source.comm
    if isinstance(source.origin, Mesh):
        check_mesh(source.origin)
    check_size(source, levels, source.degree, 1, ignore_memory)
    result: list[Level] = []
    is_first = True
    for number, domain in enumerate(source.hierarchy(levels)):
        cells = domain.mesh.topology.index_map(domain.mesh.topology.dim).size_global
        is_wanted = fills_all_ranks(comm, cells) and (on_coarse_levels or is_first)
        now_doing(f"posing the problem on level {number}, and compiling what is new")
        problem = (
            _posed(comm, pose, domain, number == levels) if is_wanted or number == levels else None
        )
        V = _nodes_of(problem) if problem else fem.functionspace(domain.mesh, ("Lagrange", 1))
        level = Level(domain, NodalSpace(comm, V))
        cleanup.callback(level.space.destroy)
        if problem is not None:
            size = source, levels, problem.degree, level.space.block_size, ignore_memory
            if is_first:  # before the slow discretisation, and again with what that adds
                check_size(*size)
            discrete = discretised(problem, level.space)
            if is_first:
                check_size(*size, discrete)
            is_first, on_coarse_levels = False, on_coarse_levels and problem.steps is None
            level.problem = discrete if on_coarse_levels or number == levels else None
        result.append(level)
    return result


def pose_again(
    levels: list[Level], pose: Callable[[Domain], Problem]
) -> list[DiscreteProblem | None]:
    """New problems for the levels that have one. The levels are not changed. Collective."""
    result: list[DiscreteProblem | None] = []
    for level in levels:
        space, problem = level.space, None
        if level.problem is not None:
            problem = _posed(space.comm, pose, level.domain, level is levels[-1])
        result.append(None if problem is None else on_same_nodes(problem, space))
    return result


def on_same_nodes(problem: Problem, space: NodalSpace) -> DiscreteProblem:
    """For a problem that takes the place of another. Collective."""
    if reduce(space.comm, not space.fits(_nodes_of(problem)))[0]:
        raise InputError("u is now in another space; make a new Solver for it")
    return discretised(problem, space)


def _nodes_of(problem: Problem) -> fem.FunctionSpace:
    return stacked_space([unknown for unknown in unknowns_of(problem.u) if unknown.is_nodal])


def _posed(
    comm: MPI.Comm, pose: Callable[[Domain], Problem], domain: Domain, is_finest: bool
) -> Problem | None:
    try:
        problem = _call(comm, pose, domain)
    except NothingSelected:
        if is_finest:
            raise
        return None
    if problem.steps is not None:
        problem.steps.begin()
    return problem


def _call(comm: MPI.Comm, pose: Callable[[Domain], Problem], domain: Domain) -> Problem:
    domain.new_steps = 0
    with collectively(comm):
        problem = pose(domain)
        if not isinstance(problem, Problem):
            raise InputError(f"problem() must return a Problem, not a {type(problem).__name__}")
        if problem.mesh is not domain.mesh:
            raise InputError(
                "the problem's u must live on domain.mesh; to solve on a mesh or submesh of your "
                "own, pass it to minimize as the mesh"
            )
        if problem.degree < domain.degree:
            raise InputError(
                "degree 2 was asked for, but u is of degree 1; "
                'make its space with ("Lagrange", domain.degree)'
            )
    return problem
