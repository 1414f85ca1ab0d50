import meshio
import numpy as np
import pytest

from meshes.readers import read_mesh
from meshes.runtime.errors import InputError
from tests.meshes.mesh_files import (
    MEDIT,
    brick,
    cells_only,
    measure,
    tag_measures,
    write,
    write_with_meshio,
)

KINDS = [
    (".vtu", {}),
    (".vtu", {"binary": False}),
    (".vtk", {}),
    (".vtk", {"binary": False}),
    (".meshb", {}),
]


@pytest.mark.parametrize(("suffix", "options"), [*KINDS, (".mesh", {})])
def test_labels_become_numbered_tags(tmp_path, suffix, options):
    mesh = read_mesh(write_with_meshio(tmp_path / f"a{suffix}", brick(), "MaterialIds", **options))
    assert (measure(mesh), tag_measures(mesh)) == (6, {(2, None, 7): 2, (3, None, 1): 6})


@pytest.mark.parametrize(("suffix", "options"), KINDS)
def test_a_file_cut_short_is_refused_quietly(tmp_path, capfd, suffix, options):
    path = write_with_meshio(tmp_path / f"a{suffix}", brick(), **options)
    data = path.read_bytes()
    capfd.readouterr()
    for length in (len(data) // 3, len(data) // 2, len(data) - 14):
        with pytest.raises(InputError):
            read_mesh(write(path, data[:length]))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("data", "numbers", "notices"),
    [
        ({"f": [4, 5]}, {4, 5}, 0),
        ({"material": [4.0, 5.0]}, {4, 5}, 0),
        ({"pressure": [4.0, 5.0]}, set(), 0),
        ({"vtkGhostType": [0, 1]}, set(), 0),
        ({"gmsh:geometrical": [1, 2], "gmsh:dim": [2, 2], "gmsh:physical": [0, 3]}, {3}, 0),
        ({"steps": [1, 2], "region": [0, 3]}, {0, 3}, 1),
        ({"voltage": [0.0, 0.0], "tags": [1, 2]}, {1, 2}, 0),
        ({"percentage": [10.0, 20.0]}, set(), 0),
        ({"stage": [7, 8], "MaterialIds": [1, 2]}, {1, 2}, 1),
        ({"material_density": [7800.0, 2700.0], "cell_tags": [1, 2]}, {1, 2}, 1),
        ({"boundary_distance": [0.0, 0.0], "my_regions": [1, 2]}, {1, 2}, 1),
        ({"tags": [-3, 3]}, {-3, 3}, 0),
        ({"CellEntityIds": [-3, 3]}, {3}, 0),
        ({"CellEntityIds": [-1, 1]}, {1}, 1),
        ({"a": [1, 2], "b": [3, 4]}, set(), 1),
    ],
)
def test_which_cell_data_are_labels(tmp_path, data, numbers, notices):
    cell_data = {name: [np.array(values)] for name, values in data.items()}
    lines = meshio.Mesh(np.eye(3), [("line", [[0, 1], [1, 2]])], cell_data=cell_data)
    lines.write(tmp_path / "a.vtu")
    mesh = read_mesh(tmp_path / "a.vtu")
    assert ({group.tag.number for group in mesh.groups}, len(mesh.notices)) == (numbers, notices)


@pytest.fixture
def vtu_text(tmp_path):
    return write_with_meshio(tmp_path / "a.vtu", brick(), binary=False).read_text()


def test_later_vtu_versions_are_read(tmp_path, vtu_text):
    text = vtu_text.replace('version="0.1"', 'version="2.2"')
    assert measure(read_mesh(write(tmp_path / "a.vtu", text))) == 6


def test_binary_vtk_needs_no_final_line_break(tmp_path):
    path = write_with_meshio(tmp_path / "a.vtk", brick())
    assert measure(read_mesh(write(path, path.read_bytes().removesuffix(b"\n")))) == 6


def test_polygons_are_refused(tmp_path):
    sample = cells_only("polygon", [[0, 0], [2, 0], [3, 1], [1, 2], [0, 1]], [range(5)])
    with pytest.raises(InputError, match="polygon cells"):
        read_mesh(write_with_meshio(tmp_path / "a.vtu", sample))


def test_medit_references_become_numbered_tags(tmp_path):
    mesh = read_mesh(write(tmp_path / "a.mesh", MEDIT))
    assert tag_measures(mesh) == {(1, None, 7): 2, (2, None, 1): 1, (2, None, 2): 1}


def test_medit_in_one_dimension_and_in_any_case(tmp_path):
    text = "MeshVersionFormatted 2\nDIMENSION 1\nvertices 3\n0 0 1E0 0 3.e+0 0\n"
    mesh = read_mesh(write(tmp_path / "a.mesh", f"{text}EDGES 2\n1 2 4 2 3 5\nEND\nEdges 0\n"))
    assert (tag_measures(mesh), mesh.notices) == ({(1, None, 4): 1, (1, None, 5): 2}, [])


def test_medit_quadrilaterals_of_second_order_as_gmsh_writes_them(tmp_path):
    vertices = "".join(f"{x} {y} 0\n" for y in range(3) for x in range(3))
    text = f"Dimension 2\nVertices 9\n{vertices}Quadrilaterals 1\n1 3 9 7 2 6 8 4 5 3\nEnd\n"
    assert tag_measures(read_mesh(write(tmp_path / "a.mesh", text))) == {(2, None, 3): 4}


def test_medit_version_1_keeps_all_digits(tmp_path):
    mesh = read_mesh(write(tmp_path / "a.mesh", MEDIT.replace("2 1 0", "2.123456789012 1 0")))
    assert mesh.points.max() == 2.123456789012


def test_a_medit_file_without_end_is_read_with_a_notice(tmp_path):
    mesh = read_mesh(write(tmp_path / "a.mesh", MEDIT.removesuffix("End\n")))
    assert measure(mesh) == 2
    assert "cut short" in mesh.notices[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Triangles\n4", "Triangles\n5", "Triangles is not followed"),
        ("1 2 5 1", "0 2 5 1", "vertex 0 is used but not defined"),
        ("Triangles", "TrianglesP3", "TrianglesP3 are not supported"),
        ("MeshVersionFormatted 1", "MFEM mesh v1.0", "MFEM"),
    ],
)
def test_medit_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write(tmp_path / "a.mesh", MEDIT.replace(old, new)))
