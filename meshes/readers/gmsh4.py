"""Nodes and elements in Gmsh's formats 4.1 and 4.2, whose physical groups are of CAD entities."""

import numpy as np

from meshes.raw import Tag
from meshes.readers.arrays import Numbering
from meshes.readers.contents import Elements, Tagged
from meshes.readers.gmsh_sections import Format, Numbers
from meshes.readers.gmsh_types import element_type
from meshes.runtime.errors import InputError

type Entities = dict[tuple[int, int], list[int]]  # physical numbers, by dimension and entity


def read_entities(body: memoryview, form: Format) -> Entities:
    numbers = Numbers(body, form)
    entities = {}
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (entity,) = numbers.ints(1)
            numbers.floats(6 if dim else 3)  # bounding box
            physical = numbers.ints(numbers.size())
            entities[dim, entity] = sorted({abs(n) for n in physical})  # the sign is an orientation
            if dim:
                numbers.ints(numbers.size())  # bounding entities
                if form.version == "4.2":
                    numbers.ints(2 * numbers.size())  # embedded entities, with their dimensions
    numbers.finish()
    return entities


def read_nodes(body: memoryview, form: Format) -> tuple[np.ndarray, np.ndarray]:
    """The nodes' numbers and coordinates."""
    numbers = Numbers(body, form)
    node_numbers, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dim, _, parametric = numbers.ints(3)
        if dim not in range(4) or parametric not in (0, 1):
            raise InputError("a block has an invalid header; the file is damaged")
        count, width = numbers.size(), 3 + parametric * dim
        node_numbers.append(numbers.sizes(count))
        points.append(numbers.floats(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(node_numbers), np.concatenate(points)


def read_elements(
    body: memoryview, form: Format, nodes: Numbering, entities: Entities
) -> tuple[list[Elements], Tagged]:
    numbers = Numbers(body, form, int)
    blocks, tagged = [], []
    for _ in range(numbers.sizes(4)[0]):
        dim, entity, type_number = numbers.ints(3)
        shape, node_count = element_type(type_number)
        count = numbers.size()
        rows = numbers.sizes(count * (1 + node_count)).reshape(count, 1 + node_count)
        elements = Elements(shape, nodes.positions(rows[:, 1:]))
        if elements.dim != dim:
            raise InputError(f"an entity of dimension {dim} has {shape} elements")
        blocks.append(elements)
        tagged += [(Tag(dim, number=n), elements) for n in entities.get((dim, entity), []) if n]
    numbers.finish()
    return blocks, tagged
