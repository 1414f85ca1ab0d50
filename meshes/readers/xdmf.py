"""XDMF files as DOLFINx and meshio write them.

meshio writes one grid, whose cell data may hold tags. DOLFINx writes a grid for the mesh, and
for each set of meshtags a grid that borrows the geometry of the mesh.
"""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from meshes.errors import InputError
from meshes.raw import Tag
from meshes.readers.contents import Contents
from meshes.readers.labels import numbered, tag_by_cell_data
from meshes.readers.xdmf_data import read_array, read_points, read_topology


def read_xdmf(path: Path) -> Contents:
    grids = _grids_with_topology(path)
    meshes = [grid for grid in grids if grid.find("Geometry/DataItem") is not None]
    contents = _read_mesh(meshes[0], path.parent) if meshes else Contents(np.empty((0, 3)), [])
    if len(meshes) > 1:
        contents.notices.append(
            f"The file has {len(meshes)} meshes. The first, '{meshes[0].get('Name')}', is used."
        )
    other_meshes = {grid.get("Name") for grid in meshes} - {grid.get("Name") for grid in meshes[:1]}
    for grid in grids:
        if grid not in meshes and _borrowed_geometry(grid) not in other_meshes:
            _add_meshtags(contents, grid, path.parent)
    return contents


def _grids_with_topology(path: Path) -> list[Element]:
    try:
        root = ElementTree.fromstring(path.read_bytes().lstrip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"this is not well-formed XML, or it is cut short: {error}") from None
    for collection in root.iterfind(".//Grid[@CollectionType='Spatial']"):
        if len(collection.findall("Grid")) > 1:
            raise InputError("the mesh is a spatial collection of grids; merge them into one")
    grids = root.findall("Domain//Grid[Topology]")
    if not grids:
        raise InputError("there is no XDMF Grid with a Topology")
    return grids


def _read_mesh(grid: Element, directory: Path) -> Contents:
    contents = Contents(
        read_points(grid.findall("Geometry")[0], directory),
        read_topology(grid.findall("Topology")[0], directory),
    )
    tag_by_cell_data(contents, _cell_data(grid, directory))
    return contents


def _cell_data(grid: Element, directory: Path) -> dict[str, np.ndarray]:
    return {
        attribute.get("Name", ""): read_array(attribute, directory)
        for attribute in grid.iterfind("Attribute[@Center='Cell']")
    }


def _borrowed_geometry(grid: Element) -> str:
    """The name of the grid whose geometry this one includes, or '' for the first grid."""
    pointers = " ".join(include.get("xpointer", "") for include in grid.iterfind("{*}include"))
    name = re.search(r"""@Name=(['"])(.*?)\1""", pointers)
    return name[2] if name else ""


def _add_meshtags(contents: Contents, grid: Element, directory: Path) -> None:
    name = grid.get("Name", "")
    blocks = read_topology(grid.findall("Topology")[0], directory)
    arrays = list(_cell_data(grid, directory).values())
    if len(blocks) != 1 or len(arrays) != 1 or arrays[0].size != len(blocks[0].nodes):
        raise InputError(f"the grid '{name}' has no geometry, nor one tag for each element")
    taken = {tag for tag, _ in contents.tagged}
    for tag, elements in numbered(blocks[0], arrays[0]):
        if tag in taken:
            renamed = Tag(tag.dim, name=f"{name}:{tag.number}")
            contents.notices.append(
                f"Another grid uses the number {tag.number} in dimension {tag.dim}, "
                f"so that tag of '{name}' is called '{renamed.name}'."
            )
            tag = renamed
        contents.tagged.append((tag, elements))
