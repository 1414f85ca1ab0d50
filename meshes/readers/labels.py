"""Numbered tags from arrays of cell data."""

import re

import numpy as np

from meshes.raw import Tag
from meshes.readers.arrays import as_integers
from meshes.readers.contents import Contents, Elements, Tagged

LABEL_NAME = re.compile(
    r"physical|name_to_read|medit:ref|^refs?$|material|^mat_?ids?$|attribute|region|domain"
    r"|boundar|marker|tag|label|zone|group|entityid|blockid",
    re.IGNORECASE,
)
BOOKKEEPING_NAME = re.compile(
    r"^vtk|geometrical|dim_tags|partition|ghost|global|original|rank|^proc", re.IGNORECASE
)


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts)[1:], strict=True))


def numbered(elements: Elements, values: np.ndarray) -> Tagged:
    """One tag for each value that the elements have."""
    return [
        (Tag(elements.dim, number=number), elements.subset(rows))
        for number, rows in rows_by_value(as_integers(values.ravel())).items()
    ]


def tag_by_cell_data(contents: Contents, cell_data: dict[str, np.ndarray]) -> None:
    """Tag the elements by the array that holds labels, if there is one.

    Each array has an entry for every element, in the order of `contents.elements`.
    """
    sizes = [len(elements.nodes) for elements in contents.elements]
    candidates = [
        name for name, values in cell_data.items() if _may_be_labels(name, values, sum(sizes))
    ]
    by_name = [name for name in candidates if LABEL_NAME.search(name)]
    if not by_name and len(candidates) != 1:
        if candidates:
            contents.notices.append(
                f"None of the cell data {', '.join(candidates)} is read as tags; "
                "name the right one 'tags'."
            )
        return
    chosen = (by_name or candidates)[0]
    if others := [name for name in candidates if name != chosen]:
        contents.notices.append(
            f"The tags are the cell data '{chosen}', and not {', '.join(others)}."
        )
    parts = np.split(cell_data[chosen].ravel(), np.cumsum(sizes)[:-1])
    for elements, values in zip(contents.elements, parts, strict=False):
        contents.tagged += numbered(elements, values)
    if chosen == "gmsh:physical":  # where 0 stands for no group
        contents.tagged = [(tag, elements) for tag, elements in contents.tagged if tag.number]


def _may_be_labels(name: str, values: np.ndarray, element_count: int) -> bool:
    if values.size != element_count or BOOKKEEPING_NAME.search(name):
        return False
    if not LABEL_NAME.search(name):
        # An array that tells all cells apart numbers them; it does not group them.
        return values.dtype.kind in "iu" and len(np.unique(values)) < max(values.size, 10)
    return bool((np.abs(values) < 2**31).all() and (values == np.floor(values)).all())
