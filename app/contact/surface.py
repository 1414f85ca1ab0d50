"""A part of the boundary, facet by facet."""

from dataclasses import dataclass
from functools import cached_property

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
    cores: np.ndarray  # (facets, 3): the centre of its cell
    depths: np.ndarray  # of the cores
    bodies: np.ndarray

    @staticmethod
    def of(measure: ufl.Measure, space: NodalSpace, x: np.ndarray, bodies: np.ndarray) -> "Surface":
        """This rank's facets, with local node numbers. The arrays have its ghosts. Collective."""
        cell, degree = space.mesh.topology.cell_name(), space.degree
        integrals = (1 * measure.reconstruct(domain=space.mesh.ufl_domain())).integrals()
        entities = np.unique(np.concatenate([entities_of(i, space) for i in integrals]), axis=0)
        facet = basix.cell.subentity_types(space.mesh.basix_cell())[-2][0].name
        corners = node_places(cell, 1)[entity_vertices(cell)[-2]]
        places = lagrange_table(facet, 1, node_places(facet, degree))[0] @ corners
        orders = abs(places[:, :, None] - node_places(cell, degree)).sum(axis=3).argmin(axis=2)
        nodes = space.cell_nodes[entities[:, :1], orders[entities[:, 1]]]

        # A thin curved cell may lie beyond its chord, so only its map can tell the way out.
        core, middles = node_places(cell, 1).mean(axis=0)[None], corners.mean(axis=1)
        slopes = np.einsum("kfn,fk->fn", lagrange_table(cell, degree, middles)[1:], middles - core)
        cells, points = x[space.cell_nodes[entities[:, 0]]], x[nodes]
        away = np.einsum("fn,fnc->fc", slopes[entities[:, 1]], cells)
        depths = np.vecdot(normals_at_centres(facet, degree, points), away)
        straight = normals_at_centres(facet, 1, points[:, : corners.shape[1]])
        cores = lagrange_table(cell, degree, core)[0, 0] @ cells
        facts = straight * np.sign(depths)[:, None], cores, abs(depths), bodies[nodes[:, 0]]
        return Surface(facet, degree, nodes, points, *facts)

    @property
    def corners(self) -> np.ndarray:
        return self.points[:, : len(node_places(self.cell, 1))]

    @cached_property
    def centres(self) -> np.ndarray:
        return self.corners.mean(axis=1)

    @cached_property
    def radii(self) -> np.ndarray:
        return np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1)

    @cached_property
    def quadrilaterals(self) -> np.ndarray:
        """An interval is drawn out to the height 1, and a triangle doubled."""
        c = self.corners
        if self.cell == "interval":
            return np.hstack([c, c + [0.0, 0.0, 1.0]])
        return np.hstack([c, c[:, 1:2] + c[:, 2:] - c[:, :1]]) if self.cell == "triangle" else c

    @cached_property
    def axes(self) -> np.ndarray:
        """(facets, 3, 2): of each facet's plane, in which its corners run anticlockwise."""
        corners = self.quadrilaterals
        along = corners[:, 1] - corners[:, 0]
        across = np.cross(self.outward, along)
        across *= np.sign(np.vecdot(across, corners[:, 2] - corners[:, 0]))[:, None]
        axes = np.stack([np.cross(across, self.outward), across], axis=2)
        axes[:, :, 0] *= np.sign(np.vecdot(axes[:, :, 0], along))[:, None]
        return axes / np.linalg.norm(axes, axis=1, keepdims=True)

    def at_nodes(self, space: NodalSpace, values: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
        """The sums or minima, ghosts too, of values (facets, their nodes, ...). Collective."""
        combine, start = (np.add, 0.0) if op == MPI.SUM else (np.minimum, np.inf)
        results = np.full((space.size, *values.shape[2:]), start)
        combine.at(results, self.nodes, values)
        space.halo.accumulate(results, op)
        space.halo.update(results)
        return results

    def normals_at_nodes(self) -> np.ndarray:
        """(facets, their nodes, 3), outward."""
        places = node_places(self.cell, self.degree)
        normals = _normals(self.cell, self.degree, self.points, places)
        return normals * np.sign(np.vecdot(normals, self.outward[:, None]))[..., None]

    def gathered(self, comm: MPI.Comm, numbers: np.ndarray) -> "Surface":
        """The facets of all ranks, with these numbers for this rank's nodes. Collective."""
        arrays = numbers, self.points, self.outward, self.cores, self.depths, self.bodies
        return Surface(self.cell, self.degree, *(np.concatenate(comm.allgather(a)) for a in arrays))


def normals_at_centres(cell: str, degree: int, points: np.ndarray) -> np.ndarray:
    """Of facets with these nodes, to either side."""
    return _normals(cell, degree, points, node_places(cell, 1).mean(axis=0)[None])[:, 0]


def _normals(cell: str, degree: int, points: np.ndarray, places: np.ndarray) -> np.ndarray:
    tangents = [slopes @ points for slopes in lagrange_table(cell, degree, places)[1:]]
    normals = np.cross(tangents[0], tangents[1] if len(tangents) > 1 else [0.0, 0.0, 1.0])
    return normals / np.linalg.norm(normals, axis=2, keepdims=True)
