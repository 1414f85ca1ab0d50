"""Our boundary and our Dirichlet nodes, against DOLFINx's."""

import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices

from meshes.boundary import outer_facets
from meshes.wrap import wrap
from tests.app.assembly.random_forms import random_mesh
from tests.launch import on_ranks
from tests.problems import total


def disagreements():
    wrong = []
    for seed, cell in enumerate(["triangle", "quadrilateral", "tetrahedron", "hexahedron"] * 2):
        mesh = random_mesh(np.random.default_rng(seed), cell)
        domain, topology, dim = wrap(mesh), mesh.topology, mesh.topology.dim
        V = fem.functionspace(mesh, ("Lagrange", 1 + seed % 3))
        ours, nodes = outer_facets(mesh), domain.dirichlet(V, 0.0).dof_indices()[0]
        topology.create_connectivity(dim - 1, dim)
        theirs = exterior_facet_indices(topology)
        if not np.array_equal(nodes, fem.locate_dofs_topological(V, dim - 1, theirs)):
            wrong.append(f"nodes of {seed}")
        numbers = topology.index_map(dim - 1).local_to_global
        both = domain.cell_entities(dim - 1)[tuple(ours.T)], theirs
        if not np.array_equal(*(sorted(total(numbers(facets).tolist())) for facets in both)):
            wrong.append(f"facets of {seed}")
    return total(wrong)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_boundary_is_that_of_dolfinx(ranks):
    assert on_ranks(ranks, disagreements) == []
