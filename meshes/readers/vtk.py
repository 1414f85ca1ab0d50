"""VTK's formats, legacy and XML, which VTK reads for us."""

import re
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from meshes.readers.contents import Contents, Elements
from meshes.readers.isolation import isolated
from meshes.readers.labels import tag_by_cell_data
from meshes.readers.text import decode, read_unmarked
from meshes.readers.vtk_cells import elements_of
from meshes.runtime.errors import InputError

MODULES = ("vtkIOLegacy", "vtkIOXML", "vtkFiltersCore", "util.numpy_support")
XML_TYPES = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
HIDDEN_CELL = 32  # a bit of vtkGhostType
# What VTK may spend on a file: a base, and more for each byte, which may be compressed.
BASE_MEMORY, MEMORY_PER_BYTE = 2**30, 500
BASE_SECONDS, SECONDS_PER_BYTE = 5, 1e-5


@dataclass
class Arrays:
    """Any data set, as an unstructured grid."""

    points: np.ndarray
    types: np.ndarray
    offsets: np.ndarray
    connectivity: np.ndarray
    cell_data: dict[str, np.ndarray]
    global_ids: np.ndarray | None = None  # of the points


def read_vtk(path: Path) -> Contents:
    data = read_unmarked(path).lstrip()
    header = data[: data.find(b"<AppendedData")]
    for module in MODULES:  # here, so that they are loaded once and not for each file
        import_module(f"vtkmodules.{module}")
    sources = re.findall(rb"""<Piece\s[^>]*Source=["']([^"'\0]*)""", header)
    pieces = [path.parent / name.decode(errors="replace") for name in sources]
    if missing := [piece for piece in pieces if not piece.is_file()]:
        raise InputError(f"its piece {missing[0]} is missing; keep the files together")
    size = len(data) + sum(piece.stat().st_size for piece in pieces)
    work = partial(_read, _reader(path, data))
    try:
        grid = isolated(
            work, BASE_MEMORY + MEMORY_PER_BYTE * size, BASE_SECONDS + int(SECONDS_PER_BYTE * size)
        )
    except InputError as error:
        raise InputError(f"this VTK file is damaged or cut short: {error}") from None

    notices = []
    if data.startswith(b"<") and (count := header.count(b"<Piece")) > 1:
        grid.connectivity = _joined(grid)
        if grid.global_ids is None:
            notices.append(
                f"The grid was saved in {count} parts. Points in one place are merged, "
                "even across a crack or between two bodies."
            )
    ghosts = grid.cell_data.get("vtkGhostType", np.empty(0))
    if ghosts.shape == grid.types.shape:
        grid.types = np.where(ghosts.astype(int) & HIDDEN_CELL, 0, grid.types)
    blocks, cells = elements_of(grid.types, grid.offsets, grid.connectivity)
    contents = Contents(grid.points.astype(np.float64), blocks, notices=notices)
    cell_data = {n: a[cells] for n, a in grid.cell_data.items() if a.shape == grid.types.shape}
    colours = {name.decode("latin-1") for name in re.findall(rb"COLOR_SCALARS +(\S+)", data)}
    tag_by_cell_data(contents, cell_data, formerly_unread=colours)
    return contents


def _reader(path: Path, data: bytes) -> Any:
    from vtkmodules import vtkIOLegacy, vtkIOXML

    if data.startswith(b"# vtk DataFile"):
        reader = vtkIOLegacy.vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()
        reader.ReadAllFieldsOn()
        if not re.search(rb"[\r\n]\s*BINARY", data[:600], re.IGNORECASE):
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removesuffix(b"\x1a")
        data += b"\n"
    elif not (root := re.search(rb"""<VTKFile[^>]*\stype\s*=\s*["'](\w+)""", data[:10_000])):
        raise InputError("this is not a VTK file: it has neither '# vtk DataFile' nor <VTKFile>")
    elif (kind := root[1].decode()) == "PUnstructuredGrid":
        reader = vtkIOXML.vtkXMLPUnstructuredGridReader()
        reader.SetFileName(str(path))
        return reader
    elif kind in XML_TYPES:
        reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
        data = re.sub(rb"""\A(<\?xml[^>]*encoding=["'])utf-16""", rb"\1utf-8", data, flags=re.I)
    else:
        raise InputError(f"a VTK {kind} is not supported; merge its blocks and save them as .vtu")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import VTK_CHAR

    reader.ReadFromInputStringOn()
    reader.SetInputArray(numpy_to_vtk(np.frombuffer(data, np.int8), array_type=VTK_CHAR))
    return reader


def _read(reader: Any) -> Arrays:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    window.GlobalWarningDisplayOn()
    reader.Update()
    # VTK complains and carries on, with whatever was in memory for the data that it missed.
    for message in filter(str.strip, _text(window.GetOutput()).split("\n\n")):
        if "version" not in message:
            words = re.sub(r"\A\s*.*\n(\w+ \(\w+\): )?", "", message).split()
            raise InputError(" ".join(words)[:200])
    grid = reader.GetOutputDataObject(0)
    if grid is None or grid.GetNumberOfCells() == 0:
        none = np.empty(0, np.int64)
        return Arrays(np.zeros((1, 3)), none, np.zeros(1, np.int64), none, {})
    is_lattice = grid.IsA("vtkStructuredPoints") and grid.GetDirectionMatrix().IsIdentity()
    lattice = _lattice(grid) if is_lattice and not any(grid.GetExtent()[::2]) else None
    if not grid.IsA("vtkUnstructuredGrid"):
        converter = vtkAppendFilter()
        converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
        converter.AddInputData(grid)
        converter.Update()
        grid = converter.GetOutput()
    cells, data, ids = grid.GetCells(), grid.GetCellData(), grid.GetPointData().GetGlobalIds()
    arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    return Arrays(
        vtk_to_numpy(grid.GetPoints().GetData()) if lattice is None else lattice,
        vtk_to_numpy(getattr(grid, "GetCellTypesArray", grid.GetCellTypes)()),
        vtk_to_numpy(cells.GetOffsetsArray()).astype(np.int64, copy=False),
        vtk_to_numpy(cells.GetConnectivityArray()).astype(np.int64, copy=False),
        {_text(array.GetName() or ""): vtk_to_numpy(array) for array in arrays},
        None if ids is None else vtk_to_numpy(ids),
    )


def _lattice(grid: Any) -> np.ndarray:
    """The points of STRUCTURED_POINTS, rounded as checkpoints know them and not as VTK does."""
    axes = zip(grid.GetOrigin(), grid.GetSpacing(), grid.GetDimensions(), strict=True)
    x, y, z = (np.linspace(start, start + (n - 1) * step, n) for start, step, n in axes)
    return np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)


def _text(value: str | bytes) -> str:
    """VTK hands over as bytes what is not UTF-8."""
    return decode(value) if isinstance(value, bytes) else value


def _joined(grid: Arrays) -> np.ndarray:
    """The pieces of a grid each have their own copy of the points that they share."""
    Elements("point", grid.connectivity[:, None]).check_nodes(len(grid.points))
    keys = grid.points if grid.global_ids is None else np.c_[grid.points, grid.global_ids]
    _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first[kind.ravel()][grid.connectivity]
