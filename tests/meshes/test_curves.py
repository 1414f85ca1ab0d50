"""Second-order geometry: reading it, refining along it, and what can be wrong with it."""

import struct
import warnings

from mpi4py import MPI

import basix.ufl
import meshio
import numpy as np
import pytest
import pyvista as pv
import ufl
from dolfinx import fem, io, mesh

from app import minimize
from forms import Problem
from meshes import InputError
from meshes.curved import corners_of
from meshes.inversion import are_inverted
from meshes.readers import read_mesh
from meshes.shaping import shaped
from meshes.source import open_mesh
from tests.launch import on_ranks
from tests.meshes.round import (
    CELLS,
    as_grid,
    dimension,
    lagrange,
    measure_of,
    round_cells,
    round_file,
)
from tests.problems import total

MESHIO_NAMES = {22: "triangle6", 28: "quad9", 24: "tetra10", 29: "hexahedron27"}


def source_of(given, degree, levels=0):
    return shaped(open_mesh(MPI.COMM_WORLD, given), degree, levels)


def finest(given, degree, levels=0):
    return list(source_of(given, degree, levels).hierarchy(levels))[-1]


def volume(given, degree=2, levels=0):
    domain = finest(given, degree, levels)
    return total(fem.assemble_scalar(fem.form(1 * domain.dx(degree=6))))


def dolfinx_mesh(cell, nodes, comm=MPI.COMM_WORLD):
    _, first, rows = np.unique(nodes.reshape(-1, nodes.shape[2]).round(12), True, True, axis=0)
    element = basix.ufl.element("Lagrange", cell, 2, shape=nodes.shape[2:])
    mine = slice(None if comm.rank == 0 else 0)
    rows, points = rows.reshape(nodes.shape[:2]), nodes.reshape(-1, nodes.shape[2])[first]
    return mesh.create_mesh(comm, rows[mine], ufl.Mesh(element), points[mine])


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf", ".msh", "dolfinx.xdmf"])
def test_a_file_has_the_volume_of_its_curved_cells(tmp_path, cell, suffix):
    nodes, path = round_cells(cell, 1), tmp_path / f"a{suffix}"
    grid = as_grid(cell, nodes)
    if suffix in (".vtu", ".vtk"):
        grid.save(path)
    elif suffix == "dolfinx.xdmf":
        with io.XDMFFile(MPI.COMM_SELF, path, "w") as file:
            file.write_mesh(dolfinx_mesh(cell, nodes))
    else:
        cells = [(MESHIO_NAMES[grid.celltypes[0]], grid.cells.reshape(len(nodes), -1)[:, 1:])]
        meshio.Mesh(grid.points, cells).write(path, "gmsh" if suffix == ".msh" else None)
    assert volume(path) == pytest.approx(measure_of(cell, nodes), rel=1e-12)


@pytest.mark.parametrize(
    ("cell", "kind", "count"),
    [
        *[("quadrilateral", 23, 8), ("hexahedron", 25, 20)],
        *[("triangle", 69, 6), ("quadrilateral", 70, 9)],
        *[("tetrahedron", 71, 10), ("hexahedron", 72, 27)],
    ],
)
@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_vtks_serendipity_and_lagrange_cells(tmp_path, cell, kind, count, suffix):
    """One cell, whose nodes are where VTK says, under a map that each type can represent."""
    grid = pv.UnstructuredGrid([count, *range(count)], [kind], np.zeros((count, 3)))
    element, dim = grid.GetCell(0), dimension(cell)
    if kind in (70, 72):
        element.SetUniformOrderFromNumPoints(count)

    def bend(x):
        return x + 0.2 * np.roll(x, 1, axis=-1) ** 2 + 0.1 * x * np.roll(x, 1, axis=-1)

    places = np.array(element.GetParametricCoords()[: 3 * count]).reshape(-1, 3)[:, :dim]
    grid.points = np.pad(bend(places), [(0, 0), (0, 3 - dim)])
    grid.save(tmp_path / f"a{suffix}")
    expected = measure_of(cell, bend(lagrange(cell, 2).points[None]))
    assert volume(tmp_path / f"a{suffix}") == pytest.approx(expected, rel=1e-9)


def test_control_points_are_not_taken_for_nodes(tmp_path):
    points = np.pad(lagrange("triangle", 2).points[[0, 1, 2, 5, 3, 4]] ** 1.2, [(0, 0), (0, 1)])
    pv.UnstructuredGrid([6, *range(6)], [76], points).save(tmp_path / "a.vtu")
    raw = read_mesh(tmp_path / "a.vtu")
    assert raw.curves is None and "Only their corners" in raw.notices[0]


@pytest.mark.parametrize("order", "<>")
def test_binary_medit(tmp_path, order):
    nodes = round_cells("tetrahedron", 1)
    grid = as_grid("tetrahedron", nodes)
    rows = grid.cells.reshape(len(nodes), -1)[:, 1:] + 1
    data = struct.pack(f"{order}8i", 1, 2, 3, 20, 3, 4, 0, grid.n_points)
    data += b"".join(struct.pack(f"{order}3di", *point, 0) for point in grid.points)
    data += struct.pack(f"{order}4i", 13, len(data) + 16, 1, 1)  # a corner, which is skipped
    data += struct.pack(f"{order}3i", 30, 0, len(rows))
    data += b"".join(struct.pack(f"{order}11i", *row, 7) for row in rows)
    (tmp_path / "a.meshb").write_bytes(data + struct.pack(f"{order}2i", 54, 0))
    assert volume(tmp_path / "a.meshb") == pytest.approx(measure_of("tetrahedron", nodes))


@pytest.mark.slow
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("is_incomplete", [0, 1])
def test_files_that_gmsh_writes(tmp_path, cell, is_incomplete):
    gmsh, dim = pytest.importorskip("gmsh"), dimension(cell)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1) if dim == 2 else gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(dim, [1])
        options = {"MeshSizeMax": 0.4, "ElementOrder": 2, "SecondOrderIncomplete": is_incomplete}
        options["SubdivisionAlgorithm"] = {"quadrilateral": 1, "hexahedron": 2}.get(cell, 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dim)
        (kind,) = gmsh.model.mesh.getElementTypes(dim)
        points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss8")
        sizes = gmsh.model.mesh.getJacobians(kind, points)[1].reshape(-1, len(weights))
        # Gmsh 5 drops the middle nodes of these cells from a Medit file.
        has_medit = cell != "hexahedron" and not (cell == "quadrilateral" and is_incomplete)
        for version, is_binary in ((2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)):
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.option.setNumber("Mesh.Binary", is_binary)
            for suffix in ("msh", "vtk", "inp", *["mesh"] * has_medit):
                gmsh.write(str(tmp_path / f"{version}-{is_binary}.{suffix}"))
    finally:
        gmsh.finalize()
    volumes = {path.name: volume(path) for path in tmp_path.iterdir()}
    assert volumes == pytest.approx(dict.fromkeys(volumes, (sizes @ weights).sum()), rel=1e-9)
    assert volumes["4.1-1.msh"] == pytest.approx(np.pi * (1 if dim == 2 else 4 / 3), rel=1e-3)


def test_an_arch_keeps_the_axis_that_only_its_middle_needs(tmp_path):
    points = [[-1.0, 0, 0], [1, 0, 0], [0, 1, 0]]
    pv.UnstructuredGrid([3, 0, 1, 2], [21], points).save(tmp_path / "a.vtu")
    assert finest(tmp_path / "a.vtu", 1).mesh.geometry.dim == 1
    length = np.sqrt(5) + np.arcsinh(2) / 2
    assert volume(tmp_path / "a.vtu", 2, levels=3) == pytest.approx(length, rel=1e-9)


def volumes_by_level(path, cell):
    meshes = path, dolfinx_mesh(cell, round_cells(cell, 1))
    return [[volume(m, degree, n) for degree in (1, 2) for n in (1, 2)] for m in meshes]


@pytest.mark.parametrize(
    ("cell", "ranks"), [*((c, 1) for c in CELLS), ("tetrahedron", 3), ("quadrilateral", 3)]
)
def test_refinement_follows_the_curves(tmp_path, cell, ranks):
    exact = measure_of(cell, round_cells(cell, 1))
    of_file, of_users_mesh = on_ranks(ranks, volumes_by_level, round_file(tmp_path, cell, 1), cell)
    for once, twice, *curved in (of_file, of_users_mesh):
        assert curved == pytest.approx([exact] * 2, rel=1e-12)
        assert (exact - once) / (exact - twice) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("cell", CELLS)
def test_inversion_is_found_where_dense_sampling_finds_it(cell):
    rng, element = np.random.default_rng(0), lagrange(cell, 2)
    corners = np.tile(lagrange(cell, 1).points, (300, 1, 1))
    bulges = rng.normal(size=(300, element.dim - corners.shape[1], corners.shape[2]))
    bulges *= rng.uniform(0, 0.2, (300, 1, 1))
    nodes = element.points + np.concatenate([0 * corners, bulges], axis=1)
    places = basix.create_lattice(basix.CellType[cell], 14, basix.LatticeType.equispaced, True)
    slopes = element.tabulate(1, places)[1:, :, :, 0].transpose(1, 0, 2)
    least = np.linalg.det(slopes @ nodes[:, None]).min(axis=1)
    found, is_clear = are_inverted(cell, corners, bulges), abs(least) > 0.02
    assert 30 < found.sum() < 270
    assert (found == (least < 0))[is_clear].all()


def dented(folder):
    """Two triangles, one of which has a node beyond its opposite corner."""
    nodes = np.array([lagrange("triangle", 2).points] * 2)
    nodes[1] = 1 - nodes[1]
    nodes[0, 5], nodes[1, 5] = (0.5, 1.2), (0.5, 1.125)
    as_grid("triangle", nodes).save(folder / "dented.vtu")
    return folder / "dented.vtu", nodes


def test_an_inverted_cell_is_refused_at_degree_2_and_stays_straight_at_degree_1(tmp_path):
    path, nodes = dented(tmp_path)
    for given in (path, dolfinx_mesh("triangle", nodes)):
        with pytest.raises(InputError, match=r"1 of 2 .* inverted.*around \(0.333333, 0.333333\)"):
            source_of(given, 2)
        assert "stay straight" in source_of(given, 1, levels=1).notices[0]
        assert volume(given, 1, levels=5) == pytest.approx(1 + 0.125 * 2 / 3, rel=1e-4)


def test_a_quarter_point_cell_is_sound(tmp_path):
    nodes = lagrange("triangle", 2).points[None].copy()
    nodes[0, 4:] /= 2
    as_grid("triangle", nodes).save(tmp_path / "a.vtu")
    assert volume(tmp_path / "a.vtu", levels=2) == pytest.approx(0.5)


def orientations(path, levels):
    """Each cell's signed volume over that of the same cell, refined without the curves."""
    straight = source_of(path, 1).hierarchy(levels)
    sizes = []
    for domain in (finest(path, 1, levels), list(straight)[-1]):
        x = corners_of(domain.mesh)
        ids, dets = domain.cell_ids, np.linalg.det(x[:, 1:] - x[:, :1])
        sizes.append(np.array(total(dets.tolist()))[np.argsort(total(ids.tolist()))])
    return (sizes[0] / sizes[1]).tolist()


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_refinement_inverts_no_cell_of_a_wild_mesh(tmp_path, cell):
    grid = as_grid(cell, round_cells(cell, 4 - dimension(cell)))
    further = np.unique(grid.cells.reshape(grid.n_cells, -1)[:, 2 + dimension(cell) :])
    noise = np.random.default_rng(0).normal(size=(len(further), dimension(cell)))
    grid.points[further, : dimension(cell)] += 0.02 * noise
    grid.save(path := str(tmp_path / "a.vtu"))
    ratios = orientations(path, 2)
    assert min(ratios) > 0 and max(ratios) > 1.5
    assert on_ranks(3, orientations, path, 2) == pytest.approx(ratios)


def notices(given, degree, levels):
    def problem(domain):
        u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", domain.degree)))
        return Problem(u, (u - 1) ** 2 * domain.dx)

    with warnings.catch_warnings(record=True, action="always") as caught:
        minimize(problem, given, levels, degree=degree)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("cell", CELLS)
def test_a_notice_says_when_curves_are_lost(tmp_path, cell):
    curved, corners = (
        round_file(tmp_path, cell, 2),
        round_cells(cell, 2)[:, : lagrange(cell, 1).dim],
    )
    assert not source_of(curved, 2).notices and not source_of(curved, 1, levels=1).notices
    assert "--degree 2" in source_of(curved, 1).notices[0]
    as_grid(cell, corners).save(faceted := tmp_path / "a.vtu")
    assert not source_of(faceted, 2).notices
    assert "second-order mesh" in source_of(faceted, 1, levels=1).notices[0]


def test_corners_and_chamfers_are_no_facets():
    square = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    x = square.geometry.x
    x[:, 1] *= 1 - np.maximum(abs(x[:, 0] - 0.5) - 0.375, 0)
    assert notices(square, 1, 1) == ""
    x[:, 1] *= 1 + np.sin(3 * x[:, 0])
    assert "faceted" in notices(square, 1, 1)
