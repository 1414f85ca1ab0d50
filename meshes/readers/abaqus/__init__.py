"""Input files of Abaqus and CalculiX: flat, or an assembly of instances of parts."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.raw import Tag
from meshes.readers.abaqus.cards import Card, read_cards
from meshes.readers.abaqus.deck import SCOPE, Deck, Definition, blaming
from meshes.readers.abaqus.numbered import Numbered
from meshes.readers.abaqus.sets import Names, Sets
from meshes.readers.abaqus.surfaces import read_surface
from meshes.readers.contents import Contents, Surface
from meshes.runtime.errors import InputError

# What joins or stiffens the bodies in Abaqus, and so changes what the mesh stands for.
CONSTRAINTS = ["Tie", "Equation", "MPC", "Coupling", "Kinematic Coupling", "Distributing Coupling"]
CONSTRAINTS += ["Rigid Body", "Embedded Element", "Shell to Solid Coupling", "Fastener"]
CONSTRAINTS += ["Contact", "Contact Pair"]


def read_abaqus(path: Path) -> Contents:
    deck = Deck(read_cards(path))
    if not deck.points:
        raise InputError("this is not an Abaqus mesh: it has no *NODE data")
    numbered = Numbered(deck)
    contents = Contents(numbered.points, list(filter(None, numbered.blocks)), has_structures=True)
    contents.notices += numbered.notices + numbered.omissions() + _ignored(deck)

    bodies = {block.scope for block in deck.blocks if block.scope and len(block.keys)}
    misread = [(scope, _as_formerly(card, scope, deck), k) for scope, card, k in deck.definitions]
    if any(old[1] is not new[1] for old, new in zip(misread, deck.definitions, strict=True)):
        with suppress(InputError):
            former = Contents(contents.points, contents.elements, has_structures=True)
            _add_sets(former, misread, numbered, bodies)
            contents.former = former
    sets = _add_sets(contents, deck.definitions, numbered, bodies)
    _add_surfaces(contents, numbered, sets, bodies)
    return contents


def _add_sets(
    contents: Contents, definitions: list[Definition], numbered: Numbered, bodies: set[int]
) -> dict[str, Sets]:
    deck = numbered.deck
    sets = {
        "NSET": Sets(deck.instances, numbered.nodes),
        "ELSET": Sets(deck.instances, numbered.elements),
    }
    for scope, card, keys in definitions:
        with blaming(card):
            _define_set(scope, card, keys, numbered, sets)
    node_sets = _checked(sets["NSET"], "node", bodies, deck, contents.notices)
    element_sets = _checked(sets["ELSET"], "element", bodies, deck, contents.notices)
    _separate_namesakes(node_sets, element_sets, numbered, contents.notices)

    contents.node_sets = {name: numbered.nodes.positions(keys) for name, keys in node_sets.items()}
    for name, keys in element_sets.items():
        contents.tagged += [(Tag(part.dim, name), part) for _, part in numbered.select(keys)]
    if len(bodies) > 1:
        _tag_instances(contents, numbered, {*node_sets, *element_sets})
    return sets


def _as_formerly(card: Card, scope: int, deck: Deck) -> Card:
    """Release 0.1 knew no abbreviations, and took the assembly's ranges for its one instance's."""
    parameters = dict(card.parameters)
    if "GENERATE" in parameters and not re.search(r",\s*generate", card.line, re.IGNORECASE):
        del parameters["GENERATE"]
    elif "GENERATE" in parameters and scope == 0 and len(deck.instances) == 2:
        parameters.setdefault("INSTANCE", deck.instances[1])
    return card if parameters == card.parameters else replace(card, parameters=parameters)


def _ignored(deck: Deck) -> list[str]:
    notices = [
        f"Elements of type {name} list more nodes than it has. The rest are ignored."
        for name in sorted(deck.overlong_types)
    ]
    if constraints := [
        f"*{name}" for name in CONSTRAINTS if name.upper().replace(" ", "") in deck.keywords
    ]:
        notices.append(
            f"Ignored: {', '.join(constraints)}. Only shared nodes join cells to each other."
        )
    return notices


def _define_set(
    scope: int, card: Card, keys: np.ndarray | None, numbered: Numbered, sets: dict[str, Sets]
) -> None:
    kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword, card.keyword)
    if kind not in sets or (keys is not None and not card.parameters.get(kind)):
        return
    instance = card.parameters.get("INSTANCE")
    home = sets[kind].scope_of(instance) if instance else scope
    if keys is None and kind == "NSET" and "ELSET" in card.parameters:
        keys = numbered.nodes_of(sets["ELSET"].named(home, [card.required("ELSET")]))
    elif keys is None:
        keys = sets[kind].listed(home, card)
    sets[kind].entry(scope, card.required(kind)).parts.append(keys)


def _checked(
    sets: Sets, noun: str, bodies: set[int], deck: Deck, notices: list[str]
) -> dict[str, np.ndarray]:
    """The defined keys of each set. As in Abaqus, a set may outlive some of its members."""
    members = {}
    for name, entry in sets.by_label(bodies).items():
        keys = sets.keys(entry)
        is_defined = sets.defined.find(keys) >= 0
        if not is_defined.all():
            fault = f"{noun} {deck.describe(keys[~is_defined][0])} is used but not defined"
            if not is_defined.any() and len(deck.instances) == 1:
                raise InputError(f"in the set '{name}', {fault}")
            notices.append(
                f"Left out of the set '{name}': {(~is_defined).sum()} {noun}(s); {fault}."
            )
        members[name] = keys[is_defined]
    return members


def _separate_namesakes(
    node_sets: dict[str, np.ndarray],
    element_sets: dict[str, np.ndarray],
    numbered: Numbered,
    notices: list[str],
) -> None:
    """Abaqus/CAE saves a face as its nodes and, under the same name, the elements behind it."""
    by_upper_case = {name.upper(): keys for name, keys in node_sets.items()}
    for name, elements in list(element_sets.items()):
        if (nodes := by_upper_case.get(name.upper())) is None:
            continue
        own_nodes = numbered.nodes_of(elements)
        if len(own_nodes) and own_nodes[0] >= SCOPE:
            nodes = nodes[nodes >= SCOPE]  # without the assembly's reference points
        if len(own_nodes) and not np.array_equal(nodes, own_nodes):
            element_sets[f"{name}:elements"] = element_sets.pop(name)
            notices.append(f"'{name}' is the node set; the element set is '{name}:elements'.")


def _tag_instances(contents: Contents, numbered: Numbered, taken: set[str]) -> None:
    dim = max((elements.dim for elements in contents.elements if len(elements.nodes)), default=0)
    for block, elements in zip(numbered.deck.blocks, numbered.blocks, strict=True):
        name = numbered.deck.instances[block.scope]
        if block.scope and elements and elements.dim == dim and name not in taken:
            contents.tagged.append((Tag(dim, name), elements))


def _add_surfaces(
    contents: Contents, numbered: Numbered, sets: dict[str, Sets], bodies: set[int]
) -> None:
    surfaces = Names[Surface](numbered.deck.instances)
    for scope, card, _ in numbered.deck.definitions:
        if card.keyword == "SURFACE":
            try:
                parts = read_surface(scope, card, numbered, sets, surfaces)
                surfaces.entry(scope, card.required("NAME")).parts += parts
            except InputError as reason:  # the mesh is of use without it
                name = card.parameters.get("NAME", "")
                contents.notices.append(f"Left out the surface '{name}': {reason}.")
    for name, entry in surfaces.by_label(bodies).items():
        contents.surfaces[name] = Surface(
            [face for part in entry.parts for face in part.faces],
            [face for part in entry.parts for face in part.outer_faces],
            [nodes for part in entry.parts for nodes in part.nodes],
        )
