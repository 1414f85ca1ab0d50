"""Readers for mesh files. They run on one process and need neither MPI nor DOLFINx."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from meshes.raw import RawMesh
from meshes.readers.abaqus import read_abaqus
from meshes.readers.assemble import assemble
from meshes.readers.contents import Contents
from meshes.readers.facet_file import add_facet_tags
from meshes.readers.gmsh import read_gmsh
from meshes.readers.medit import read_medit
from meshes.readers.medit_binary import read_medit_binary
from meshes.readers.text import beginning
from meshes.readers.vtk import read_vtk
from meshes.readers.xdmf import read_xdmf
from meshes.runtime.errors import InputError

READERS: dict[str, Callable[[Path], Contents]] = {
    ".msh": read_gmsh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    **dict.fromkeys((".vtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti", ".pvtu"), read_vtk),
    ".inp": read_abaqus,
    ".mesh": read_medit,
    ".meshb": read_medit_binary,
}
# Several programs claim the same extensions, so how a file begins counts for more than its name.
SIGNATURES = {
    r"\$MeshFormat": read_gmsh,
    r"(#.*\n\s*)*+MeshVersionFormatted": read_medit,
    r"# vtk DataFile|(<\?xml.*?>\s*)?<VTKFile": read_vtk,
}
FOREIGN_SIGNATURES = {
    r"MFEM": "an MFEM mesh",
    r"\(\d+ ": "a Fluent mesh",
    r"(#.*\n\s*)*+MESH\b.*dimension": "a GiD mesh",
    r"(#.*\n\s*)*+(\d+[ \t]+){4}\d+[ \t\r]*\n\s*\d+[ \t]": "an AVS UCD mesh",
    r"(\d+[ \t]+){2}\d+[ \t\r]*\n\s*[-\d]": "a FreeFEM mesh",
    r"version \S*git-lfs": "a Git LFS pointer",
}


def read_mesh(path: Path, facet_path: Path | None = None) -> RawMesh:
    """Read the mesh in `path` with its tags, and further tags from `facet_path`.

    Raises an `InputError` that names the file at fault.
    """
    with _blaming(path):
        contents = _read_contents(path)
        mesh, vertex_of_node = assemble(contents)
    if facet_path is not None:
        with _blaming(facet_path):
            add_facet_tags(mesh, vertex_of_node, contents.points, _read_contents(facet_path))
    return mesh


def _read_contents(path: Path) -> Contents:
    if path.is_dir():
        raise InputError("this is a directory, not a mesh file")
    if not path.exists():
        raise InputError("there is no such file")
    suffix = path.suffix.lower()
    if suffix == ".h5":
        raise InputError("this file holds only the arrays; name the .xdmf file that goes with it")
    if suffix not in READERS:
        raise InputError(
            f"the extension '{path.suffix}' is of no known mesh format; "
            f"use one of {', '.join(READERS)}"
        )
    if path.stat().st_size == 0:
        raise InputError("the file is empty")
    start = beginning(path)
    for signature, reader in SIGNATURES.items():
        if re.match(signature, start):
            return reader(path)
    for signature, kind in FOREIGN_SIGNATURES.items():
        if re.match(signature, start):
            raise InputError(f"this looks like {kind}, and not like a format that we read")
    return READERS[suffix](path)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # damaged numbers are reported by the checks instead
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{path}: the mesh does not fit into memory") from None
