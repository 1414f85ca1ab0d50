"""The formats that meshio reads for us, kept from printing and from skipping cells."""

import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from meshes.errors import InputError
from meshes.readers.arrays import as_integers
from meshes.readers.contents import Contents, Elements
from meshes.readers.labels import tag_by_cell_data
from meshes.readers.text import read_unmarked

SHAPE_PATTERNS = {
    "point": "vertex",
    "interval": "line|curve",
    "triangle": "triangle",
    "quadrilateral": "quad",
    "prism": "wedge|prism",
    "tetrahedron": "tetra",
    "hexahedron": "hexahedron",
    "pyramid": "pyramid",
    "polygon": "polygon",
    "polyhedron": "polyhedron",
}
# What meshio prints as it carries on without part of the mesh.
SKIPPED_CELLS = re.compile(
    r"cannot handle \((type \d+)\)|know Gmf(\w+[PQ]\d|Polygons|Polyhedra) type"
)


def read_vtu(path: Path) -> Contents:
    data = read_unmarked(path)
    if data.partition(b"<AppendedData")[0].count(b"<Piece") > 1:  # meshio keeps only the last
        raise InputError("the grid is in several pieces; merge them (ParaView: Clean to Grid)")
    # meshio refuses versions after 1.0, such as DOLFINx's, whose corners are numbered the same.
    data = re.sub(rb'(<VTKFile[^>]*\sversion=")[\d.]+', rb"\g<1>1.0", data, count=1)
    return _read(data, "vtu", ".vtu")


def read_vtk(path: Path) -> Contents:
    # meshio insists on a final line break, which Gmsh leaves out of binary files.
    return _read(read_unmarked(path) + b"\n", "vtk", ".vtk")


def read_medit_binary(path: Path) -> Contents:
    return _read(path.read_bytes(), "medit", ".meshb")


def _read(data: bytes, module: str, suffix: str) -> Contents:
    mesh = _run_meshio(data, module, suffix)
    if mesh.points.ndim != 2:
        raise InputError("the file has no nodes")
    contents = Contents(mesh.points.astype(np.float64), [_elements(b) for b in mesh.cells])
    cell_data = {
        name: np.concatenate([values.ravel() for values in blocks])
        for name, blocks in mesh.cell_data.items()
        if blocks
    }
    tag_by_cell_data(contents, cell_data)
    return contents


def _run_meshio(data: bytes, module: str, suffix: str) -> Any:
    import meshio

    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as directory:
        copy = Path(directory, "mesh" + suffix)  # meshio's readers need a real file
        copy.write_bytes(data)
        try:
            with (
                redirect_stdout(printed),
                redirect_stderr(printed),
                warnings.catch_warnings(action="ignore"),
            ):
                mesh = getattr(meshio, module).read(str(copy))
        except Exception as error:  # a damaged file raises almost any kind
            detail = str(error)[:200] or type(error).__name__
            raise InputError(
                f"this {suffix} file is damaged, cut short or of an unsupported kind ({detail})"
            ) from None
    complaints = " ".join(re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue()).split())
    if skipped := SKIPPED_CELLS.search(complaints):
        raise InputError(
            f"cells of {skipped[1] or skipped[2]} are not supported; "
            "convert them to triangles, quadrilaterals, tetrahedra or hexahedra"
        )
    if "End-of-file" in complaints:
        raise InputError("the file is cut short")
    return mesh


def _elements(block: Any) -> Elements:
    for shape, pattern in SHAPE_PATTERNS.items():
        if re.search(pattern, block.type, re.IGNORECASE):
            if shape == "polyhedron":  # given by faces, not by rows of nodes
                raise InputError("polyhedron cells are not supported; mesh with tetrahedra")
            return Elements(shape, as_integers(block.data))
    raise InputError(f"cells of type {block.type} are not supported")
