from itertools import product

import pytest

from meshes.readers import read_mesh
from meshes.runtime.errors import InputError
from tests.meshes.mesh_files import (
    RECTANGLE_TAGS,
    gmsh_bytes,
    measure,
    rectangle,
    tag_measures,
    write,
)


@pytest.fixture
def read(tmp_path):
    return lambda data: read_mesh(write(tmp_path / "mesh.msh", data))


@pytest.fixture(params=product(("2.2", "4.1", "4.2"), (None, "<", ">")), ids=str)
def encode(request):
    return lambda sample, **options: gmsh_bytes(sample, *request.param, **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"parametric": True}, {"number": lambda i: 2_000_000_000 - 1000 * i}],
    ids=["plain", "parametric", "gaps"],
)
def test_cells_come_once_with_all_their_groups(read, encode, options):
    mesh = read(encode(rectangle(), **options))
    assert (mesh.cell_type, len(mesh.cells), measure(mesh)) == ("triangle", 4, 2)
    assert tag_measures(mesh) == RECTANGLE_TAGS
    assert mesh.notices == []


@pytest.mark.parametrize(("physicals", "tags"), [([], {}), ([-8], {(2, None, 8): 1})])
def test_cells_in_no_group_are_kept(read, encode, physicals, tags):
    sample = rectangle()
    sample.blocks = [(kind, rows, []) for kind, rows, _ in sample.blocks]
    sample.blocks[-1][2].extend(physicals)
    mesh = read(encode(sample))
    assert (measure(mesh), tag_measures(mesh)) == (2, tags)
    assert any("'steel' has no elements" in notice for notice in mesh.notices)


def test_unknown_sections_are_skipped(read, encode):
    comment = b"$Comments\n$Nodes\nare below\n$EndComments\n"
    data = encode(rectangle()).replace(b"$PhysicalNames", comment + b"$PhysicalNames")
    assert tag_measures(read(data + comment)) == RECTANGLE_TAGS


def test_a_file_cut_anywhere_is_refused(read, encode):
    data = encode(rectangle())
    for length in range(0, len(data) - 1, 7):
        with pytest.raises(InputError):
            read(data[:length])


@pytest.mark.parametrize("version", [b"2", b"2.1"])
@pytest.mark.parametrize("line_end", [b"\r\n", b"\r"])
def test_older_text_files(read, version, line_end):
    data = gmsh_bytes(rectangle(), "2.2").replace(b"2.2", version).replace(b"\n", line_end)
    assert tag_measures(read(data)) == RECTANGLE_TAGS


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_accents_in_names(read, encoding):
    data = gmsh_bytes(rectangle()).replace(b"steel", "Träger – 5 € à $5".encode(encoding))
    assert (2, "Träger – 5 € à $5", 1) in tag_measures(read(data))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"2.2 0 8", b"4 0 8", "format 4 is not supported"),
        (b"$MeshFormat", b"$NOD", "format 1 is not supported"),
        (b"$Nodes", b"$PartitionedEntities\n$EndPartitionedEntities\n$Nodes", "partitioned"),
        (b"$Nodes", b"$Polytopes\n$EndPolytopes\n$Nodes", "polygons and polyhedra"),
        (b"$Nodes\n6", b"$Nodes\n7", r"in \$Nodes, there are 6 entries, not 7"),
        (b"\n2 1 0 0", b"\n2 1,5 0 0", "'1,5'"),
        (b"\n2 1 0 0", b"\n1 1 0 0", "node 1 is defined twice"),
        (b"\n1 15 2", b"\n1 34 2", "polygon"),
        (b"\n1 15 2", b"\n1 140 2", "joint of hexahedra and tetrahedra"),
        (b"bottom", b"left side", "both named 'left side'"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(gmsh_bytes(rectangle(), "2.2").replace(old, new))


def test_a_surface_that_was_not_saved_is_pointed_out(read):
    sample = rectangle()
    sample.blocks = [*sample.blocks[:4], ("triangle", [], [])]
    mesh = read(gmsh_bytes(sample))
    assert mesh.cell_type == "interval"
    assert "physical group" in mesh.notices[0]


@pytest.mark.slow
@pytest.mark.parametrize("is_binary", [0, 1])
def test_what_the_installed_gmsh_writes_by_default(tmp_path, is_binary):
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(interruptible=False)
    try:
        model = gmsh.model
        box, crack = (
            model.occ.addBox(0, 0, 0, 2, 1, 1),
            model.occ.addRectangle(1, 0.2, 0.5, 0.5, 0.5),
        )
        probe = model.occ.addPoint(0.5, 0.5, 0.5)
        model.occ.synchronize()
        for dim, entity, name in ((0, probe, "probe"), (2, crack, "crack"), (3, box, "box")):
            model.addPhysicalGroup(dim, [entity], dim + 1, name)
            if dim < 3:
                model.mesh.embed(dim, [entity], 3, box)
        model.mesh.generate(3)
        model.mesh.createEdges()
        gmsh.option.setNumber("Mesh.Binary", is_binary)
        gmsh.write(str(tmp_path / "mesh.msh"))
    finally:
        gmsh.finalize()
    expected = {(0, "probe", 1): 1, (2, "crack", 3): 0.25, (3, "box", 4): 2}
    assert tag_measures(read_mesh(tmp_path / "mesh.msh")) == pytest.approx(expected)
