"""The sections of a Gmsh file, and the numbers in them, alike for text and binary files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from meshes.readers.arrays import as_integers, parse_numbers
from meshes.runtime.errors import InputError

SECTION_START = re.compile(rb"\$(\w{1,80})[ \t]*(?:\r?\n|\r)")
FORMAT_LINE = re.compile(rb"\s*([\d.]{1,9})\s+([01])\s+(\d{1,2})\s*(.*)", re.DOTALL)
CURE = "save the mesh in format 4.1 or 2.2 (gmsh -format msh41)"


def split_sections(data: bytes) -> Iterator[tuple[str, memoryview]]:
    """The name and body of each section."""
    position = 0
    while start := SECTION_START.search(data, position):
        name, end_mark = start[1].decode(), b"$End" + start[1]
        if name in ("NOD", "NOE"):
            raise InputError(f"Gmsh format 1 is not supported; {CURE}")
        end = data.find(end_mark, start.end())
        if end < 0:
            raise InputError(f"${name} has no $End{name}; the file is damaged or cut short")
        yield name, memoryview(data)[start.end() : end]
        position = end + len(end_mark)


@dataclass(frozen=True)
class Format:
    version: str
    byte_order: str | None  # "<" or ">"; None in a text file
    size_bytes: int

    @classmethod
    def parse(cls, body: bytes) -> "Format":
        if not (line := FORMAT_LINE.match(body)):
            raise InputError("$MeshFormat does not give a version, a file type and a data size")
        version, size_bytes = line[1].decode(), int(line[3])
        if version in ("2", "2.0", "2.1"):  # they differ from 2.2 in tags that we do not use
            version = "2.2"
        if version not in ("2.2", "4.1", "4.2"):
            raise InputError(f"Gmsh format {version} is not supported; {CURE}")
        if line[2] == b"0":
            return cls(version, None, size_bytes)
        byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(line[4][:4])
        if byte_order is None or size_bytes not in ((8,) if version == "2.2" else (4, 8)):
            raise InputError("$MeshFormat of this binary file is damaged")
        return cls(version, byte_order, size_bytes)


class Numbers:
    """Hands out the numbers of a section in order. `kind` is what a text section holds."""

    def __init__(
        self, body: memoryview, form: Format, kind: type[int] | type[float] = float
    ) -> None:
        self._format = form
        if form.byte_order is None:
            self._rest = parse_numbers(str(body, "latin-1"), kind)
        else:
            self._rest = np.frombuffer(body, np.uint8)

    def floats(self, count: int) -> np.ndarray:
        return self._take(count, "f8").astype(np.float64, copy=False)

    def ints(self, count: int) -> list[int]:
        return as_integers(self._take(count, "i4")).tolist()

    def sizes(self, count: int) -> np.ndarray:
        sizes = as_integers(self._take(count, f"u{self._format.size_bytes}"))
        if self._format.byte_order is None and (sizes < 0).any():
            raise InputError(f"found {sizes.min()} where a count or a node number should be")
        return sizes

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def finish(self) -> None:
        if self._rest.tobytes().strip() if self._format.byte_order else len(self._rest):
            raise InputError("there are more entries than stated; the file is damaged")

    def _take(self, count: int, binary_type: str) -> np.ndarray:
        byte_order = self._format.byte_order
        length = count * np.dtype(binary_type).itemsize if byte_order else count
        if length > len(self._rest):
            raise InputError("there are fewer entries than stated; the file is damaged")
        taken, self._rest = self._rest[:length], self._rest[length:]
        return taken.view(byte_order + binary_type) if byte_order else taken
