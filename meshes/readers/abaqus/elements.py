"""Abaqus's and CalculiX's element types, their faces, and the data of *ELEMENT."""

import re
from functools import lru_cache

import numpy as np

from meshes.readers.arrays import parse_numbers
from meshes.runtime.errors import InputError

SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
SOLIDS |= {8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
PLANE = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
SHELLS = r"M3D|R3D|SFM3D|STRI|D?S"
# For each family of element types, the shape by the number of nodes, which follows in the name.
FAMILIES = {
    r"(?:[ADE]|DC|EM|F)?C3D|COH3D|Q3D|SC|CSS": SOLIDS,
    r"F3D": {6: "prism", 8: "hexahedron"},  # with fewer nodes, the lining of a cavity
    rf"CPS|CPEG?|CG?AX|(?:A|D|DC)CAX|(?:A|D|DC|EM)C2D|COH2D|COHAX|{SHELLS}": PLANE,
    r"T2D|T3D|(?:A|D|DC)C1D|R2D|RB[23]D|RAX": {2: "interval", 3: "interval"},
}
IRREGULAR_TYPES = {
    r"B[23][13]|PIPE[23]1|FRAME[23]D|[SM]AX1": ("interval", 2),
    r"B[23]2|PIPE[23]2|[SM]AX2": ("interval", 3),
    r"STRI65": ("triangle", 6),
}
# The corners of the faces S1, S2, ..., or of a shell's edges E1, E2, ...
FACES = {
    "triangle": ("interval", [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": ("interval", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
    "hexahedron": (
        "quadrilateral",
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    ),
}
LONG_LINE = 8  # entries; only such a line is continued by one with nodes to spare


@lru_cache(maxsize=256)
def element_type(name: str) -> tuple[str, int] | None:
    """The shape and the number of nodes of a type such as C3D8R. A spring, for one, has none."""
    for pattern, shape_and_count in IRREGULAR_TYPES.items():
        if re.match(pattern, name):
            return shape_and_count
    for family, shapes in FAMILIES.items():
        if (found := re.match(rf"(?:{family})(\d\d?)", name)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    return None


def is_shell(name: str) -> bool:
    return re.match(rf"(?:{SHELLS})\d", name) is not None


def read_elements(data: str, node_count: int) -> tuple[np.ndarray, bool]:
    """Rows of an element's number and its nodes, and whether some had more nodes than that."""
    numbers, width = parse_numbers(data.replace(",", " "), int), 1 + node_count
    counts = _entries_per_line(data)
    ends = counts.cumsum()
    fits = np.array_equal(ends[ends % width == 0], np.arange(width, len(numbers) + width, width))
    if fits:
        return numbers.reshape(-1, width), False

    starts, missing, previous = [], 0, 0
    for end, count in zip(ends.tolist(), counts.tolist(), strict=True):
        if missing <= 0:
            starts.append(end - count)
            missing = width
        elif count > missing and previous < LONG_LINE:
            break
        missing, previous = missing - count, count
    if missing > 0:
        raise InputError(
            f"element {numbers[starts[-1]]} does not have {node_count} nodes; "
            "is the type right, or the file cut short?"
        )
    return numbers[np.array(starts)[:, None] + np.arange(width)], True


def _entries_per_line(data: str) -> np.ndarray:
    """Of the lines that have any."""
    text = np.frombuffer(f"\n{data}\n".encode(), np.uint8)
    is_digit = text >= ord("0")
    firsts = np.flatnonzero(is_digit[1:] > is_digit[:-1])
    counts = np.diff(firsts.searchsorted(np.flatnonzero(text == ord("\n"))))
    return counts[counts > 0]


def numbers_of_other_elements(data: str) -> np.ndarray:
    """For a type whose nodes we cannot count. A full line that ends in a comma is continued."""
    numbers, is_continued = [], False
    for line in filter(str.strip, data.split("\n")):
        if not is_continued:
            numbers.append(line.partition(",")[0])
        is_continued = line.endswith(",") and line.count(",") >= LONG_LINE
    return parse_numbers(" ".join(numbers), int)
