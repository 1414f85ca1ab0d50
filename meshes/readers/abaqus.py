"""Abaqus input files: flat, or an assembly of one instance."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from meshes.errors import InputError
from meshes.raw import Tag
from meshes.readers.abaqus_cards import Card, element_type, read_cards
from meshes.readers.arrays import Numbering, as_integers, parse_numbers
from meshes.readers.contents import Contents, Elements
from meshes.readers.labels import rows_by_value

GENERATING_KEYWORDS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
NO_NUMBERS = np.empty(0, np.int64)


@dataclass
class Sets:
    """Node or element numbers by name. Abaqus ignores the case of names."""

    members: dict[str, np.ndarray] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, numbers: np.ndarray) -> None:
        name = self.spellings.setdefault(name.upper(), name)
        self.members[name] = np.union1d(self.members.get(name, NO_NUMBERS), numbers)

    def find(self, name: str) -> np.ndarray | None:
        return self.members.get(self.spellings.get(name.upper(), ""))

    def rename(self, name: str, new_name: str) -> None:
        self.add(new_name, self.members.pop(self.spellings.pop(name.upper())))


class Model:
    """What the cards of a file have defined so far."""

    def __init__(self) -> None:
        self.points = [np.empty((0, 3))]
        self.blocks: list[Elements] = []  # with the file's node numbers
        self.numbers = {"NSET": [NO_NUMBERS], "ELSET": [NO_NUMBERS]}
        self.sets = {"NSET": Sets(), "ELSET": Sets()}
        self.part_sets: set[tuple[str, str]] = set()
        self.instance: Card | None = None
        self.in_assembly = False

    def read(self, card: Card) -> None:
        if card.keyword in GENERATING_KEYWORDS and card.data:
            raise InputError("generated or moved nodes and elements are not supported; list them")
        if self.in_assembly and card.keyword in ("NODE", "ELEMENT"):
            return  # reference points and connectors, which have a numbering of their own
        match card.keyword:
            case "NODE" if card.data:
                self._read_nodes(card)
            case "ELEMENT":
                self._read_elements(card)
            case "NSET" | "ELSET":
                self._read_set(card)
            case "PART" if len(self.points) > 1:
                raise InputError("there are several parts; merge them into one")
            case "INSTANCE" if self.instance:
                raise InputError("there are several instances; merge them into one")
            case "INSTANCE":
                self.instance = card
            case "END INSTANCE":
                self.in_assembly = True
                self.part_sets = {(k, n) for k, sets in self.sets.items() for n in sets.spellings}

    def _read_nodes(self, card: Card) -> None:
        if card.parameters.get("SYSTEM", "R").upper() != "R":
            raise InputError("only Cartesian coordinates are supported")
        lines = re.sub(r",?[ \t]*\n\s*", "\n", card.data.upper().replace("D", "E") + "\n")
        try:
            table = np.loadtxt(io.StringIO(lines), delimiter=",", comments=None, ndmin=2)
        except ValueError as error:
            raise InputError(
                f"each line must be a number and coordinates: {str(error).partition(';')[0]}"
            ) from None
        coordinates = table[:, 1:4]  # a normal may follow
        self.points.append(np.pad(coordinates, [(0, 0), (0, 3 - coordinates.shape[1])]))
        self._define("NSET", card, as_integers(table[:, 0]))

    def _read_elements(self, card: Card) -> None:
        shape, node_count = element_type(card.required("TYPE"))
        numbers = parse_numbers(card.data.replace(",", " "), int)
        if len(numbers) % (1 + node_count):
            raise InputError(
                f"each element must be a number and {node_count} nodes; is the file cut short?"
            )
        table = numbers.reshape(-1, 1 + node_count)
        middle_node_second = (shape, node_count) == ("interval", 3)
        self.blocks.append(
            Elements(shape, table[:, [1, 3, 2]] if middle_node_second else table[:, 1:])
        )
        self._define("ELSET", card, table[:, 0])

    def _define(self, kind: str, card: Card, numbers: np.ndarray) -> None:
        self.numbers[kind].append(numbers)
        if card.parameters.get(kind):
            self.sets[kind].add(card.parameters[kind], numbers)

    def _read_set(self, card: Card) -> None:
        kind, name = card.keyword, card.required(card.keyword)
        if "GENERATE" in card.parameters:
            numbers = _generated(card.data, np.concatenate(self.numbers[kind]))
        elif kind == "NSET" and "ELSET" in card.parameters:
            numbers = self.nodes_of(self._members("ELSET", card.required("ELSET")))
        else:
            numbers = self._members(kind, card.data, of_instance="INSTANCE" in card.parameters)
        if self.instance and (kind, name.upper()) in self.part_sets:
            # The part and the assembly name their sets independently.
            self.part_sets.remove((kind, name.upper()))
            self.sets[kind].rename(name, f"{self.instance.required('NAME')}.{name}")
        self.sets[kind].add(name, numbers)

    def _members(self, kind: str, data: str, of_instance: bool = True) -> np.ndarray:
        """The numbers in a list of numbers and names of sets."""
        if not re.search(r"[^\d\s,]", data):
            is_on_mesh = of_instance or not self.in_assembly
            return parse_numbers(data.replace(",", " "), int) if is_on_mesh else NO_NUMBERS
        parts = [NO_NUMBERS]
        for word in filter(None, (word.strip(' \t"') for word in re.split("[,\n]", data))):
            unqualified = word.partition(".")[2] if self.in_assembly and "." in word else word
            if unqualified.isdecimal():
                parts.append(parse_numbers(unqualified, int))
            elif (members := self.sets[kind].find(word)) is not None or (
                members := self.sets[kind].find(unqualified)
            ) is not None:
                parts.append(members)
            else:
                raise InputError(f"the set {word[:80]!r} is used but not defined")
        return np.concatenate(parts)

    def nodes_of(self, element_numbers: np.ndarray) -> np.ndarray:
        nodes = [
            block.nodes[np.isin(numbers, element_numbers)].ravel()
            for block, numbers in zip(self.blocks, self.numbers["ELSET"][1:], strict=True)
        ]
        return np.unique(np.concatenate([NO_NUMBERS, *nodes]))


def read_abaqus(path: Path) -> Contents:
    model = Model()
    for card in read_cards(path):
        try:
            model.read(card)
        except InputError as error:
            raise InputError(f"in *{card.keyword}, {error}") from None
    if len(model.points) == 1:
        raise InputError("this is not an Abaqus mesh: it has no *NODE data")

    nodes = Numbering(np.concatenate(model.numbers["NSET"]), "node")
    points = np.concatenate(model.points)
    contents = Contents(
        _placed(points, model.instance.data) if model.instance else points,
        [Elements(block.shape, nodes.positions(block.nodes)) for block in model.blocks],
    )
    _separate_namesakes(model, contents.notices)
    contents.node_sets = {n: nodes.positions(s) for n, s in model.sets["NSET"].members.items()}
    _tag_element_sets(model, contents)
    return contents


def _generated(data: str, defined: np.ndarray) -> np.ndarray:
    """The defined numbers that lie in the ranges 'first, last, step'."""
    chosen = np.zeros(len(defined), bool)
    for line in filter(str.strip, data.splitlines()):
        bounds = parse_numbers(line.replace(",", " "), int).tolist()
        if len(bounds) not in (2, 3) or min(bounds) < 1:
            raise InputError(f"the line {line[:60]!r} is not: first, last, step")
        first, last, step = [*bounds, 1][:3]
        chosen |= (first <= defined) & (defined <= last) & ((defined - first) % step == 0)
    return defined[chosen]


def _placed(points: np.ndarray, placement: str) -> np.ndarray:
    """Apply an instance's translation, and then its rotation about an axis through two points."""
    numbers = parse_numbers(placement.replace(",", " "))
    if len(numbers) not in (0, 3, 10):
        raise InputError("the data of *INSTANCE are not a translation and a rotation")
    if len(numbers) < 10:
        return points + numbers if len(numbers) else points
    shift, start, end, (degrees,) = np.split(numbers, [3, 6, 9])
    axis, angle = (end - start) / np.linalg.norm(end - start), np.radians(degrees)
    arms = points + shift - start
    along = np.outer(arms @ axis, axis)
    return start + along + np.cos(angle) * (arms - along) + np.sin(angle) * np.cross(axis, arms)


def _separate_namesakes(model: Model, notices: list[str]) -> None:
    """Abaqus/CAE saves a face as its nodes and, under the same name, the elements behind it."""
    element_sets = model.sets["ELSET"]
    for name, elements in list(element_sets.members.items()):
        nodes = model.sets["NSET"].find(name)
        if nodes is not None and not np.array_equal(nodes, model.nodes_of(elements)):
            element_sets.rename(name, f"{name}:elements")
            notices.append(f"'{name}' is the node set; the element set is '{name}:elements'.")


def _tag_element_sets(model: Model, contents: Contents) -> None:
    elements = Numbering(np.concatenate(model.numbers["ELSET"]), "element")
    starts = np.cumsum([len(numbers) for numbers in model.numbers["ELSET"]])
    for name, numbers in model.sets["ELSET"].members.items():
        positions = elements.positions(numbers)
        owners = starts.searchsorted(positions, side="right") - 1
        for owner, rows in rows_by_value(owners).items():
            block = contents.elements[owner]
            contents.tagged.append(
                (Tag(block.dim, name), block.subset(positions[rows] - starts[owner]))
            )
