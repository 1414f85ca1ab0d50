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
        neighbours, closeness = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        points = pattern.halo.extended(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
        library.fill(*upper, points, starts, neighbours, closeness)
        graph = Graph(pattern.nodes, pattern.halo, points, starts, neighbours, closeness)
        if pattern.comm.size > 1:
            graph._add_ghosts()
        graph.halo = graph.nodes.create_halo()
        graph.points = graph.halo.extended(points[:owned])
        return graph

    @property
    def arrays(self) -> tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The leading arguments of a kernel."""
        return self.nodes.owned, self.starts, self.neighbours, self.closeness, self.points

    def destroy(self) -> None:
        self.halo.destroy()

    def _add_ghosts(self) -> None:
        """Fetch their lists from their owners."""
        nodes, owned = self.nodes, self.nodes.owned
        near = distinct(self.neighbours[self.neighbours >= owned])
        owners = nodes.owners(nodes.ghosts[near - owned])
        route = Route(nodes.comm, owners)
        asked = nodes.to_local(route.send(nodes.ghosts[near - owned]))
        sent = self.starts[asked + 1] - self.starts[asked]
        entries = np.repeat(self.starts[asked] - sent.cumsum() + sent, sent) + np.arange(sent.sum())

        lengths = route.reply(sent)
        route = Route(nodes.comm, np.repeat(owners, lengths))
        numbers = route.reply(nodes.to_global(self.neighbours[entries]))
        self.closeness = np.concatenate([self.closeness, route.reply(self.closeness[entries])])
        self.nodes = nodes.including(numbers)
        self.neighbours = np.concatenate([self.neighbours, self.nodes.to_local(numbers)])
        counts = np.zeros(self.nodes.size - owned, np.int32)
        counts[near - owned] = lengths
        self.starts = np.concatenate([self.starts, self.starts[-1] + counts.cumsum(dtype=np.int32)])
