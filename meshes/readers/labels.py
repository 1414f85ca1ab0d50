"""Numbered tags from arrays of cell data."""

import re
from collections.abc import Container
from dataclasses import replace

import numpy as np

from meshes.raw import Tag
from meshes.readers.arrays import as_integers, distinct
from meshes.readers.contents import Contents, Elements, Tagged

LABEL_WORDS = (
    r"physical|name_to_read|materials?|attributes?|regions?|domains?|boundary|boundaries|markers?"
    r"|tags?|labels?|zones?|groups?|entity_?ids?|block_?ids?|mat_?ids?|refs?"
)
NEUTRAL_WORDS = (
    r"cells?|facets?|faces?|edges?|elem|elements?|mesh|sub|surface|volume|gmsh|medit|ids?|index"
    r"|number|no|values?|[\W\d_]"
)
# A name that says nothing but that these are labels, and one that only hints at it.
LABEL_NAME = re.compile(
    rf"(?:{NEUTRAL_WORDS})*(?:{LABEL_WORDS})(?:{NEUTRAL_WORDS})*", re.IGNORECASE
)
FORMER_LABEL_NAME = re.compile(
    r"physical|name_to_read|medit:ref|^refs?$|material|^mat_?ids?$|attribute|region|domain"
    r"|boundar|marker|tag|label|zone|group|entityid|blockid",
    re.IGNORECASE,
)
FALSE_HINT = re.compile(r"tage|tagon|stagn|stagg|ozone", re.IGNORECASE)
GMSH_NAMES = ("gmsh:physical", "CellEntityIds")
BOOKKEEPING_NAME = re.compile(
    r"^vtk|geometrical|gmsh:dim|dim_tags|partition|ghost|global|original|rank|^proc", re.IGNORECASE
)


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    if len(values) and values.min() == values.max():
        return {values[0].item(): np.arange(len(values))}
    order = np.argsort(values, kind="stable")
    kinds, starts = np.unique(values[order], return_index=True)
    return dict(zip(kinds.tolist(), np.split(order, starts)[1:], strict=True))


def numbered(elements: Elements, values: np.ndarray) -> Tagged:
    """One tag for each value that the elements have."""
    return [
        (Tag(elements.dim, number=number), elements.subset(rows))
        for number, rows in rows_by_value(as_integers(values.ravel())).items()
    ]


def tag_by_cell_data(
    contents: Contents, cell_data: dict[str, np.ndarray], formerly_unread: Container[str] = ()
) -> None:
    """Tag the elements by the array that holds labels, if there is one.

    Each array has an entry for every element, in the order of `contents.elements`.
    """
    count = sum(len(elements.nodes) for elements in contents.elements)
    arrays = {
        name: values.ravel()
        for name, values in cell_data.items()
        if values.size == count and not BOOKKEEPING_NAME.search(name)
    }
    candidates = [name for name in arrays if _may_be_labels(arrays[name], _rank(name) > 0)]
    chosen = _choice({name: (_rank(name), _is_integer(arrays[name])) for name in candidates})
    others = ", ".join(name for name in candidates if name != chosen)
    if others and chosen is None:
        contents.notices.append(
            f"None of the cell data {others} is read as tags; name the right one 'tags'."
        )
    elif others:
        contents.notices.append(f"The tags are the cell data '{chosen}', and not {others}.")
    labels = None if chosen is None else arrays[chosen]
    if labels is not None and chosen in GMSH_NAMES and (labels < 0).any():
        labels = _without_orientation(contents, labels)
    contents.tagged = _tagged(contents, chosen, labels)

    hints = {name: int(bool(FORMER_LABEL_NAME.search(name))) for name in arrays}
    readable = (name for name in arrays if name not in formerly_unread)
    former = _choice(
        {n: (hints[n], False) for n in readable if _may_be_labels(arrays[n], hints[n])}
    )
    former_labels = None if former is None else arrays[former]
    if former_labels is not labels:
        contents.former = replace(contents, tagged=_tagged(contents, former, former_labels))


def _rank(name: str) -> int:
    if len(name) < 60 and LABEL_NAME.fullmatch(name):
        return 2
    return int(bool(FORMER_LABEL_NAME.search(FALSE_HINT.sub(" ", name))))


def _choice(merits: dict[str, tuple[int, bool]]) -> str | None:
    """The first of the best arrays. One whose name says nothing must be the only one.

    A merit is the name's rank, and whether the type is an integer one, which decides among hints.
    """
    best = max(merits, key=lambda n: (merits[n][0], merits[n] == (1, True)), default=None)
    return best if best is None or merits[best][0] or len(merits) == 1 else None


def _is_integer(values: np.ndarray) -> bool:
    return values.dtype.kind in "iu"


def _may_be_labels(values: np.ndarray, is_named_so: int) -> bool:
    if is_named_so:
        return bool((np.abs(values) < 2**31).all() and (values == np.floor(values)).all())
    # An array that tells all cells apart numbers them; it does not group them.
    return _is_integer(values) and len(distinct(values)) < max(values.size, 10)


def _without_orientation(contents: Contents, labels: np.ndarray) -> np.ndarray:
    """Gmsh writes an entity's orientation in its group as a sign, but also -1 for no group.

    Elements in no group are there only if all were saved, and then the model's points are too.
    """
    dims = np.concatenate([np.full(len(block.nodes), block.dim) for block in contents.elements])
    if (dims[labels == -1] == 0).any():
        return np.where(labels == -1, labels, np.abs(labels))
    if (labels == -1).any():
        contents.notices.append("The label -1 is taken for Gmsh's group 1, reversed.")
    return np.abs(labels)


def _tagged(contents: Contents, name: str | None, labels: np.ndarray | None) -> Tagged:
    if labels is None:
        return []
    parts = np.split(labels, np.cumsum([len(block.nodes) for block in contents.elements])[:-1])
    blocks = zip(contents.elements, parts, strict=False)
    tagged = [pair for elements, values in blocks for pair in numbered(elements, values)]
    if name == "gmsh:physical":  # where 0 stands for no group
        return [(tag, elements) for tag, elements in tagged if tag.number]
    return tagged
