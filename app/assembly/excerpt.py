"""A few nodes of a space, which rank 0 gathers, and the cells around them."""

from functools import cached_property

import numpy as np
from dolfinx import fem

from app.assembly.space import NodalSpace
from app.linear.numbering import Numbering, distinct
from meshes.runtime.exchange import Route


class Excerpt(NodalSpace):
    """It has some inner nodes and their neighbours, so an inner node has all its cells. These stay
    on their ranks, and read the Functions of the whole space."""

    def __init__(self, whole: NodalSpace, is_inner: np.ndarray) -> None:
        self._whole, self.comm, self.mesh = whole, whole.comm, whole.mesh
        self.block_size, self._is_inner = whole.block_size, whole.halo.extended(is_inner)
        self._rows = np.flatnonzero(whole.pattern.widened(is_inner))
        self._route = Route(self.comm, np.zeros(len(self._rows), int))

        gathered, numbers = Numbering.on_first_rank(self.comm, len(self._rows))
        everywhere = np.full(whole.owned, -1)
        everywhere[self._rows] = numbers
        everywhere = whole.halo.extended(everywhere)
        self._seen = np.flatnonzero(everywhere >= 0)  # by this rank, as owned nodes or as ghosts
        self.nodes = gathered.including(everywhere[self._seen])
        self._places = self.nodes.to_local(everywhere[self._seen])
        self.owned, self.size = self.nodes.owned, self.nodes.size
        self.unknowns = int(self.nodes.starts[-1]) * self.block_size
        self.halo, self._others = self.nodes.create_halo(), {}

        cells = whole.cell_nodes[: whole.owned_cells]
        self.cell_nodes = self.renumbered(cells[self.touching(cells)])
        self.owned_cells, self.is_outer = len(self.cell_nodes), ~self.gathered(is_inner)

    @cached_property
    def points(self) -> np.ndarray:
        return self.gathered(self._whole.points)

    def touching(self, cliques: np.ndarray) -> np.ndarray:
        """Which rows of the whole's nodes have an inner one. Not collective."""
        return distinct(np.flatnonzero(self._is_inner.take(cliques)) // cliques.shape[1])

    def renumbered(self, nodes: np.ndarray) -> np.ndarray:
        """Our numbers for nodes of the whole that we have. Not collective."""
        return self._places[self._seen.searchsorted(nodes)]

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """Our rows of an array for the whole's owned nodes."""
        return self._route.send(values[self._rows])

    def inserted(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        """A copy of such an array, with our values in our rows."""
        joined = others.copy()
        joined[self._rows] = self._route.reply(values)
        return joined

    def write(self, values: np.ndarray, function: fem.Function) -> fem.Function:
        nodal = function.x.array.reshape(-1, self.block_size)
        nodal[self._seen] = self.halo.extended(values)[self._places]
        return function
