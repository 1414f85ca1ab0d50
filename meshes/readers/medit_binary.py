"""Medit's binary .meshb files, which meshio reads for us, kept from printing and skipping cells."""

import io
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from meshes.readers.arrays import as_integers
from meshes.readers.contents import Contents, Elements
from meshes.readers.labels import tag_by_cell_data
from meshes.runtime.errors import InputError

SHAPES = {
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}
# What meshio prints as it carries on without part of the mesh.
SKIPPED_CELLS = re.compile(r"know Gmf(\w+[PQ]\d|Polygons|Polyhedra) type")


def read_medit_binary(path: Path) -> Contents:
    mesh = _run_meshio(path)
    if mesh.points.ndim != 2:
        raise InputError("the file has no nodes")
    blocks = [Elements(SHAPES[block.type], as_integers(block.data)) for block in mesh.cells]
    contents = Contents(mesh.points.astype(np.float64), blocks)
    cell_data = {
        name: np.concatenate([values.ravel() for values in arrays])
        for name, arrays in mesh.cell_data.items()
        if arrays
    }
    tag_by_cell_data(contents, cell_data)
    return contents


def _run_meshio(path: Path) -> Any:
    import meshio

    printed = io.StringIO()
    try:
        with (
            redirect_stdout(printed),
            redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
            TemporaryDirectory() as directory,
        ):
            link = Path(directory, "mesh.meshb")  # meshio goes by the last letter of the name
            link.symlink_to(path.resolve())
            mesh = meshio.medit.read(str(link))
    except Exception as error:  # a damaged file raises almost any kind
        detail = str(error)[:200] or type(error).__name__
        raise InputError(
            f"this .meshb file is damaged, cut short or of an unsupported kind ({detail})"
        ) from None
    complaints = " ".join(re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue()).split())
    if skipped := SKIPPED_CELLS.search(complaints):
        raise InputError(
            f"cells of {skipped[1]} are not supported; "
            "convert them to triangles, quadrilaterals, tetrahedra or hexahedra"
        )
    if "End-of-file" in complaints:
        raise InputError("the file is cut short")
    return mesh
