"""Who gets which cell, and what DOLFINx makes of the meshes that we build."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

from meshes import Grid, partition
from meshes.source import open_mesh
from tests.launch import on_ranks


def test_a_mesh_spreads_over_a_thousand_ranks_step_by_step():
    counts, largest = np.zeros(1000, int), []
    counts[0] = 1
    for _ in range(7):
        counts, before = np.zeros_like(counts), 8 * counts
        for rank in np.flatnonzero(before):
            comm = SimpleNamespace(rank=rank, size=1000, allgather=lambda _, all=before: all)
            team = partition.team(comm, before[rank], is_finest=False)
            counts[team[:-1]] += before[rank] * np.diff(team) // (team[-1] - team[0])
        largest.append(counts.max())
    assert counts.min() > 0.95 * counts.max() and max(largest) <= 2 * partition.CELLS_PER_HOLDER


def test_bisection_gives_equal_compact_parts():
    raw = Grid((0.0, 0.0), (3.0, 2.0), (60, 40), "quadrilateral").raw()
    ranks = partition.destinations(raw.points, raw.cells, np.arange(7))
    assert (np.bincount(ranks) == 400).all()
    for rank in range(6):
        assert np.ptp(raw.points[raw.cells[ranks == rank].ravel()], axis=0).max() < 1.6


def facts_by_level():
    partition.CELLS_PER_HOLDER, partition.CELLS_PER_RANK = 16, 100
    grid, comm, facts = Grid((0.0, 0.0), (2.0, 1.0), (2, 1)), MPI.COMM_WORLD, []
    for domain in open_mesh(comm, grid).hierarchy(4):
        one = fem.Constant(domain.mesh, 1.0)
        sizes = (comm.allreduce(fem.assemble_scalar(fem.form(one * d))) for d in (ufl.dx, ufl.ds))
        facts.append([comm.allreduce(len(domain.rows) > 0), *sizes])
    return facts


def test_each_stage_of_spreading_is_a_whole_mesh():
    holders, areas, perimeters = np.transpose(on_ranks(5, facts_by_level))
    assert holders.tolist() == [1, 1, 4, 5, 5]
    assert np.allclose(areas, 2) and np.allclose(perimeters, 6)


def test_the_inputs_numbers_are_kept():
    grid = Grid((0.0, 0.0, 0.0), (1.0, 2.0, 3.0), (3, 4, 5), "tetrahedron")
    (domain,), raw = open_mesh(MPI.COMM_WORLD, grid).hierarchy(0), grid.raw()
    geometry, order = domain.mesh.geometry, domain.mesh.topology.original_cell_index
    assert np.array_equal(geometry.x, raw.points[geometry.input_global_indices])
    assert np.array_equal(geometry.x[geometry.dofmaps[0]], raw.points[raw.cells[order]])


@pytest.mark.parametrize("corners", [(0, 1), ("ab", "cd"), ([[0]], [[1]])])
def test_a_grids_corners_are_checked(corners):
    with pytest.raises(ValueError, match="corner is a tuple"):
        Grid(*corners)


def cells_at_shared_nodes():
    """For each, how many its owner has, and the most that any rank has."""
    grid, comm, claims = Grid((0.0,) * 3, (1.0,) * 3, 5, "tetrahedron"), MPI.COMM_WORLD, {}
    (domain,) = open_mesh(comm, grid).hierarchy(0)
    geometry = domain.mesh.geometry
    counts, owned = np.bincount(geometry.dofmaps[0].ravel()), geometry.index_map().size_local
    own = [(tuple(x), k < owned, int(counts[k])) for k, x in enumerate(geometry.x)]
    for point, *claim in sum(comm.allgather(own), []):
        claims.setdefault(point, []).append(claim)
    return [[max(c)[1], max(count for _, count in c)] for c in claims.values() if len(c) > 1]


def test_a_shared_node_goes_to_the_rank_with_most_of_its_cells():
    of_owners, most = np.transpose(on_ranks(3, cells_at_shared_nodes))
    assert len(most) > 50 and (of_owners == most).all()
