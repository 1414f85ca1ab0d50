from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from dolfinx.io import XDMFFile
from dolfinx.mesh import CellType

from meshes.readers import read_mesh
from meshes.runtime.errors import InputError
from tests.meshes.exported_files import XDMF_BY_REFERENCE
from tests.meshes.mesh_files import (
    XDMF,
    Sample,
    entity_vertices,
    measure,
    rectangle,
    tag_measures,
    write,
    write_with_meshio,
)


def unit_domain(cell_type):
    if cell_type == "interval":
        return dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
    if cell_type in ("triangle", "quadrilateral"):
        return dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2, CellType[cell_type])
    return dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2, CellType[cell_type])


def meshtags(domain, dim, name, value, where):
    entities = dolfinx.mesh.locate_entities(domain, dim, where)
    domain.topology.create_connectivity(dim, domain.topology.dim)
    tags = dolfinx.mesh.meshtags(domain, dim, entities, np.full(len(entities), value, np.int32))
    tags.name = name
    return tags


def write_with_dolfinx(path, domain, tags, encoding="HDF5", with_mesh=True):
    with XDMFFile(MPI.COMM_SELF, path, "w", encoding=XDMFFile.Encoding[encoding]) as file:
        if with_mesh:
            file.write_mesh(domain)
        for each in tags:
            file.write_meshtags(each, domain.geometry)
    return path


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize(
    "cell_type", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_meshtags_from_dolfinx(tmp_path, cell_type, encoding):
    domain = unit_domain(cell_type)
    dim = domain.topology.dim
    tags = [
        meshtags(domain, dim, "half", 0, lambda x: x[0] < 0.6),
        meshtags(domain, dim - 1, "side", 4, lambda x: x[0] > 0.9),
        meshtags(domain, dim - 1, "nothing", 5, lambda x: x[0] > 9),
    ]
    mesh = read_mesh(write_with_dolfinx(tmp_path / "pièce 1.xdmf", domain, tags, encoding))
    assert (mesh.cell_type, mesh.points.shape[1], measure(mesh)) == (cell_type, dim, 1)
    assert tag_measures(mesh) == {(dim, None, 0): 0.5, (dim - 1, None, 4): 1}


@pytest.mark.parametrize("with_mesh", [True, False])
def test_a_facet_file_from_dolfinx(tmp_path, with_mesh):
    domain = unit_domain("tetrahedron")
    tags = [meshtags(domain, 2, "side", 4, lambda x: x[0] > 0.9)]
    mesh = read_mesh(
        write_with_dolfinx(tmp_path / "mesh.xdmf", domain, []),
        write_with_dolfinx(tmp_path / "facets.xdmf", domain, tags, with_mesh=with_mesh),
    )
    assert tag_measures(mesh) == {(2, None, 4): 1}
    assert (mesh.points[entity_vertices(mesh, mesh.groups[0]), 0] == 1).all()


def test_two_grids_that_use_one_number_stay_apart(tmp_path):
    domain = unit_domain("triangle")
    tags = [meshtags(domain, 1, f"axis{k}", 1, lambda x, k=k: x[k] == 0) for k in (0, 1)]
    mesh = read_mesh(write_with_dolfinx(tmp_path / "a.xdmf", domain, tags))
    assert tag_measures(mesh) == {(1, None, 1): 1, (1, "axis1:1", None): 1}
    assert "axis1:1" in mesh.notices[0]


def test_the_tags_of_a_second_mesh_are_not_put_on_the_first(tmp_path):
    first, second = unit_domain("triangle"), unit_domain("quadrilateral")
    second.name = "second"
    tags = meshtags(second, 1, "side", 1, lambda x: x[0] == 0)
    with XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(first)
        file.write_mesh(second)
        file.write_meshtags(tags, second.geometry, "/Xdmf/Domain/Grid[@Name='second']/Geometry")
    mesh = read_mesh(tmp_path / "a.xdmf")
    assert (mesh.cell_type, mesh.groups) == ("triangle", [])
    assert "2 meshes" in mesh.notices[0]


@pytest.mark.parametrize("data_format", ["HDF", "XML"])
def test_mixed_topology_from_meshio(tmp_path, data_format):
    path = tmp_path / "a.xdmf"
    write_with_meshio(path, rectangle(), "gmsh:physical", data_format=data_format)
    sizes = {(dim, n): size for (dim, _, n), size in tag_measures(read_mesh(path)).items()}
    assert sizes == {(0, 1): 1, (1, 1): 1, (1, 2): 2, (1, 3): 1, (2, 1): 1, (2, 5): 1}


@pytest.fixture
def plate(tmp_path):
    sample = rectangle()
    sample.points.insert(0, [9, 9, 0])  # unused, so that nodes and vertices are numbered apart
    sample.blocks = [("triangle", np.add(rows, 1), tags) for _, rows, tags in sample.blocks[4:]]
    return write_with_meshio(tmp_path / "plate.xdmf", sample, "name_to_read")


@pytest.mark.parametrize(
    ("points", "line"),
    [([[9, 9, 0], *rectangle().points], [3, 6]), ([[2, 1 + 1e-8], [7, 7], [2, 0]], [0, 2])],
    ids=["same points", "other points"],
)
def test_a_facet_file_from_meshio(tmp_path, plate, points, line):
    facets = Sample(points, [("line", [line], [8])])
    mesh = read_mesh(plate, write_with_meshio(tmp_path / "f.xdmf", facets, "name_to_read"))
    assert tag_measures(mesh) == {(2, None, 1): 1, (2, None, 5): 1, (1, None, 8): 1}
    assert (mesh.points[entity_vertices(mesh, mesh.groups[-1]), 0] == 2).all()


def test_a_facet_file_replaces_a_tag_of_the_same_number(tmp_path):
    facets = Sample([[0, 0], [0, 1]], [("line", [[0, 1]], [7])])
    mesh = read_mesh(
        write(tmp_path / "a.xdmf", XDMF), write_with_meshio(tmp_path / "f.xdmf", facets)
    )
    assert (tag_measures(mesh), len(mesh.groups)) == ({(1, None, 7): 1}, 1)
    assert "replaces tag 7" in mesh.notices[0]


def test_a_facet_file_of_another_mesh_is_blamed(tmp_path, plate):
    facets = Sample([[0, 0], [0, 0.5]], [("line", [[0, 1]], [8])])
    with pytest.raises(InputError, match="f.xdmf: the facet file does not fit"):
        read_mesh(plate, write_with_meshio(tmp_path / "f.xdmf", facets))


def test_a_facet_file_needs_tags(tmp_path, plate):
    with pytest.raises(InputError, match="f.xdmf: the facet file has no tags"):
        read_mesh(plate, write_with_dolfinx(tmp_path / "f.xdmf", unit_domain("triangle"), []))


def test_a_damaged_or_missing_data_file_is_named(plate):
    data_file = plate.with_suffix(".h5")
    write(data_file, data_file.read_bytes()[:1000])
    with pytest.raises(InputError, match="cannot read .*plate.h5"):
        read_mesh(plate)
    data_file.unlink()
    with pytest.raises(InputError, match="plate.h5 is missing"):
        read_mesh(plate)


def test_references_hyperslabs_and_separate_axes(tmp_path):
    mesh = read_mesh(write(tmp_path / "a.xmf", XDMF_BY_REFERENCE))
    assert (measure(mesh), tag_measures(mesh)) == (2, {(2, None, 1): 1, (2, None, 2): 1})


@pytest.mark.parametrize("target", ["DataItem[2]", "DataItem[9]", "DataItem[last("])
def test_a_reference_that_leads_nowhere_is_refused(tmp_path, target):
    with pytest.raises(InputError, match="leads to no DataItem"):
        read_mesh(write(tmp_path / "a.xmf", XDMF_BY_REFERENCE.replace("DataItem[1]", target)))


def test_cell_data_of_an_unknown_kind_do_not_cost_the_mesh(tmp_path):
    mesh = read_mesh(write(tmp_path / "a.xmf", XDMF_BY_REFERENCE.replace("HyperSlab", "Function")))
    assert (measure(mesh), mesh.groups) == (2, [])
    assert "'region'" in mesh.notices[0]


def test_raw_binary_data(tmp_path):
    how = 'Format="Binary" Precision="8" Endian="Big" Seek="3">x.bin'
    path = write(tmp_path / "a.xmf", XDMF_BY_REFERENCE.replace(">0 1 2 0 1 2", f" {how}"))
    data = b"abc" + np.array([0, 1, 5, 0, 1, 5], ">f8").tobytes()
    write(tmp_path / "x.bin", data)
    assert measure(read_mesh(path)) == 5
    write(tmp_path / "x.bin", data[:-1])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(path)


@pytest.mark.parametrize("node", ["-1", "6"])
def test_nodes_out_of_range_are_refused(tmp_path, node):
    with pytest.raises(InputError, match=f"refers to node {node}"):
        read_mesh(write(tmp_path / "a.xdmf", XDMF.replace("4 1 5 4", f"4 1 5 {node}")))
