"""The prolongation between a mesh and its uniform refinement."""

import numpy as np

from app.assembly.space import NodalSpace
from app.linear.numbering import Numbering
from app.multigrid.prolongation import Prolongation
from app.native import kernels
from meshes.domain import Domain
from meshes.refine import ancestry
from meshes.runtime.exchange import fetch


class Embedding(Prolongation):
    def __init__(self, nodes: Numbering, parents: np.ndarray, coarse: NodalSpace) -> None:
        super().__init__(nodes, parents)
        self.coarse = coarse


def embedding(coarse: NodalSpace, fine: NodalSpace, domain: Domain) -> Embedding:
    """Of a space whose mesh was refined into `domain`, the mesh of `fine`. Collective."""
    origins, means = ancestry(domain)
    children, corners, most = means.shape
    nodes, vertices = coarse.nodes, coarse.cell_nodes[: coarse.owned_cells]
    if fine.comm.size > 1:  # the parent cells may be on other ranks
        wanted, places = np.unique(origins // children, return_inverse=True)
        numbers = fetch(fine.comm, nodes.to_global(vertices), wanted)
        nodes = nodes.including(numbers)
        vertices, origins = nodes.to_local(numbers), places * children + origins % children
    parents = np.empty((fine.owned, most), np.int32)
    cells = len(origins), corners, fine.cell_nodes, origins
    kernels(__file__, most).find_parents(*cells, children, means, vertices, fine.owned, parents)
    return Embedding(nodes, parents, coarse)
