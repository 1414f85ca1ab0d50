"""Refuses a problem that is too large, before its mesh is built."""

from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
import psutil
from petsc4py import PETSc

from meshes.errors import InputError
from meshes.reference import subdivision
from meshes.source import Source

# For a large mesh: cells for each node, and nodes that each is coupled to.
_DENSITY = {
    "interval": (1, 3),
    "triangle": (2, 7),
    "quadrilateral": (1, 9),
    "tetrahedron": (6, 15),
    "hexahedron": (1, 27),
}
_CGROUP_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]


def cell_count(source: Source, levels: int) -> int:
    return source.cell_count * len(subdivision(source.cell_type).children) ** levels


def check_size(source: Source, levels: int, components: int, ignore_memory: bool) -> None:
    """Collective."""
    cells_per_node, row_length = _DENSITY[source.cell_type]
    cells = cell_count(source, min(levels, 100))
    nodes = cells / cells_per_node
    # Fitted to the peak use of the built-in models: mesh, pattern and R, H, vectors.
    needed = 220 * cells + nodes * (200 + row_length * (22 + 5 * components**2) + 320 * components)
    size = (
        f"{levels} levels give {'more than' if levels > 100 else 'about'} "
        f"{nodes * components:.3g} unknowns, needing about {needed / 2**30:.3g} GiB"
    )
    available = _memory(source.comm)
    most = np.iinfo(PETSc.IntType).max
    if nodes * components > most:
        raise InputError(f"{size}; PETSc's indices end at {most}. Use fewer levels")
    if needed > available and not ignore_memory:
        raise InputError(
            f"{size} of memory, but there are {available / 2**30:.3g} GiB. Use fewer levels or "
            "more machines, or try anyway with --ignore-memory"
        )
    if nodes * row_length * components / source.comm.size > np.iinfo(np.int32).max:
        raise InputError(f"{size}; one rank's share overflows its 32-bit indices. Use more ranks")


def _memory(comm: MPI.Comm) -> int:
    """The memory of all the machines, or of the containers or batch jobs on them."""
    limit = psutil.virtual_memory().total
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path(path).read_text()))
    return sum(dict(comm.allgather((MPI.Get_processor_name(), limit))).values())
