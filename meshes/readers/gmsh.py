"""Gmsh's .msh files, in formats 2, 4.1 and 4.2, text or binary."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from meshes.raw import Tag
from meshes.readers import gmsh2, gmsh4
from meshes.readers.arrays import Numbering
from meshes.readers.contents import Contents
from meshes.readers.gmsh_sections import Format, split_sections
from meshes.readers.text import decode, read_unmarked
from meshes.runtime.errors import InputError

MESH_SECTIONS = ("PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements")
PHYSICAL_NAME = re.compile(rb'\s*([0-3])\s+(\d{1,18})\s+"(.*)"\s*')


def read_gmsh(path: Path) -> Contents:
    form, sections = _read_sections(path)
    contents = (
        _read_version_2(sections, form)
        if form.version == "2.2"
        else _read_version_4(sections, form)
    )
    if "PhysicalNames" in sections:
        _name_tags(contents, _parse(sections, "PhysicalNames", _read_names))
    return contents


def _read_sections(path: Path) -> tuple[Format, dict[str, memoryview]]:
    form, sections = None, {}
    for name, body in split_sections(read_unmarked(path)):
        if name == "MeshFormat":
            form = Format.parse(bytes(body))
        elif name == "PartitionedEntities":
            raise InputError("the mesh is partitioned; save it without partitions")
        elif name == "Polytopes":  # they are not among the $Elements, so they would leave holes
            raise InputError(
                "polygons and polyhedra are not supported; mesh without them, "
                "as Gmsh leaves holes for them in other formats"
            )
        elif name in sections:
            raise InputError(f"there are several ${name} sections; save the mesh again with Gmsh")
        elif name in MESH_SECTIONS:
            sections[name] = body
    if form is None:
        raise InputError("this is not a Gmsh mesh: it has no $MeshFormat section")
    return form, sections


def _read_version_2(sections: dict[str, memoryview], form: Format) -> Contents:
    parametric = "ParametricNodes" in sections
    node_section = "ParametricNodes" if parametric else "Nodes"
    numbers, points = _parse(sections, node_section, gmsh2.read_nodes, form, parametric)
    nodes = Numbering(numbers, "node")
    return Contents(points, *_parse(sections, "Elements", gmsh2.read_elements, form, nodes))


def _read_version_4(sections: dict[str, memoryview], form: Format) -> Contents:
    has_entities = "Entities" in sections
    entities = _parse(sections, "Entities", gmsh4.read_entities, form) if has_entities else {}
    numbers, points = _parse(sections, "Nodes", gmsh4.read_nodes, form)
    nodes = Numbering(numbers, "node")
    blocks, tagged = _parse(sections, "Elements", gmsh4.read_elements, form, nodes, entities)
    contents = Contents(points, blocks, tagged)

    model_dim = max((dim for dim, _ in entities), default=0)
    if all(block.dim < model_dim for block in blocks):
        entity = ("point", "curve", "surface", "volume")[model_dim]
        contents.notices.append(
            f"The Gmsh model has a {entity}, but the file has no cells in it. If that is not "
            f"meant, mesh it (gmsh -{model_dim}) and put it into a physical group."
        )
    return contents


def _parse[T](
    sections: dict[str, memoryview], name: str, parser: Callable[..., T], *args: object
) -> T:
    if name not in sections:
        raise InputError(f"there is no ${name} section; the file is cut short or holds no mesh")
    try:
        return parser(sections[name], *args)
    except InputError as error:
        raise InputError(f"in ${name}, {error}") from None


def _read_names(body: memoryview) -> dict[Tag, str]:
    names = {}
    for line in filter(bytes.strip, bytes(body).strip().splitlines()[1:]):
        if not (entry := PHYSICAL_NAME.fullmatch(line)):
            raise InputError(f'the line {decode(line[:60])!r} is not: dimension number "name"')
        if name := decode(entry[3]).strip():
            names[Tag(int(entry[1]), number=int(entry[2]))] = name
    return names


def _name_tags(contents: Contents, names: dict[Tag, str]) -> None:
    used = {tag for tag, _ in contents.tagged}
    owners: dict[tuple[int, str], Tag] = {}
    for tag, name in names.items():
        if tag not in used:
            contents.notices.append(f"The physical group '{name}' has no elements in the file.")
        elif (owner := owners.setdefault((tag.dim, name), tag)) != tag:
            raise InputError(
                f"the physical groups {owner.number} and {tag.number} of dimension {tag.dim} "
                f"are both named '{name}'; merge them or rename one"
            )
    contents.tagged = [(replace(tag, name=names.get(tag)), part) for tag, part in contents.tagged]
