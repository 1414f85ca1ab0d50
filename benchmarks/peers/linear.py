"""The yardstick: the time of one linear problem on the same mesh."""

from contextlib import ExitStack
from time import perf_counter

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.mesh import Mesh, exterior_facet_indices
from petsc4py import PETSc

from benchmarks.peers.assembly import assembled_vector, compiled
from benchmarks.peers.solvers import Options, configure, owned

OPTIONS: Options = {"ksp_type": "cg", "ksp_rtol": 1e-10, "pc_type": "gamg"}


def linear_solve(mesh: Mesh, components: int) -> float:
    """The seconds to assemble and solve −Δu = 1 with zero boundary values. Collective."""
    shape = (components,) if components > 1 else ()
    V = fem.functionspace(mesh, ("Lagrange", 1, shape))
    u, v, dx = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.dx(degree=2)
    a = compiled(ufl.inner(ufl.grad(u), ufl.grad(v)) * dx)
    L = compiled(ufl.inner(fem.Constant(mesh, np.ones(shape)), v) * dx)
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    boundary = fem.locate_dofs_topological(V, dim - 1, exterior_facet_indices(mesh.topology))
    bc = fem.dirichletbc(fem.Constant(mesh, np.zeros(shape)), boundary, V)

    with ExitStack() as cleanup:
        mesh.comm.barrier()
        start = perf_counter()
        A = owned(cleanup, petsc.assemble_matrix(a, bcs=[bc]))
        A.assemble()
        x, b = (owned(cleanup, vector) for vector in A.createVecs())
        b.array[:] = assembled_vector(L)
        bc.set(b.array)
        ksp = owned(cleanup, PETSc.KSP().create(mesh.comm))
        ksp.setOperators(A)
        configure(ksp, OPTIONS, cleanup)
        ksp.setErrorIfNotConverged(True)
        ksp.solve(b, x)
        return mesh.comm.allreduce(perf_counter() - start, MPI.MAX)
