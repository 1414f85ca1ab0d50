"""Files that VTK itself wrote, and the process that reads them."""

import os
import signal
from functools import partial

import numpy as np
import pytest
import pyvista as pv
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from meshes.readers import read_mesh
from meshes.readers.isolation import isolated
from meshes.runtime.errors import InputError
from tests.meshes.exported_files import VTK, VTU
from tests.meshes.mesh_files import measure, tag_measures, write

HALVES = {(3, None, 1): 3, (3, None, 2): 3}


def labelled(grid, dtype=np.int32):
    grid.clear_data()
    grid.cell_data["material"] = (1 + (grid.cell_centers().points[:, 0] > 1)).astype(dtype)
    return grid


def box():
    return pv.ImageData(dimensions=(3, 3, 2), spacing=(1, 0.5, 3))


def save(writer, grid, path):
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.Write()
    return path


@pytest.mark.parametrize("dtype", [np.uint8, np.int32, np.uint64, np.float32])
@pytest.mark.parametrize(("version", "file_type"), [(42, 1), (42, 2), (51, 1), (51, 2)])
def test_legacy_labels_of_any_type(tmp_path, dtype, version, file_type):
    writer = vtkDataSetWriter(file_version=version, file_type=file_type)
    path = save(writer, labelled(box().to_tetrahedra(6), dtype), tmp_path / "a.vtk")
    assert tag_measures(read_mesh(path)) == HALVES


@pytest.mark.parametrize("compressor", [0, 1, 2, 3], ids=["none", "zlib", "lz4", "lzma"])
@pytest.mark.parametrize("encoded", [False, True])
def test_compressed_and_appended_data(tmp_path, compressor, encoded):
    writer = vtkXMLUnstructuredGridWriter(encode_appended_data=encoded)
    writer.SetCompressorType(compressor)
    path = save(writer, labelled(box().cast_to_unstructured_grid()), tmp_path / "a.vtu")
    assert tag_measures(read_mesh(path)) == HALVES


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize(
    ("suffix", "cast"),
    [(".vti", "copy"), (".vtr", "cast_to_rectilinear_grid"), (".vts", "cast_to_structured_grid")],
)
def test_structured_grids(tmp_path, suffix, cast, legacy):
    path = tmp_path / f"a{'.vtk' if legacy else suffix}"
    labelled(getattr(box(), cast)()).save(path)
    mesh = read_mesh(path)
    assert (mesh.cell_type, tag_measures(mesh)) == ("hexahedron", HALVES)


@pytest.mark.parametrize("suffix", [".vtk", ".vtp"])
def test_strips_polygons_and_polylines(tmp_path, suffix):
    points = [[x, y, 0.0] for x in range(3) for y in range(2)]
    data = pv.PolyData(points, lines=[3, 0, 2, 4], faces=[3, 0, 2, 1], strips=[5, 1, 2, 3, 4, 5])
    data.cell_data["tags"] = [7, 1, 2]
    data.save(tmp_path / f"a{suffix}")
    expected = {(1, None, 7): 2, (2, None, 1): 0.5, (2, None, 2): 1.5}
    assert tag_measures(read_mesh(tmp_path / f"a{suffix}")) == expected


def test_hidden_cells_are_left_out(tmp_path):
    box().cast_to_structured_grid().hide_cells([0]).save(tmp_path / "a.vts")
    assert measure(read_mesh(tmp_path / "a.vts")) == 4.5


def test_the_pieces_of_a_grid_are_joined(tmp_path):
    piece = VTU[VTU.index("<Piece") : VTU.index("</UnstructuredGrid")]
    below = piece.replace("0 1 0  1 1 0  2 1 0", "0 -1 0  1 -1 0  2 -1 0")
    write(tmp_path / "both.vtu", VTU.replace(piece, piece + below))
    write(tmp_path / "0.vtu", VTU)
    write(tmp_path / "1.vtu", VTU.replace(piece, below))
    index = write(
        tmp_path / "both.pvtu",
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<PCellData><PDataArray type="Int32" Name="tags"/></PCellData>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>',
    )
    for mesh in map(read_mesh, [tmp_path / "both.vtu", index]):
        assert (len(mesh.points), tag_measures(mesh)) == (9, {(2, None, 1): 2, (2, None, 2): 2})
    (tmp_path / "1.vtu").unlink()
    with pytest.raises(InputError, match="1.vtu is missing"):
        read_mesh(index)


def test_gmshs_signs_are_orientations_but_minus_one_may_be_no_group(tmp_path):
    assert tag_measures(read_mesh(write(tmp_path / "a.vtk", VTK)))[1, None, 7] == 2
    everything = VTK.replace("6 22\n2 0 1", "6 21\n1 0").replace("3 3 5", "1 3 5")
    mesh = read_mesh(write(tmp_path / "a.vtk", everything.replace("7 -7 1 1", "-1 -7 1 -1")))
    assert tag_measures(mesh)[2, None, 1] == 0.5


@pytest.mark.parametrize(
    "text",
    [
        VTK.replace("7 -7 1 1 2 2", "7 -7 1"),
        VTK.replace("1 1 0", "1,5 1 0"),
        VTK.replace("POINTS 6", "POINTS 2000000000"),
        VTK.replace("5 5 5 5", "5 5 5 9"),
        VTU.replace(">1 2<", ">1<"),
        VTU.replace(">4 8<", ">4 80<"),
    ],
    ids=range(6),
)
def test_what_vtk_would_carry_on_from_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="damaged"):
        read_mesh(write(tmp_path / "a.vtk", text))


def crash():
    os.kill(os.getpid(), signal.SIGSEGV)


def spin():
    while True:
        pass


@pytest.mark.parametrize("work", [crash, spin, partial(bytearray, 2**31)], ids=range(3))
def test_a_reader_that_runs_wild_ends_in_a_refusal(capfd, work):
    with pytest.raises(InputError):
        isolated(work, memory=2**28, seconds=1)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("ids", "count"), [((1, 3, 2), 4), ((1, 3, 4), 5), (None, 4)])
def test_pieces_are_joined_where_their_global_ids_agree(tmp_path, ids, count):
    def array(kind, values, more=""):
        numbers = " ".join(map(str, values))
        return f'<DataArray type="{kind}" {more} format="ascii">{numbers}</DataArray>'

    def piece(points, numbers):
        cells = {"connectivity": (0, 1, 2), "offsets": (3,), "types": (5,)}
        data = ids and f'<PointData GlobalIds="n">{array("Int64", numbers, 'Name="n"')}</PointData>'
        return (
            f'<Piece NumberOfPoints="3" NumberOfCells="1">{data or ""}'
            f"<Points>{array('Float64', points, 'NumberOfComponents="3"')}</Points><Cells>"
            + "".join(array("Int64", values, f'Name="{name}"') for name, values in cells.items())
            + "</Cells></Piece>"
        )

    pieces = piece((0, 0, 0, 1, 0, 0, 0, 1, 0), (0, 1, 2)) + piece((1, 0, 0, 1, 1, 0, 0, 1, 0), ids)
    text = (
        f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>'
    )
    mesh = read_mesh(write(tmp_path / "a.vtu", text))
    assert (len(mesh.points), measure(mesh)) == (count, 1)
    assert any("even across a crack" in notice for notice in mesh.notices) == (ids is None)
