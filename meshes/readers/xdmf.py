"""XDMF files as DOLFINx, meshio and PETSc write them.

meshio writes one grid, whose cell data may hold tags. DOLFINx writes a grid for the mesh, and
for each set of meshtags a grid that borrows the geometry of the mesh.
"""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from meshes.raw import Tag
from meshes.readers.contents import Contents, Tagged
from meshes.readers.labels import numbered, tag_by_cell_data
from meshes.readers.xdmf_data import read_points, read_topology
from meshes.readers.xdmf_items import UnsupportedItem, read_array
from meshes.runtime.errors import InputError

LONGEST_CHAIN = 16  # of references


def read_xdmf(path: Path) -> Contents:
    grids = _grids_with_topology(path)
    meshes = [grid for grid in grids if _has_geometry(grid)]
    contents = _read_mesh(meshes[0], path.parent) if meshes else Contents(np.empty((0, 3)), [])
    if len(meshes) > 1:
        contents.notices.append(
            f"The file has {len(meshes)} meshes. The first, '{meshes[0].get('Name')}', is used."
        )
    other_meshes = {grid.get("Name") for grid in meshes} - {grid.get("Name") for grid in meshes[:1]}
    for grid in grids:
        if not _has_geometry(grid) and _borrowed_geometry(grid) not in other_meshes:
            tagged = _meshtags(contents, grid, path.parent)
            contents.tagged += tagged
            if contents.former:
                contents.former.tagged += tagged
    return contents


def _has_geometry(grid: Element) -> bool:
    return grid.find("Geometry/DataItem") is not None


def _grids_with_topology(path: Path) -> list[Element]:
    try:
        root = ElementTree.fromstring(path.read_bytes().lstrip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"this is not well-formed XML, or it is cut short: {error}") from None
    _follow_references(root)
    for collection in root.iterfind(".//Grid[@CollectionType='Spatial']"):
        if len(collection.findall("Grid")) > 1:
            raise InputError("the mesh is a spatial collection of grids; merge them into one")
    grids = root.findall("Domain//Grid[Topology]")
    if not grids:
        raise InputError("there is no XDMF Grid with a Topology")
    return grids


def _follow_references(root: Element) -> None:
    """Give each element that refers to another one the contents of that."""
    document = Element("document")
    document.append(root)
    targets: dict[str, Element | None] = {}
    for element in root.findall(".//*[@Reference]"):
        target: Element | None = element
        for _ in range(LONGEST_CHAIN):
            if target is None or not (reference := target.get("Reference")):
                break
            path = (target.text or "" if reference.upper() == "XML" else reference).strip()
            if path not in targets:
                targets[path] = _at(document, path)
            target = targets[path]
        # One that leads nowhere stays as it is, and is a fault only if it is needed.
        if target is not None and target.tag == element.tag != "Grid":
            name = {"Name": element.get("Name", "")}  # by which others may refer to it
            element.text, element.attrib = target.text, {**target.attrib, **name}
            element[:] = [child for child in target if child.tag == "DataItem"]


def _at(document: Element, path: str) -> Element | None:
    try:
        return document.find(f".{path}") if path.startswith("/") else None
    except (SyntaxError, KeyError, TypeError):  # ElementTree knows only a part of XPath
        return None


def _read_mesh(grid: Element, directory: Path) -> Contents:
    contents = Contents(
        read_points(grid.findall("Geometry")[0], directory),
        read_topology(grid.findall("Topology")[0], directory),
    )
    cell_data = {}
    for attribute in _cell_attributes(grid):
        name = attribute.get("Name", "")
        try:
            cell_data[name] = read_array(attribute, directory)
        except UnsupportedItem as reason:
            contents.notices.append(f"Left out the cell data '{name}': {reason}.")
    tag_by_cell_data(contents, cell_data)
    return contents


def _cell_attributes(grid: Element) -> list[Element]:
    return [each for each in grid.findall("Attribute") if each.get("Center", "").lower() == "cell"]


def _borrowed_geometry(grid: Element) -> str:
    """The name of the grid whose geometry this one includes, or '' for the first grid."""
    pointers = " ".join(include.get("xpointer", "") for include in grid.iterfind("{*}include"))
    name = re.search(r"""@Name=(['"])(.*?)\1""", pointers)
    return name[2] if name else ""


def _meshtags(contents: Contents, grid: Element, directory: Path) -> Tagged:
    name = grid.get("Name", "")
    blocks = read_topology(grid.findall("Topology")[0], directory)
    arrays = [read_array(attribute, directory) for attribute in _cell_attributes(grid)]
    if len(blocks) != 1 or len(arrays) != 1 or arrays[0].size != len(blocks[0].nodes):
        raise InputError(f"the grid '{name}' has no geometry, nor one tag for each element")
    for block in contents.elements:  # tags on all cells, in their order, need no search
        if block.shape == blocks[0].shape and np.array_equal(block.nodes, blocks[0].nodes):
            blocks = [block]
    taken, tagged = {tag for tag, _ in contents.tagged}, []
    for tag, elements in numbered(blocks[0], arrays[0]):
        if tag in taken:
            renamed = Tag(tag.dim, name=f"{name}:{tag.number}")
            contents.notices.append(
                f"Another grid uses the number {tag.number} in dimension {tag.dim}, "
                f"so that tag of '{name}' is called '{renamed.name}'."
            )
            tag = renamed
        tagged.append((tag, elements))
    return tagged
