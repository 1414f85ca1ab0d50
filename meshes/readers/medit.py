"""Medit's .mesh text files."""

import re
from pathlib import Path

import numpy as np

from meshes.readers.arrays import Numbering, parse_numbers
from meshes.readers.contents import Contents, Elements
from meshes.readers.labels import numbered
from meshes.readers.text import read_text
from meshes.runtime.errors import InputError

COMMENT_OR_STRING = re.compile(r'#.*|".*"')
KEYWORD = re.compile(r"([A-Za-z](?<![\w.].)(?<![+-].)[A-Za-z]\w*)")
ELEMENT_KEYWORDS = {
    "Edges": ("interval", 2),
    "EdgesP2": ("interval", 3),
    "Triangles": ("triangle", 3),
    "TrianglesP2": ("triangle", 6),
    "Quadrilaterals": ("quadrilateral", 4),
    "QuadrilateralsQ2": ("quadrilateral", 9),
    "Tetrahedra": ("tetrahedron", 4),
    "TetrahedraP2": ("tetrahedron", 10),
    "Hexahedra": ("hexahedron", 8),
    "Hexaedra": ("hexahedron", 8),
    "HexahedraQ2": ("hexahedron", 27),
    "Prisms": ("prism", 6),
    "Pentahedra": ("prism", 6),
    "Pyramids": ("pyramid", 5),
}
# Gmsh writes these under the keywords of first order.
SECOND_ORDER_COUNTS = {"Quadrilaterals": (8, 9), "Hexahedra": (20, 27)}
OTHER_ELEMENTS = re.compile(rf"({'|'.join(ELEMENT_KEYWORDS)})[PQ]\d|Polygons|Polyhedra", re.I)
# Medit ignores their case.
SPELLINGS = {word.lower(): word for word in (*ELEMENT_KEYWORDS, "Dimension", "Vertices", "End")}


def read_medit(path: Path) -> Contents:
    sections = _read_sections(path)
    dim = parse_numbers(sections["Dimension"], int).tolist()
    if dim not in ([1], [2], [3]):
        raise InputError("Dimension must be 1, 2 or 3")
    points = _table(sections, "Vertices", [dim[0] + 1], float)[:, :-1]
    vertices = Numbering(np.arange(1, len(points) + 1), "vertex")
    contents = Contents(points, [])
    for keyword in sections:
        if keyword in ELEMENT_KEYWORDS:
            shape, node_count = ELEMENT_KEYWORDS[keyword]
            node_counts = [node_count, *SECOND_ORDER_COUNTS.get(keyword, ())]
            table = _table(sections, keyword, [count + 1 for count in node_counts], int)
            elements = Elements(shape, vertices.positions(table[:, :-1]))
            contents.elements.append(elements)
            contents.tagged += numbered(elements, table[:, -1])
        elif OTHER_ELEMENTS.fullmatch(keyword):
            raise InputError(f"{keyword} are not supported; save cells of first or second order")
    if "End" not in sections:  # some programs leave it out
        contents.notices.append("The file does not close with End, so it may be cut short.")
    return contents


def _read_sections(path: Path) -> dict[str, str]:
    _, *parts = KEYWORD.split(COMMENT_OR_STRING.sub("", read_text(path)))
    sections: dict[str, str] = {}
    for word, body in zip(parts[::2], parts[1::2], strict=True):
        if "End" in sections:  # Medit stops there
            break
        keyword = SPELLINGS.get(word.lower(), word)
        if keyword in sections and (keyword == "Vertices" or keyword in ELEMENT_KEYWORDS):
            raise InputError(f"the keyword {keyword} comes twice")
        sections[keyword] = body
    for keyword in ("Dimension", "Vertices"):
        if keyword not in sections:
            raise InputError(
                f"the keyword {keyword} is missing; the file is cut short or not a Medit mesh"
            )
    return sections


def _table(
    sections: dict[str, str], keyword: str, widths: list[int], kind: type[int] | type[float]
) -> np.ndarray:
    """The rows of a section, each ending in a reference number."""
    numbers = parse_numbers(sections[keyword], kind)
    for width in widths if len(numbers) else ():
        if len(numbers) - 1 == numbers[0].item() * width and (len(numbers) - 1) % width == 0:
            return numbers[1:].reshape(-1, width)
    raise InputError(
        f"{keyword} is not followed by a count and that many rows of {widths[0]} numbers"
    )
