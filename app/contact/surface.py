"""A part of the boundary, facet by facet."""

from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np
import ufl

from app.assembly.regions import entities_of
from app.assembly.space import NodalSpace
from meshes.reference import entity_vertices, lagrange_table, node_places


@dataclass(frozen=True)
class Surface:
    cell: str  # the facets' type
    degree: int
    nodes: np.ndarray  # (facets, their nodes)
    points: np.ndarray  # (facets, their nodes, 3)
    outward: np.ndarray  # (facets, 3): the unit normal of the straight facet
    depths: np.ndarray  # of the centre of each facet's cell

    @staticmethod
    def of(measure: ufl.Measure, space: NodalSpace, x: np.ndarray) -> "Surface":
        """This rank's facets, with local node numbers. x has all its nodes. Collective."""
        cell, degree = space.mesh.topology.cell_name(), space.degree
        integrals = (1 * measure.reconstruct(domain=space.mesh.ufl_domain())).integrals()
        entities = np.unique(np.concatenate([entities_of(i, space) for i in integrals]), axis=0)
        facet = basix.cell.subentity_types(space.mesh.basix_cell())[-2][0].name
        corners = node_places(cell, 1)[entity_vertices(cell)[-2]]
        places = lagrange_table(facet, 1, node_places(facet, degree))[0] @ corners
        orders = abs(places[:, :, None] - node_places(cell, degree)).sum(axis=3).argmin(axis=2)
        nodes = space.cell_nodes[entities[:, :1], orders[entities[:, 1]]]

        ends = x[nodes[:, : corners.shape[1]]]
        normals = _normals(facet, 1, ends, node_places(facet, 1).mean(axis=0)[None])[:, 0]
        away = ends.mean(axis=1) - x[space.cell_nodes[entities[:, 0]]].mean(axis=1)
        depths = np.vecdot(normals, away)
        outward = normals * np.sign(depths)[:, None]
        return Surface(facet, degree, nodes, x[nodes], outward, abs(depths))

    @property
    def corners(self) -> np.ndarray:
        return self.points[:, : len(node_places(self.cell, 1))]

    @property
    def centres(self) -> np.ndarray:
        return self.corners.mean(axis=1)

    @property
    def radii(self) -> np.ndarray:
        return np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1)

    def normals_at_nodes(self) -> np.ndarray:
        """(facets, their nodes, 3), outward."""
        places = node_places(self.cell, self.degree)
        normals = _normals(self.cell, self.degree, self.points, places)
        return normals * np.sign(np.vecdot(normals, self.outward[:, None]))[..., None]

    def gathered(self, comm: MPI.Comm, numbers: np.ndarray) -> "Surface":
        """The facets of all ranks, with these numbers for this rank's nodes. Collective."""
        arrays = numbers, self.points, self.outward, self.depths
        return Surface(self.cell, self.degree, *(np.concatenate(comm.allgather(a)) for a in arrays))


def _normals(cell: str, degree: int, points: np.ndarray, places: np.ndarray) -> np.ndarray:
    tangents = [slopes @ points for slopes in lagrange_table(cell, degree, places)[1:]]
    normals = np.cross(tangents[0], tangents[1] if len(tangents) > 1 else [0.0, 0.0, 1.0])
    return normals / np.linalg.norm(normals, axis=2, keepdims=True)
