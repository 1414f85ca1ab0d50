"""The syntax of Abaqus input files: keyword lines, their data, and element type names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from meshes.errors import InputError
from meshes.readers.text import read_text

COMMENT = re.compile(r"\n[ \t]*\*\*.*")
INCLUDE = re.compile(r"\n[ \t]*\*include\s*,\s*input\s*=(.*)", re.IGNORECASE)
KEYWORD_LINE = re.compile(r"\n[ \t]*\*(.*(?:(?<=,)\n[^*\n]*=.*)*)")  # a comma continues it
PARAMETER = re.compile(r',([^,=]*)(?:=\s*("[^"]*"|[^,]*))?')

# For each family of element types, the shape by the number of nodes, which follows in the name.
FAMILIES = {
    r"C3D|DC3D|AC3D|DCC3D|COH3D|SC": {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid"}
    | {6: "prism", 15: "prism", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"},
    r"CPS|CPEG?|CG?AX|DCAX|DC2D|AC2D|COH2D|M3D|R3D|SFM3D|STRI|D?S": {3: "triangle", 6: "triangle"}
    | {4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"},
    r"T2D|T3D|DC1D|R2D": {2: "interval", 3: "interval"},
}
IRREGULAR_TYPES = {
    r"B[23][13]": ("interval", 2),
    r"B[23]2": ("interval", 3),
    r"STRI65": ("triangle", 6),
}


@dataclass
class Card:
    """A keyword line and the data lines after it. Keyword and parameter names are upper case."""

    keyword: str
    parameters: dict[str, str]
    data: str

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise InputError(f"the parameter {parameter} is missing")
        return self.parameters[parameter]


def read_cards(path: Path) -> Iterator[Card]:
    _, *parts = KEYWORD_LINE.split(_with_includes(path, ()))
    for line, data in zip(parts[::2], parts[1::2], strict=True):
        keyword = " ".join(line.partition(",")[0].upper().split())
        parameters = {key.strip().upper(): _unquoted(v) for key, v in PARAMETER.findall(line)}
        if keyword in ("NODE", "ELEMENT") and "INPUT" in parameters:
            data = _with_includes(_named_file(path, parameters["INPUT"]), (path.resolve(),))
        yield Card(keyword, parameters, data.strip())


def _with_includes(path: Path, including: tuple[Path, ...]) -> str:
    if path.resolve() in including:
        raise InputError(f"{path.name} includes itself")
    text = COMMENT.sub("", "\n" + read_text(path))
    chain = (*including, path.resolve())
    return INCLUDE.sub(lambda line: _with_includes(_named_file(path, line[1]), chain), text)


def _named_file(naming: Path, name: str) -> Path:
    path = naming.parent / _unquoted(name)
    if not path.is_file():
        raise InputError(f"the included file {path} is missing")
    return path


def _unquoted(value: str) -> str:
    return value.strip().strip('"')


def element_type(name: str) -> tuple[str, int]:
    """The shape and the number of nodes of a type such as C3D8R."""
    for pattern, shape_and_count in IRREGULAR_TYPES.items():
        if re.match(pattern, name.upper()):
            return shape_and_count
    for family, shapes in FAMILIES.items():
        if (found := re.match(rf"(?:{family})(\d\d?)", name.upper())) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise InputError(f"the element type {name} is not supported")
