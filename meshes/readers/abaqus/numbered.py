"""The deck's nodes and elements by their keys, and which elements are left out."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from meshes.readers.abaqus.deck import Block, Deck
from meshes.readers.arrays import NO_NUMBERS, Numbering, distinct
from meshes.readers.contents import Elements
from meshes.readers.labels import rows_by_value
from meshes.runtime.errors import InputError

RIGID_TYPES = re.compile(r"R3D|R2D|RB[23]D|RAX")


class Numbered:
    def __init__(self, deck: Deck) -> None:
        self.deck = deck
        self.notices: list[str] = []
        self.points, self.nodes = self._last_definitions()
        _leave_out_rigid_bodies(deck.blocks)
        self.blocks = [self._on_points(block) for block in deck.blocks]
        # Those of the blocks that are left out may clash, since we guess where their records end.
        kept = [block.keys if block.elements else NO_NUMBERS for block in deck.blocks]
        keys = np.concatenate([NO_NUMBERS, *kept])
        if len(distinct(keys)) < len(keys):
            ordered = np.sort(keys)
            twice = ordered[(np.diff(ordered) == 0).argmax()]
            raise InputError(f"element {deck.describe(twice)} is defined twice")
        self._kept = Numbering(keys, "element")
        self._starts = np.cumsum([0, *map(len, kept)])
        everything = np.concatenate([NO_NUMBERS, *(block.keys for block in deck.blocks)])
        self.elements = Numbering(distinct(everything), "element")

    def select(self, keys: np.ndarray) -> Iterator[tuple[Block, Elements]]:
        """The elements with these keys, block by block, without those that are left out."""
        positions = self._kept.find(keys)
        positions = positions[positions >= 0]
        owners = self._starts.searchsorted(positions, side="right") - 1
        for owner, rows in rows_by_value(owners).items():
            elements = self.blocks[owner]
            assert elements is not None
            yield self.deck.blocks[owner], elements.subset(positions[rows] - self._starts[owner])

    def nodes_of(self, keys: np.ndarray) -> np.ndarray:
        """The keys of these elements' nodes."""
        nodes = [elements.nodes.ravel() for _, elements in self.select(keys)]
        return distinct(self._node_keys[np.concatenate([NO_NUMBERS, *nodes])])

    def omissions(self) -> list[str]:
        """A notice of the elements that are no cells."""
        blocks = [block for block in self.deck.blocks if len(block.keys)]
        dim = max((block.elements.dim for block in blocks if block.elements), default=0)
        if blocks and dim == 0:
            raise InputError(f"the element type {blocks[0].type} is not supported")
        counts: Counter[str] = Counter()
        for block in blocks:
            if not block.elements or (block.elements.dim < dim and not block.is_marker):
                counts[block.type] += len(block.keys)
        listed = ", ".join(f"{count} of type {name}" for name, count in counts.items())
        return [f"Left out elements that are no cells of the mesh: {listed}."] if counts else []

    def _last_definitions(self) -> tuple[np.ndarray, Numbering]:
        """A node that is defined again moves to the later place."""
        keys, points = np.concatenate(self.deck.node_keys), np.concatenate(self.deck.points)
        if len(distinct(keys)) < len(keys):
            _, from_end, kind = np.unique(keys[::-1], return_index=True, return_inverse=True)
            last = (len(keys) - 1 - from_end)[kind][::-1]
            if len(moved := keys[(points != points[last]).any(axis=1)]):
                self.notices.append(
                    f"{len(moved)} node(s) are defined again in another place, such as node "
                    f"{self.deck.describe(moved[0])}. The last place counts."
                )
            keys, points = keys[distinct(last)], points[distinct(last)]
        self._node_keys = keys
        return points, Numbering(keys, "node")

    def _on_points(self, block: Block) -> Elements | None:
        if block.elements is None:
            return None
        positions = self.nodes.find(block.elements.nodes)
        if len(unknown := block.elements.nodes[positions < 0]):
            raise InputError(f"node {self.deck.describe(unknown[0])} is used but not defined")
        return Elements(block.elements.shape, positions)


def _leave_out_rigid_bodies(blocks: list[Block]) -> None:
    """Rigid elements are cells only if there are no others, or among their like in one part."""
    others = [b for b in blocks if b.elements and len(b.keys) and not RIGID_TYPES.match(b.type)]
    kinds = {(block.scope, block.elements.shape) for block in others if block.elements}
    dim = max((block.elements.dim for block in others if block.elements), default=0)
    for block in blocks:
        elements = block.elements
        if elements and elements.dim >= dim > 0 and (block.scope, elements.shape) not in kinds:
            block.elements = None
