"""The faces, edges or nodes that a *SURFACE lists."""

import re
from collections import defaultdict

from meshes.readers.abaqus.cards import Card
from meshes.readers.abaqus.elements import FACES, is_shell
from meshes.readers.abaqus.numbered import Numbered
from meshes.readers.abaqus.sets import Names, Sets
from meshes.readers.contents import Elements, Surface
from meshes.runtime.errors import InputError

SIDES = ("SPOS", "SNEG", "SP", "SN")  # of a shell, which is its own face


def read_surface(
    scope: int, card: Card, numbered: Numbered, sets: dict[str, Sets], known: Names[Surface]
) -> list[Surface]:
    """The parts of the surface. An `InputError` says why it cannot become a tag."""
    kind = card.parameters.get("TYPE", "ELEMENT").upper()
    if card.parameters.get("COMBINE", "").upper() == "UNION":
        names = (word for entries in card.records() for word in entries if word)
        return list({part: 0 for n in names for part in known.find(*known.resolve(scope, n)).parts})
    if "COMBINE" in card.parameters or "CROP" in card.parameters:
        raise InputError("it is cut from other surfaces")
    if "NODE".startswith(kind):
        keys = sets["NSET"].named(scope, [entries[0] for entries in card.records()])
        nodes = numbered.nodes.find(keys)
        return [Surface(nodes=[nodes[nodes >= 0]])]
    if not "ELEMENT".startswith(kind):
        raise InputError(f"its type is {kind}, which is not made of the mesh's faces")

    by_face, surface = defaultdict(list), Surface()
    for word, face, *_ in ([*entries, ""] for entries in card.records()):
        by_face[face.upper()].append(word)
    for face, words in by_face.items():
        keys = sets["ELSET"].named(scope, words)
        if len(unknown := keys[numbered.elements.find(keys) < 0]):
            raise InputError(f"element {numbered.deck.describe(unknown[0])} is not defined")
        for block, elements in numbered.select(keys):
            _add_faces(surface, elements, face, block.type)
    return [surface]


def _add_faces(surface: Surface, elements: Elements, face: str, type_name: str) -> None:
    shape, corners = FACES.get(elements.shape, ("point", [[0], [1]]))
    sides = list(SIDES) if elements.dim < 3 else []
    labels = [f"S{k + 1}" for k in range(len(corners))]
    if elements.dim == 1:
        sides, labels = [*sides, ""], ["END1", "END2"]
    elif is_shell(type_name):  # CalculiX counts its sides and edges through
        sides, labels = [*sides, "", "S1", "S2"], [f"S{k + 3}" for k in range(len(corners))]

    if face in sides:
        surface.faces.append(elements)
    elif face in ("", "EDGE"):
        surface.outer_faces += [Elements(shape, elements.nodes[:, each]) for each in corners]
    elif face in labels:
        surface.faces.append(Elements(shape, elements.nodes[:, corners[labels.index(face)]]))
    elif elements.dim == 2 and re.fullmatch(f"E[1-{len(corners)}]", face):
        surface.faces.append(Elements(shape, elements.nodes[:, corners[int(face[1]) - 1]]))
    else:
        raise InputError(f"elements of type {type_name} have no face {face[:30]}")
