import time

import numpy as np
import pytest

from meshes.readers import read_mesh
from meshes.readers.abaqus.cards import DEEPEST_INCLUDE
from meshes.runtime.errors import InputError
from meshes.tags import TagTable
from tests.meshes.decks import PLATE_TAGS, assembly, grid, named
from tests.meshes.mesh_files import ABAQUS, measure, tag_measures, write


@pytest.fixture
def read(tmp_path):
    return lambda text: read_mesh(write(tmp_path / "plate.inp", text))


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
    ("old", "new"),
    [
        ("*Elset, elset=Steel, generate", "*ELSET, ELS=Steel, GEN"),
        ("*Elset, elset=Steel, generate", "* El set, el set = Steel, \n generate"),
        ("*Element, type=CPE3\n", "*ELEM,\nTY=cpe3\n"),
        ("1, 0., 0.\n2, 1., 0.", "1\n2, 1.,"),
        ("14, 0., 1.", "14, , 1.D0, 0., 0., 0., 1."),
        ("16, 2., 1.", "16, 20.-1, .1+1"),
        ("1, 1, 2, 15\n", "1, 1,\n2, 15,\n"),
        ("1, 1, 2, 15\n2, 1, 15, 14", "1, 1, 2, 15, 0, 0\n2, 1, 15, 14, 0, 0"),
        ("*Heading", "*Nset, nset=Top, generate\n14, 16\n*Heading"),
        ("*Heading", "*Node\n15, 7., 7.\n*Heading"),
        ("3,\n", "3, 99\n"),
    ],
)
def test_other_spellings_of_the_same_deck(read, old, new):
    assert old in ABAQUS
    mesh = read(ABAQUS.replace(old, new))
    assert (measure(mesh), tag_measures(mesh)) == (2, PLATE_TAGS)


def test_local_coordinate_systems(read):
    nodes = "*SYSTEM\n1, 1, 1, 1, 2, 1\n1, 1, 2\n*NODE\n1, 1, 2, 3\n*SYSTEM\n5, 0, 0\n*NODE\n2, 1\n"
    nodes += "*SYSTEM\n*NODE, SYSTEM=C\n3, 2, 90, 1\n*NODE, SYSTEM=S\n4, 2, 180, 30\n"
    mesh = read(f"{nodes}*ELEMENT, TYPE=C3D4\n1, 1, 2, 3, 4\n")
    assert np.allclose(mesh.points, [[4, 2, 3], [6, 0, 0], [0, 2, 1], [-np.sqrt(3), 0, 1]])


@pytest.mark.parametrize(
    "line", ["*Include, file=mesh/Rest.inc", "*INCL,\n INP = mesh\\rest.INC", "*include,input=a"]
)
def test_spellings_of_include(read, tmp_path, line):
    head, mark, tail = ABAQUS.partition("3, 2, 3, 16")
    (tmp_path / "mesh").mkdir()
    write(tmp_path / "a", "*Include, input=mesh/b")
    write(tmp_path / "mesh/b", "*Include, input=mesh/Rest.inc")  # as seen from the deck
    write(tmp_path / "mesh/Rest.inc", mark + tail)
    assert tag_measures(read(f"{head}{line}\n")) == PLATE_TAGS


def test_the_limits_of_includes(read, tmp_path):
    def nested(depth, copies):
        for k in range(1, depth):
            write(tmp_path / str(k), f"*Include, input={k + 1}\n" * copies)
        write(tmp_path / str(depth), "** nothing")
        return f"{ABAQUS}*Include, input=1\n"

    assert measure(read(nested(DEEPEST_INCLUDE, 1))) == 2
    with pytest.raises(InputError, match=f"nested more than {DEEPEST_INCLUDE} deep"):
        read(nested(DEEPEST_INCLUDE + 1, 1))
    with pytest.raises(InputError, match="files are included"):
        read(nested(DEEPEST_INCLUDE, 5))


def test_time_is_linear_in_the_number_of_sets(read):
    def seconds(count):
        lines = ["*NODE", *(f"{k}, {k}" for k in range(1, 10 * count + 2)), "*ELEMENT, TYPE=T2D2"]
        lines += [f"{k}, {k}, {k + 1}" for k in range(1, 10 * count + 1)]
        for k in range(1, count + 1):
            lines += [f"*NSET, NSET=N{k}\n{5 * k}", f"*ELSET, ELSET=E{k}, GENERATE\n{k}, {k + 1}"]
        start = time.process_time()
        mesh = read("\n".join(lines))
        table, rows = TagTable.from_groups(mesh.groups, len(mesh.cells))
        spent = time.process_time() - start
        assert table.members(count - 1, rows)[0].tolist() == [count - 1, count]
        return spent

    assert seconds(2000) < 30 * seconds(200)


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
        (ABAQUS + "*Include\n", "names no file"),
        (ABAQUS.replace("3, 2, 3, 16", "3, 2, 3"), "element 3 does not have 3 nodes"),
        (ABAQUS.replace("3, 2, 3, 16", "2, 2, 3, 16"), "element 2 is defined twice"),
        (ABAQUS.replace("15, 1., 1.", "15, 1., <height>"), "'<height>' where a number"),
        (assembly(cards="*Instance, name=B, part=Bolt\n"), "part 'Bolt' is used but not defined"),
        (assembly(cards="*Nset, nset=S, instance=B\n1\n"), "instance 'B' is used but not"),
        (assembly().replace("3, 2, 3, 16", "3, 2, 3, 7"), "node 7 of Plate-1 is used"),
    ],
    ids=lambda value: value[-24:],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
