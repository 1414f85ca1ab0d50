"""Abaqus decks: instances, surfaces, and elements that are no cells."""

import numpy as np
import pytest

from meshes.readers import read_mesh
from tests.meshes.decks import PLATE_TAGS, assembly, grid, named
from tests.meshes.exported_files import ASSEMBLY
from tests.meshes.mesh_files import ABAQUS, brick, entity_vertices, measure, tag_measures, write


@pytest.fixture
def read(tmp_path):
    return lambda text: read_mesh(write(tmp_path / "plate.inp", text))


def corners_of(mesh, name):
    (group,) = [group for group in mesh.groups if group.tag.name == name]
    return mesh.points[entity_vertices(mesh, group)]


def test_instances_are_placed_and_named(read):
    mesh = read(ASSEMBLY)
    assert (measure(mesh), named(mesh, "Lower"), named(mesh, "Top")) == (4, {2: 2}, {})
    assert np.allclose(corners_of(mesh, "Lower.Top")[..., 1], 1)
    assert np.allclose(corners_of(mesh, "Upper one.Top")[..., 1], 2)
    assert np.allclose(corners_of(mesh, "Pins").reshape(-1, 2), [[2, 0], [0, 3]])
    assert np.allclose(corners_of(mesh, "Side").mean(axis=1), [[0, 2.5]])
    assert [named(mesh, name) for name in ("Lid", "Lower.Base", "Bases")] == [
        {1: 2},
        {1: 2},
        {1: 4},
    ]
    assert ["2 of type SPRINGA" in mesh.notices[0], "*Tie" in mesh.notices[1]] == [True, True]


@pytest.mark.parametrize(
    "punch",
    [
        "*Node\n1, 0., 5.\n*Surface, type=SEGMENTS, name=Tip\nSTART, 0., 5.\nLINE, 1., 5.\n",
        "*Node\n1, 0., 5.\n2, 1., 5.\n*Element, type=R2D2\n1, 1, 2\n",
        "*Node\n1, 0., 5.\n2, 1., 5.\n3, 0., 6.\n*Element, type=R3D3\n1, 1, 2, 3\n",
    ],
    ids=["analytical", "lines", "facets"],
)
def test_a_rigid_part_is_left_out_with_a_notice(read, punch):
    instance = "*Instance, name=Punch-1, part=Punch\n*End Instance\n"
    mesh = read(f"*Part, name=Punch\n{punch}*End Part\n{assembly(cards=instance)}")
    assert (measure(mesh), len(mesh.notices)) == (2, 1)
    assert tag_measures(mesh).items() >= PLATE_TAGS.items()


def test_reference_points_and_connectors_tag_nothing(read):
    cards = "*Node\n1, 5.\n2, 6.\n3, 7.\n*Nset, nset=RP, generate\n1, 3\n"
    cards += "*Element, type=CONN2D2\n1, 1, Plate-1.3\n*Elset, elset=Wire, generate\n1, 1\n"
    mesh = read(assembly(cards=cards))
    assert tag_measures(mesh) == PLATE_TAGS
    assert "CONN2D2" in mesh.notices[0]


def test_beams_tag_the_edges_that_they_lie_on(read):
    mesh = read(
        f"{ABAQUS}*Node\n50, 9.\n*Element, type=B21, elset=Ribs\n7, 1, 2\n8, 3, 50\n9, 1, 16"
    )
    assert (measure(mesh), named(mesh, "Ribs")) == (2, {1: 1})
    assert "3 of type B21" in mesh.notices[0] and "'Ribs': 2 element" in mesh.notices[1]


SHAPES = {
    "C3D8R": brick().points,
    "C3D4": [[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]],
    **dict.fromkeys(("CPS4", "S4R"), brick().points[:4]),
    "CAX3": [[0, 0, 0], [1, 0, 0], [0, 2, 0]],
}


def one_element(kind, surface):
    nodes = "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(SHAPES[kind], 1))
    row = ", ".join(map(str, range(1, len(SHAPES[kind]) + 1)))
    return f"*NODE\n{nodes}*ELEMENT, TYPE={kind}\n1, {row}\n*SURFACE, NAME=F\n1, {surface}\n"


@pytest.mark.parametrize(
    ("kind", "faces"),
    [
        (
            "C3D8R",
            {"S1": "1234", "S2": "5678", "S3": "1256", "S4": "2367", "S5": "3478", "S6": "1458"},
        ),
        ("C3D4", {"S1": "123", "S2": "124", "S3": "234", "s4": "134"}),
        ("CPS4", {"S1": "12", "S2": "23", "S3": "34", "S4": "14"}),
        ("CAX3", {"S1": "12", "S2": "23", "S3": "13"}),
        ("S4R", {"SPOS": "1234", "SNEG": "1234", "": "1234", "E2": "23", "S3": "12"}),
    ],
)
def test_the_numbering_of_faces(read, kind, faces):
    for face, nodes in faces.items():
        mesh = read(one_element(kind, face))
        assert "".join(map(str, np.sort(entity_vertices(mesh, mesh.groups[0]) + 1)[0])) == nodes


def test_a_surface_without_faces_is_the_free_boundary_of_its_elements(read):
    mesh = read(f"{grid(3)}*SURFACE, NAME=S\n100,\n110\n111\n")
    assert named(mesh, "S") == {1: 3}


@pytest.mark.parametrize("line", ["1, S9", "Absent, S1", "77, S1"])
def test_a_faulty_surface_does_not_cost_the_mesh(read, line):
    mesh = read(f"{ABAQUS}*Surface, name=S\n{line}\n")
    assert tag_measures(mesh) == PLATE_TAGS
    assert "Left out the surface 'S'" in mesh.notices[0]


def test_a_surface_leaves_a_set_its_name(read):
    mesh = read(f"{ABAQUS}*Surface, name=Top\n1, S1\n*Surface, name=Steel\n1, S1\n")
    assert [named(mesh, name) for name in ("Top", "Top:surface")] == [{1: 2}, {1: 1}]
    assert named(mesh, "Steel") == {2: 1, 1: 1}


def test_the_boundary_as_gmsh_exports_it_needs_no_notice(read):
    mesh = read(f"{ABAQUS}*ELEMENT, type=T3D2, ELSET=Line1\n7, 1, 2\n")
    assert (named(mesh, "Line1"), mesh.notices) == ({1: 1}, [])
