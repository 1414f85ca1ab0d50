"""Refuses a problem that is too large, before its mesh is built."""

import resource
from contextlib import suppress
from math import ceil, comb, inf
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import psutil
from petsc4py import PETSc

from app.discrete.problem import DiscreteProblem
from app.pointwise.reduced import pointwise_shapes
from meshes.reference import entity_vertices, node_corners, subdivision
from meshes.runtime.errors import InputError
from meshes.source import Source

# For a large mesh: cells for each vertex, and nodes that a node is coupled to at degree 1 and 2.
_DENSITY = {
    "interval": (1, 3, 4),
    "triangle": (2, 7, 11.5),
    "quadrilateral": (1, 9, 16),
    "tetrahedron": (6, 15, 29),
    "hexahedron": (1, 27, 64),
}
_BEYOND_ANY_MACHINE = 10**30  # cells; larger numbers may not fit a float
_CGROUP_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]


def cell_count(source: Source, levels: int) -> int:
    return source.cell_count * len(subdivision(source.cell_type).children) ** levels


def check_size(
    source: Source,
    levels: int,
    degree: int,
    components: int,
    ignore_memory: bool,
    problem: DiscreteProblem | None = None,
) -> None:
    """The problem, on any level, shows what is needed beside one Hessian. Collective."""
    cells_per_vertex, *row_lengths = _DENSITY[source.cell_type]
    cells = min(cell_count(source, min(levels, 100)), _BEYOND_ANY_MACHINE)
    nodes = cells / cells_per_vertex * degree ** (len(entity_vertices(source.cell_type)) - 1)
    row_length = row_lengths[degree - 1]
    # Fitted to the peak use of the built-in models: mesh, pattern and R, H, vectors.
    matrix = nodes * 4 * row_length * components**2
    system = 1.25 * matrix + nodes * 320 * components
    needed = 220 * cells + nodes * (200 + 22 * row_length) + system
    if problem is not None:
        needed += system * (problem.contacts is not None)  # again, in the frames of contact
        needed += matrix * problem.keeps_steady_hessian
        shapes = pointwise_shapes(problem)
        needed += cells * sum(points * (80 + 150 * n + 8 * n**2) for points, n in shapes)
    subject = f"{levels} level{'s give' if levels > 1 else ' gives'}" if levels else "the mesh has"
    size = (
        f"{subject} {'more than' if cells == _BEYOND_ANY_MACHINE else 'about'} "
        f"{nodes * components:.3g} unknowns, needing about {needed / 2**30:.3g} GiB"
    )
    smaller = "Use fewer levels" if levels else "Use a coarser mesh"
    most = np.iinfo(PETSc.IntType).max
    if nodes * components > most:
        raise InputError(f"{size}; PETSc's indices end at {most}. {smaller}")
    available, whose, larger = min(_memory(source.comm), _address_space(source.comm))
    if needed > available and not ignore_memory:
        raise InputError(
            f"{size} of memory, but {whose} {available / 2**30:.3g} GiB. {smaller} or {larger}, "
            "or try anyway with --ignore-memory (ignore_memory=True in Python)"
        )
    # PETSc gets the matrix entry by entry, and the pattern is made from the cells' pairs of nodes.
    pairs = comb(len(node_corners(source.cell_type, degree)), 2)
    entries = max(nodes * row_length * components**2, nodes + cells * pairs)
    if (ranks := ceil(entries / np.iinfo(np.int32).max)) > source.comm.size:
        raise InputError(
            f"{size}; one rank's share overflows its 32-bit indices. Use at least {ranks} ranks"
        )


class _Limit(NamedTuple):
    size: float  # in bytes, for all ranks together
    whose: str
    cure: str


def _memory(comm: MPI.Comm) -> _Limit:
    """The memory of all the machines, or of the containers or batch jobs on them."""
    limit = psutil.virtual_memory().total
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path(path).read_text()))
    total = sum(dict(comm.allgather((MPI.Get_processor_name(), limit))).values())
    return _Limit(total, "there are", "more machines")


def _address_space(comm: MPI.Comm) -> _Limit:
    """What `ulimit` allows each process. Libraries reserve much of it without using any memory."""
    use, limits = psutil.Process().memory_info(), [_Limit(inf, "", "")]
    for flag, kind, mapped in (("v", "AS", use.vms), ("d", "DATA", getattr(use, "data", 0))):
        limit = resource.getrlimit(getattr(resource, f"RLIMIT_{kind}"))[0]
        if limit != resource.RLIM_INFINITY:
            left = max(limit - max(mapped - use.rss, 0), 0) * comm.size
            limits.append(_Limit(left, f"ulimit -{flag} leaves", f"a higher ulimit -{flag}"))
    return min(comm.allgather(min(limits)))
