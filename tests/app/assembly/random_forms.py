"""Random meshes, coefficients and integrands, for comparing our assembly with DOLFINx's."""

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh

from meshes import Grid

CELLS = {"triangle": 2, "hexahedron": 3, "interval": 1, "quadrilateral": 2, "tetrahedron": 3}


def random_mesh(rng, cell):
    """Affine, distorted, curved or a surface; cells of either orientation, in any order."""
    dim = CELLS[cell]
    raw = Grid((0.0,) * dim, (1.0,) * dim, {1: 11, 2: 4, 3: 3}[dim], cell).raw()
    points, cells = raw.points, rng.permutation(raw.cells)
    for row in cells:
        is_simplex = len(row) == dim + 1
        row[:] = (
            rng.permutation(row) if is_simplex else row[np.arange(2**dim) ^ rng.integers(2**dim)]
        )
    shape = rng.choice(["affine", "distorted", "curved", "surface"][: 3 + (dim < 3)])
    degree = 2 if shape == "curved" else 1
    if shape == "curved":
        nodes = basix.ufl.element("P", cell, 2).basix_element.points
        at_nodes = basix.ufl.element("P", cell, 1).tabulate(0, nodes)[0] @ points[cells]
        points, numbers = np.unique(at_nodes.reshape(-1, dim).round(9), return_inverse=True, axis=0)
        cells = numbers.reshape(len(cells), -1)
    if shape != "affine":
        points = points + rng.uniform(-0.015, 0.015, points.shape) / degree**2
    if shape == "surface":
        points = np.column_stack([points, np.sin(points.sum(axis=1))])
    element = basix.ufl.element("P", cell, degree, shape=points.shape[1:])
    if MPI.COMM_WORLD.rank:
        points, cells = points[:0], cells[:0]
    ghosts = [dolfinx_mesh.GhostMode.none, dolfinx_mesh.GhostMode.shared_facet][rng.integers(2)]
    partitioner = dolfinx_mesh.create_cell_partitioner(ghosts, 2)
    return dolfinx_mesh.create_mesh(MPI.COMM_WORLD, cells, ufl.Mesh(element), points, partitioner)


def filled(rng, mesh, element):
    function = fem.Function(fem.functionspace(mesh, element))
    own = np.random.default_rng([rng.integers(2**32), mesh.comm.rank])
    function.x.array[:] = own.uniform(-1, 1, function.x.array.size)
    function.x.scatter_forward()
    return function


def element(mesh, family, degree, **more):
    return basix.ufl.element(family, mesh.basix_cell(), degree, **more)


def mixed(rng, mesh):
    parts = [element(mesh, "P", 2), element(mesh, "P", 1, shape=(2,))]
    return filled(rng, mesh, basix.ufl.mixed_element(parts))


def of_family(family, degree, **more):
    return lambda rng, mesh: filled(rng, mesh, element(mesh, family, degree, **more))


def in_2d_or_3d(kind):
    return lambda rng, mesh: (kind if mesh.topology.dim > 1 else of_family("P", 4))(rng, mesh)


# Those that our kernels read, and those for which they must hand the integral over.
OURS = {
    "number": lambda rng, mesh: fem.Constant(mesh, rng.uniform(-1, 1)),
    "matrix": lambda rng, mesh: fem.Constant(mesh, rng.uniform(-1, 1, (2, 3))),
    "x": lambda rng, mesh: ufl.SpatialCoordinate(mesh),
    "DG0": of_family("DG", 0),
    "DG0 matrix": of_family("DG", 0, shape=(2, 3)),
    "DG1": of_family("DG", 1),
    "P1 vector": of_family("P", 1, shape=(3,)),
    "P2 slope": lambda rng, mesh: ufl.grad(of_family("P", 2)(rng, mesh)) / 9,
    "P3": of_family("P", 3),
    "component": lambda rng, mesh: of_family("P", 1, shape=(2,))(rng, mesh).sub(1),
    "scalar part": lambda rng, mesh: mixed(rng, mesh).sub(0),
}
FOREIGN = {
    "vector part": lambda rng, mesh: mixed(rng, mesh).sub(1),
    "split": lambda rng, mesh: ufl.split(mixed(rng, mesh))[1],
    "symmetric": of_family("DG", 0, shape=(2, 2), symmetry=True),
    "Legendre": of_family("DG", 1, lagrange_variant=basix.LagrangeVariant.legendre),
    "edge": in_2d_or_3d(of_family(basix.ElementFamily.N1E, 1)),
    "flux": in_2d_or_3d(of_family(basix.ElementFamily.RT, 1)),
    "bubble": of_family("Bubble", 4),
    "curvature": lambda rng, mesh: of_family("P", 2)(rng, mesh).dx(0).dx(0) / 99,
    "Jacobian": lambda rng, mesh: ufl.Jacobian(mesh),
    "diameter": lambda rng, mesh: (
        ufl.MaxCellEdgeLength(mesh)
        if mesh.ufl_domain().is_piecewise_linear_simplex_domain()
        else ufl.JacobianInverse(mesh) / 9
    ),
}


def at_points(rng, mesh, degree):
    shape = [(), (2,), (2, 2)][rng.integers(3)]
    return filled(rng, mesh, basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=degree))


def entry(rng, value):
    index = tuple(int(rng.integers(n)) for n in value.ufl_shape)
    return value[index] if index else value


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + b**2),
    lambda a, b: ufl.sqrt(1 + a**2) - b,
    lambda a, b: (2 + ufl.sin(a)) ** ufl.cos(b),
    lambda a, b: (1 + a**2) ** 1.5 * (3 + ufl.tanh(b)) ** -2,
    lambda a, b: ufl.exp(-(a**2)) * ufl.ln(1 + b**2),
    lambda a, b: ufl.atan(a) * ufl.erf(b),
    lambda a, b: ufl.atan2(a, 2 + b**2),
    lambda a, b: ufl.asin(ufl.sin(a) / 2) * ufl.cosh(ufl.cos(b)),
    lambda a, b: abs(a + 0.123) * b + ufl.sign(b + 0.123),
    lambda a, b: ufl.max_value(a, b + 0.123) ** 2,
    lambda a, b: ufl.min_value(a, 0.123) * b,
    lambda a, b: ufl.conditional(a > 0.123, ufl.sqrt(a + 0.1) * b, b**2),
    lambda a, b: ufl.conditional(ufl.Or(a < 0.123, ufl.Not(b < 0.321)), a * b, 0),
    lambda a, b: ufl.det(ufl.as_matrix([[a, 1], [b, a]])),
    lambda a, b: ufl.diff((v := ufl.variable(a)) ** 3 * b, v),
]

# Terms of data d and a part v of u, on both sides of the line between loads and the rest.
ALMOST_LOADS = [
    lambda d, v: d * v,
    lambda d, v: v / (2 + d**2),
    lambda d, v: ufl.max_value(ufl.sqrt(d + 0.123), 0.2) * v,
    lambda d, v: ufl.conditional(d > 0.123, v, -2 * v),
    lambda d, v: ufl.conditional(v > 0.123, d * v, 0),
    lambda d, v: ufl.dot(ufl.as_vector([v, 1]), ufl.as_vector([d, d])),
    lambda d, v: ufl.dot(ufl.as_vector([v, d]), ufl.as_vector([v, v])),
    lambda d, v: d * (v + 1),
    lambda d, v: d * abs(v + 0.123),
]


def random_integrand(rng, u, data):
    """Every one of the data occurs in it, some in loads alone."""

    def part_of_u():
        return entry(rng, [u, ufl.grad(u) / 5][rng.integers(2)])

    def pick(choices):
        return choices[rng.integers(len(choices))]

    terms = [pick(ALMOST_LOADS)(entry(rng, d), part_of_u()) for d in data]
    leaves = [part_of_u(), ufl.inner(ufl.grad(u), ufl.grad(u)) / 50, entry(rng, pick(data))]
    while len(leaves) > 1:
        a, b = (leaves.pop(rng.integers(len(leaves))) for _ in range(2))
        leaves.append(pick(OPERATIONS)(a, b))
    return sum(terms, leaves[0] + ufl.inner(u, u) ** 2)
