"""How close each node is to its neighbours: by their distance, or by a matrix's entries."""

from dataclasses import dataclass

import numpy as np

from app.linear.numbering import Numbering, distinct
from app.linear.parallel import Halo
from app.linear.pattern import Pattern
from app.native import kernels
from meshes.runtime.exchange import Route


@dataclass
class Graph:
    """Lists of neighbours for the owned nodes and for the ghosts next to them."""

    nodes: Numbering
    halo: Halo
    points: np.ndarray  # (nodes, 3), ghosts included
    starts: np.ndarray
    neighbours: np.ndarray
    closeness: np.ndarray  # positive

    @staticmethod
    def of(pattern: Pattern, points: np.ndarray, values: np.ndarray | None) -> "Graph":
        """Of the owned nodes' points (n, 3), and of a scalar matrix's values if any. Collective."""
        library, owned = kernels(__file__, 1), pattern.owned
        upper = owned, pattern.indptr, pattern.indices, values
        starts = np.zeros(owned + 1, np.int32)
        library.count(*upper, starts)
        of_ghosts = pattern.halo.ghosts(np.diff(starts[:-1], prepend=np.int32(0)))
        room = starts[-1] + of_ghosts.sum()
        neighbours, closeness = np.empty(room, np.int32), np.empty(room)
        points = pattern.halo.extended(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
        library.fill(*upper, points, starts, neighbours, closeness)
        graph = Graph(pattern.nodes, pattern.halo, points, starts, neighbours, closeness)
        if pattern.comm.size > 1:
            graph._add_ghosts(of_ghosts)
        graph.halo = graph.nodes.create_halo()
        graph.points = graph.halo.extended(points[:owned])
        return graph

    @property
    def arrays(self) -> tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The leading arguments of a kernel."""
        return self.nodes.owned, self.starts, self.neighbours, self.closeness, self.points

    def destroy(self) -> None:
        self.halo.destroy()

    def _add_ghosts(self, lengths: np.ndarray) -> None:
        """Fetch their lists from their owners, into the room behind ours."""
        nodes, owned, end = self.nodes, self.nodes.owned, self.starts[-1]
        near = distinct(self.neighbours[:end][self.neighbours[:end] >= owned])
        owners = nodes.owners(nodes.ghosts[near - owned])
        route = Route(nodes.comm, owners)
        asked = nodes.to_local(route.send(nodes.ghosts[near - owned]))
        sent = self.starts[asked + 1] - self.starts[asked]
        entries = np.repeat(self.starts[asked] - sent.cumsum() + sent, sent) + np.arange(sent.sum())

        lengths = lengths[near - owned]
        route = Route(nodes.comm, np.repeat(owners, lengths))
        numbers = route.reply(nodes.to_global(self.neighbours[entries]))
        self.closeness[end : end + len(numbers)] = route.reply(self.closeness[entries])
        self.nodes = nodes.including(numbers)
        self.neighbours[end : end + len(numbers)] = self.nodes.to_local(numbers)
        counts = np.zeros(self.nodes.size - owned, np.int32)
        counts[near - owned] = lengths
        self.starts = np.concatenate([self.starts, end + counts.cumsum(dtype=np.int32)])
