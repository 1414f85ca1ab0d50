"""What all cells of a mesh of quadrilaterals or hexahedra have in common, which UFL cannot know."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from app.linear.parallel import reduce
from app.native import kernels

NEGLIGIBLE = 1e-11  # of a cell's shortest edge


@dataclass(frozen=True)
class Jacobian:
    """The defaults promise nothing."""

    is_constant: bool = False  # on each cell
    zeros: tuple[tuple[int, int], ...] = ()  # (coordinate, reference axis), as in grids or layers

    @staticmethod
    def of_boxes(comm: MPI.Comm, cells: np.ndarray, points: np.ndarray) -> "Jacobian":
        """Each cell lists its corners by their coordinates in binary. Collective."""
        count, corners = cells.shape
        is_used = np.zeros((3, corners.bit_length() - 1), bool)
        survey = kernels(__file__, corners, AXES=is_used.shape[1]).survey
        is_twisted = survey(count, cells, points, NEGLIGIBLE, is_used)
        twisted, *uses = reduce(comm, is_twisted, *is_used.flat)
        entries = zip(np.ndindex(is_used.shape), uses, strict=True)
        return Jacobian(not twisted, tuple(entry for entry, used in entries if not used))
