import numpy as np
import pytest

from meshes.errors import InputError
from meshes.readers import read_mesh
from tests.meshes.mesh_files import ABAQUS, measure, tag_measures, write

PLATE_TAGS = {
    (2, "right half", None): 1,
    (2, "Steel", None): 1,
    (2, "Both", None): 2,
    (1, "Top", None): 2,
    (0, "Pin", None): 1,
}


@pytest.fixture
def read(tmp_path):
    return lambda text: read_mesh(write(tmp_path / "plate.inp", text))


def named(mesh, name):
    return {dim: size for (dim, tag, _), size in tag_measures(mesh).items() if tag == name}


def assembly(placement="", cards=""):
    return (
        f"*Part, name=Plate\n{ABAQUS}*End Part\n*Assembly, name=A\n"
        f"*Instance, name=Plate-1, part=Plate\n{placement}*End Instance\n{cards}*End Assembly\n"
    )


def grid(size):
    """Unit squares. The node at (x, y) has the number 1xy."""
    nodes = [f"1{x}{y}, {x}, {y}" for x in range(size + 1) for y in range(size + 1)]
    cells = [
        f"1{x}{y}, 1{x}{y}, 1{x + 1}{y}, 1{x + 1}{y + 1}, 1{x}{y + 1}"
        for x in range(size)
        for y in range(size)
    ]
    return "\n".join(["*NODE", *nodes, "*ELEMENT, TYPE=CPS4R", *cells, ""])


def test_sets_become_named_tags(read):
    mesh = read(ABAQUS)
    assert (mesh.points.shape, measure(mesh), tag_measures(mesh)) == ((6, 2), 2, PLATE_TAGS)


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ("100, 101, 102", {1: 2}),
        ("111, 112", {1: 1}),
        ("100, 101, 122", {1: 1, 0: 1}),
        ("100, 101, 110, 111", {1: 2, 2: 1}),
        ("100, 110, 120, 111", {1: 3}),
    ],
)
def test_a_node_set_becomes_the_entities_that_cover_it(read, nodes, expected):
    assert named(read(f"{grid(3)}*NSET, NSET=S\n{nodes}\n"), "S") == expected


def test_the_set_of_all_boundary_nodes_is_only_the_boundary(read):
    assert named(read(f"{ABAQUS}*Nset, nset=S, generate\n1, 16\n"), "S") == {1: 6}


def test_a_face_is_not_merged_with_the_elements_behind_it(read):
    mesh = read(f"{ABAQUS}*Elset, elset=Top\n2, 4\n")
    assert (named(mesh, "Top"), named(mesh, "Top:elements")) == ({1: 2}, {2: 1})
    assert "Top:elements" in mesh.notices[0]


def test_a_region_and_its_nodes_share_a_name(read):
    mesh = read(f"{grid(2)}*ELSET, ELSET=S\n100\n*NSET, NSET=S, ELSET=S\n")
    assert (named(mesh, "S"), len(mesh.groups)) == ({2: 1, 1: 2}, 2)


def test_an_assembly_has_its_own_nodes_and_names(read):
    cards = "*Node\n1, 9., 9.\n*Nset, nset=RP\n1,\n*Nset, nset=Top, instance=Plate-1\n1, 14\n"
    mesh = read(assembly(cards=cards))
    assert [named(mesh, name) for name in ("Top", "Plate-1.Top", "RP")] == [{1: 1}, {1: 2}, {}]


def test_an_instance_is_moved_into_place(read):
    mesh = read(assembly("1., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n"))
    assert np.allclose([mesh.points.min(axis=0), mesh.points.max(axis=0)], [[-1, 1], [0, 3]])


def test_included_files(read, tmp_path):
    head, mark, tail = ABAQUS.partition("*Element")
    write(tmp_path / "the nodes.inp", head)
    assert tag_measures(read(f'*Include, input="the nodes.inp"\n{mark}{tail}')) == PLATE_TAGS


def test_a_quadratic_truss_has_its_middle_node_second(read):
    assert measure(read("*NODE\n1, 0\n2, 1\n3, 2\n*ELEMENT, TYPE=T2D3\n1, 1, 2,\n3\n")) == 2


def test_latin_1_names(read):
    assert named(read(ABAQUS.replace("Top", "Côté").encode("latin-1")), "Côté") == {1: 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ABAQUS.replace("CPE3", "SPRING1"), "SPRING1 is not supported"),
        (ABAQUS.replace("4, 2, 16, 15", "4, 2, 16"), "3 nodes"),
        (ABAQUS.replace("STEEL", "Iron"), "'Iron' is used but not defined"),
        (ABAQUS + "*Elset, elset=S\n9\n", "element 9 is used but not defined"),
        (ABAQUS + "*Ngen\n1, 3\n", "NGEN"),
        (ABAQUS + "*Include, input=plate.inp\n", "includes itself"),
        (ABAQUS + "*Include, input=absent.inp\n", "absent.inp is missing"),
        (assembly(cards="*Instance, name=Plate-2, part=Plate\n"), "several instances"),
    ],
    ids=lambda value: value[-24:],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
