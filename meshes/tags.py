"""Tags, stored with the cells so that they follow them through refinement and to other ranks."""

from dataclasses import dataclass

import numpy as np

from meshes.raw import Group, Tag
from meshes.reference import Subdivision
from meshes.runtime.errors import InputError

type Label = str | int
type Masks = tuple[np.ndarray, np.ndarray]  # rows or cells, and the bit mask of each


@dataclass(frozen=True)
class TagTable:
    """The few ways in which cells are tagged. It is the same on all ranks; a cell names a row.

    A tag has a bit mask in some rows. Bit e says that the cell's local entity e has the tag.
    Tags may overlap.
    """

    tags: tuple[Tag, ...]
    entries: np.ndarray  # three rows: the tags in ascending order, table rows, and masks
    row_count: int = 1

    @staticmethod
    def from_groups(groups: list[Group], cell_count: int) -> tuple["TagTable", np.ndarray]:
        """The table, and the row of each cell."""
        bits, entries = np.zeros(cell_count, np.uint16), []
        for group in groups:
            np.bitwise_or.at(bits, group.cells, (1 << group.local).astype(np.uint16))
            entries.append((group.cells, bits[group.cells]))
            bits[group.cells] = 0
        return _tabulated(tuple(group.tag for group in groups), entries, cell_count)

    def refined(self, cut: Subdivision) -> tuple["TagTable", np.ndarray]:
        """The children's table, and their rows in it as an array (parent's row, child)."""
        count, entries = len(cut.children), []
        for t, tag in enumerate(self.tags):
            (rows, masks), hosts = self._masks(t), cut.hosts[tag.dim]
            inherited = (masks[:, None, None] >> hosts.clip(0) & 1) * (hosts >= 0)
            bits = (inherited << np.arange(hosts.shape[1])).sum(axis=2)
            which, child = np.nonzero(bits)
            entries.append((rows[which] * count + child, bits[which, child]))
        table, rows = _tabulated(self.tags, entries, self.row_count * count)
        return table, rows.reshape(self.row_count, count)

    def members(self, t: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells and local entities with tag t, among cells with the given rows."""
        column = np.zeros(self.row_count, np.uint16)
        np.put(column, *self._masks(t))
        masks = column[rows]
        cells = np.flatnonzero(masks)
        bits = np.arange(int(column.max()).bit_length(), dtype=np.uint16)
        which, local = np.nonzero(masks[cells, None] >> bits & 1)
        return cells[which].astype(np.int32), local.astype(np.int32)

    def _masks(self, t: int) -> Masks:
        start, end = self.entries[0].searchsorted([t, t + 1])
        return self.entries[1, start:end], self.entries[2, start:end]

    def find(self, label: Label, dims: list[int], kind: str) -> list[int]:
        """The tags with this name or number. Each dimension numbers its tags anew, so a number
        means the first of `dims` that has it."""
        candidates = [(t, tag) for d in dims for t, tag in enumerate(self.tags) if tag.dim == d]
        found = [t for t, tag in candidates if label in (tag.name, tag.number)]
        if not found:
            known = ", ".join(dict.fromkeys(describe(tag) for _, tag in candidates)) or "none"
            raise InputError(f"the mesh has no {kind} {label!r}; its {kind}s are: {known}")
        return found if isinstance(label, str) else found[:1]


def _tabulated(
    tags: tuple[Tag, ...], entries: list[Masks], cell_count: int
) -> tuple[TagTable, np.ndarray]:
    """Give cells that are tagged alike one row. The work for a tag is that for its own cells."""
    rows, unused = np.zeros(cell_count, np.int64), 1
    for cells, masks in entries:
        kinds, kind = _ranked(rows[cells] << 16 | masks)
        rows[cells] = unused + kind
        unused += len(kinds)
    used, rows = _ranked(rows)
    table = [np.empty((3, 0), np.int64)]
    for t, (cells, masks) in enumerate(entries):
        pairs = _distinct(rows[cells] << 16 | masks)
        table.append(np.array([np.full(len(pairs), t), pairs >> 16, pairs & 0xFFFF]))
    return TagTable(tags, np.hstack(table), max(len(used), 1)), rows


def _ranked(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `np.unique` with the inverse, but quick where few values differ."""
    distinct = _distinct(values)
    return distinct, distinct.searchsorted(values)


def _distinct(values: np.ndarray) -> np.ndarray:
    return np.sort(np.unique(values[np.diff(values, prepend=-1) != 0]))  # neighbours often agree


def describe(tag: Tag) -> str:
    if tag.name is None:
        return str(tag.number)
    return repr(tag.name) if tag.number is None else f"{tag.name!r} ({tag.number})"
