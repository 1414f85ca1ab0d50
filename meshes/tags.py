"""Tags, stored with the cells so that they follow them through refinement and to other ranks."""

from dataclasses import dataclass

import numpy as np

from meshes.errors import InputError
from meshes.raw import Group, Tag
from meshes.reference import Subdivision

type Label = str | int


@dataclass(frozen=True)
class TagTable:
    """The few ways in which cells are tagged. It is the same on all ranks; a cell names a row.

    Bit e of `masks[row, t]` says that the cell's local entity e has tag t. Tags may overlap.
    """

    tags: tuple[Tag, ...]
    masks: np.ndarray

    @staticmethod
    def from_groups(groups: list[Group], cell_count: int) -> tuple["TagTable", np.ndarray]:
        """The table, and the row of each cell."""
        rows = np.zeros(cell_count, np.int64)
        masks = np.zeros((1, len(groups)), np.uint16)
        for t, group in enumerate(groups):
            cells, position = np.unique(group.cells, return_inverse=True)
            bits = np.zeros(len(cells), np.int64)
            np.bitwise_or.at(bits, position, 1 << group.local.astype(np.int64))
            kinds, kind = np.unique(rows[cells] << 16 | bits, return_inverse=True)
            added = masks[kinds >> 16]
            added[:, t] = kinds & 0xFFFF
            rows[cells] = len(masks) + kind
            masks = np.vstack([masks, added])
        used, rows = np.unique(rows, return_inverse=True)
        return TagTable(tuple(group.tag for group in groups), masks[used]), rows

    def refined(self, cut: Subdivision) -> tuple["TagTable", np.ndarray]:
        """The children's table, and their rows in it as an array (parent's row, child)."""
        shape = len(self.masks), len(cut.children)
        if not self.tags:
            return self, np.zeros(shape, np.int64)
        masks = np.zeros((*shape, len(self.tags)), np.uint16)
        for t, tag in enumerate(self.tags):
            for (child, entity), host in np.ndenumerate(cut.hosts[tag.dim]):
                if host >= 0:
                    masks[:, child, t] |= (self.masks[:, t] >> int(host) & 1) << int(entity)
        distinct, rows = np.unique(masks.reshape(-1, len(self.tags)), axis=0, return_inverse=True)
        return TagTable(self.tags, distinct), rows.reshape(shape)

    def members(self, t: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells and local entities with tag t, among cells with the given rows."""
        masks = self.masks[rows, t]
        cells = np.flatnonzero(masks)
        which, local = np.nonzero(masks[cells, None] >> np.arange(12, dtype=np.uint16) & 1)
        return cells[which].astype(np.int32), local.astype(np.int32)

    def find(self, label: Label, dims: list[int], kind: str) -> list[int]:
        """The tags with this name or number. Each dimension numbers its tags anew, so a number
        means the first of `dims` that has it."""
        candidates = [(t, tag) for d in dims for t, tag in enumerate(self.tags) if tag.dim == d]
        found = [t for t, tag in candidates if label in (tag.name, tag.number)]
        if not found:
            known = ", ".join(dict.fromkeys(describe(tag) for _, tag in candidates)) or "none"
            raise InputError(f"the mesh has no {kind} {label!r}; its {kind}s are: {known}")
        return found if isinstance(label, str) else found[:1]


def describe(tag: Tag) -> str:
    if tag.name is None:
        return str(tag.number)
    return repr(tag.name) if tag.number is None else f"{tag.name!r} ({tag.number})"
