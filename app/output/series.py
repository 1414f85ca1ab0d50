"""steps.csv and solution.pvd, which grow by a row a step and are valid after each."""

import csv
import io
import os
from collections.abc import Iterable
from pathlib import Path

from app.evolution.table import Row, Table
from app.output.folder import OutputFolder
from app.output.vtu import COLLECTION_END, collection_entry, xml_head

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "'")  # the last makes the guard reversible


def frame_name(step: int) -> str:
    return f"steps/step-{step:06d}.vtu"


class Series:
    """All methods are collective."""

    def __init__(self, folder: OutputFolder, table: Table) -> None:
        """Begin with the table's rows and their frames, and remove what other runs have left."""
        self._folder, self._is_writer = folder, folder.comm.rank == 0
        rows = list(table) if self._is_writer else []
        framed = [row for row in rows if (folder.path / frame_name(row.step)).exists()]
        names = (f"'{name}" if name.startswith(_FORMULA_MARKS) else name for name in table.columns)
        folder.write("steps.csv", b"".join([_line(names), *(_line(r.values()) for r in rows)]))
        head = xml_head("Collection").encode()
        folder.write("solution.pvd", b"".join([head, *map(_entry, framed), COLLECTION_END]))
        folder.publish(["steps.csv", "solution.pvd"])
        kept = ["steps.csv", "solution.pvd", *(frame_name(row.step) for row in framed)]
        folder.remove_results(keep=kept)

    def has_frame(self, row: Row) -> bool:
        return self._folder.comm.bcast((self._folder.path / frame_name(row.step)).exists())

    def add_frame(self, row: Row) -> None:
        self._append("solution.pvd", _entry(row), COLLECTION_END)

    def add_row(self, row: Row) -> None:
        self._append("steps.csv", _line(row.values()))

    def _append(self, name: str, data: bytes, end: bytes = b"") -> None:
        with self._folder.writing():
            if self._is_writer:
                _insert(self._folder.path / name, data, end)


def _entry(row: Row) -> bytes:
    return collection_entry(row.t, frame_name(row.step))


def _line(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(cells)  # which quotes both characters of its own line end
    return text.getvalue().removesuffix("\r\n").encode("utf-8", "backslashreplace") + b"\n"


def _insert(path: Path, data: bytes, end: bytes = b"") -> None:
    """Before the file's `end`, in one write. If the disk is full, the file stays as it was."""
    with path.open("r+b", buffering=0) as file:
        place, rest = file.seek(-len(end), os.SEEK_END), data + end
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            file.truncate(place + len(end))
            os.pwrite(file.fileno(), end, place)
            raise
