"""The nodes and elements of a deck, with a copy of its part for each instance.

Each instance numbers them anew, so they are known by keys: scope * SCOPE + number. Scope 0 is
what lies outside the instances: the assembly, or all of a flat deck.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from meshes.readers.abaqus.cards import Card
from meshes.readers.abaqus.elements import element_type, numbers_of_other_elements, read_elements
from meshes.readers.abaqus.nodes import in_system, placed, read_nodes
from meshes.readers.contents import Elements
from meshes.runtime.errors import InputError

SCOPE = 2**40
GENERATING_KEYWORDS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")

# A card that may define a set or a surface: its scope, itself, and the keys that it introduced.
type Definition = tuple[int, Card, np.ndarray | None]


@dataclass
class Block:
    """The elements of one *ELEMENT. Their nodes are keys."""

    type: str
    scope: int
    keys: np.ndarray
    elements: Elements | None  # None if they are left out
    is_marker: bool = False  # no part of the model, but how Gmsh exports a piece of its boundary


@contextmanager
def blaming(card: Card) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in *{card.keyword}, {error}") from None


def keys_of(scope: int, numbers: np.ndarray) -> np.ndarray:
    if numbers.size and not 0 <= numbers.min() <= numbers.max() < SCOPE:
        raise InputError(f"nodes and elements must have numbers from 0 to {SCOPE - 1}")
    return numbers + scope * SCOPE


class Deck:
    def __init__(self, cards: Iterable[Card]) -> None:
        self.node_keys: list[np.ndarray] = []
        self.points: list[np.ndarray] = []
        self.blocks: list[Block] = []
        self.instances = [""]  # their names, by scope
        self.definitions: list[Definition] = []
        self.keywords: set[str] = set()
        self.overlong_types: set[str] = set()

        self._parts: dict[str, list[Card]] = {}
        self._system: Card | None = None
        self._read_outermost(iter(cards))

    def describe(self, key: int) -> str:
        scope, number = divmod(int(key), SCOPE)
        return f"{number} of {self.instances[scope]}" if scope else str(number)

    def _read_outermost(self, cards: Iterator[Card]) -> None:
        for card in cards:
            if card.keyword == "PART":
                self._parts[card.parameters.get("NAME", "").upper()] = _until("ENDPART", cards)
            elif card.keyword == "INSTANCE":
                self._read_instance(card, _until("ENDINSTANCE", cards))
            else:
                self._read(0, card)
        if len(self.instances) == 1:  # without an assembly, each part stays where it is
            for name, part in self._parts.items():
                self._read_instance(Card("INSTANCE", {"NAME": name or "PART"}), part)

    def _read_instance(self, instance: Card, own_cards: list[Card]) -> None:
        with blaming(instance):
            name, part = instance.required("NAME"), instance.parameters.get("PART", "")
            if "INSTANCE" in instance.parameters or "LIBRARY" in instance.parameters:
                raise InputError(f"{name} is imported from results, and its mesh is not here")
            if part and part.upper() not in self._parts:
                raise InputError(f"the part {part!r} is used but not defined")
        self.instances.append(name)
        first, self._system = len(self.points), None
        for card in [*(self._parts[part.upper()] if part else []), *own_cards]:
            self._read(len(self.instances) - 1, card)
        self._system = None
        if len(self.points) > first:
            with blaming(instance):
                self.points[first:] = [placed(np.concatenate(self.points[first:]), instance)]

    def _read(self, scope: int, card: Card) -> None:
        self.keywords.add(card.keyword)
        with blaming(card):
            match card.keyword:
                case keyword if keyword in GENERATING_KEYWORDS and card.data:
                    raise InputError("generated nodes and elements are not supported; list them")
                case "SYSTEM":
                    self._system = card
                case "NODE" if card.data:
                    numbers, points = read_nodes(card)
                    self.node_keys.append(keys_of(scope, numbers))
                    self.points.append(in_system(points, self._system))
                    self.definitions.append((scope, card, self.node_keys[-1]))
                case "ELEMENT":
                    self.blocks.append(self._block(scope, card))
                    self.definitions.append((scope, card, self.blocks[-1].keys))
                case "NSET" | "ELSET" | "SURFACE":
                    self.definitions.append((scope, card, None))

    def _block(self, scope: int, card: Card) -> Block:
        name = card.required("TYPE").upper()
        # The assembly's beams and connectors name their nodes as Instance.7.
        if not (known := element_type(name)) or (len(self.instances) > 1 and "." in card.data):
            return Block(name, scope, keys_of(scope, numbers_of_other_elements(card.data)), None)
        table, is_overlong = read_elements(card.data, known[1])
        if is_overlong:
            self.overlong_types.add(name)
        table = keys_of(scope, table)
        middle_node_second = known == ("interval", 3)
        nodes = table[:, [1, 3, 2]] if middle_node_second else table[:, 1:]
        is_marker = bool(re.fullmatch(r"(Line|Surface)\d+", card.parameters.get("ELSET", "")))
        return Block(name, scope, table[:, 0], Elements(known[0], nodes), is_marker)


def _until(end: str, cards: Iterator[Card]) -> list[Card]:
    taken: list[Card] = []
    for card in cards:
        if card.keyword == end:
            break
        if card.keyword in ("PART", "INSTANCE"):
            raise InputError(f"a *{card.keyword} comes where *END {end[3:]} is due")
        taken.append(card)
    return taken
