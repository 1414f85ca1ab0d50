"""The points and the elements that the arrays of an XDMF file describe."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from meshes.readers.arrays import as_integers, parse_numbers, runs_of_records
from meshes.readers.contents import Elements
from meshes.readers.xdmf_items import read_array, read_item
from meshes.runtime.errors import InputError

# The shape, and its number of nodes unless the name ends in one, as in Triangle_6.
TOPOLOGY_TYPES = {
    "polyvertex": ("point", 1),
    "polyline": ("interval", 2),
    "edge": ("interval", 2),
    "triangle": ("triangle", 3),
    "tri": ("triangle", 3),
    "quadrilateral": ("quadrilateral", 4),
    "quad": ("quadrilateral", 4),
    "tetrahedron": ("tetrahedron", 4),
    "tet": ("tetrahedron", 4),
    "hexahedron": ("hexahedron", 8),
    "hex": ("hexahedron", 8),
    "wedge": ("prism", 6),
    "pyramid": ("pyramid", 5),
}
MIXED_CODES = {
    1: "Polyvertex",
    2: "Polyline",
    3: "Polygon",
    4: "Triangle",
    5: "Quadrilateral",
    6: "Tetrahedron",
    7: "Pyramid",
    8: "Wedge",
    9: "Hexahedron",
    16: "Polyhedron",
    34: "Edge_3",
    35: "Quadrilateral_9",
    36: "Triangle_6",
    37: "Quadrilateral_8",
    38: "Tetrahedron_10",
    39: "Pyramid_13",
    40: "Wedge_15",
    41: "Wedge_18",
    48: "Hexahedron_20",
    49: "Hexahedron_24",
    50: "Hexahedron_27",
}
CODES_WITH_NODE_COUNT = (1, 2)


def read_points(geometry: Element, directory: Path) -> np.ndarray:
    axes = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if axes in ("X_Y", "X_Y_Z"):
        columns = [read_item(item, directory).ravel() for item in geometry.findall("DataItem")]
        if len(columns) != len(axes.split("_")) or len({len(column) for column in columns}) > 1:
            raise InputError(f"a Geometry of type {axes} needs equally long arrays, one an axis")
        return np.column_stack(columns).astype(np.float64)
    if axes not in ("X", "XY", "XYZ"):
        raise InputError(f"the geometry type {axes} is not supported; write XY or XYZ")
    return _rows(read_array(geometry, directory).astype(np.float64), len(axes), "Geometry")


def read_topology(topology: Element, directory: Path) -> list[Elements]:
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() == "mixed":
        return _mixed_elements(as_integers(read_array(topology, directory).ravel()))
    shape, node_count = _topology_type(name)
    if topology.get("NodesPerElement", str(node_count)).strip() != str(node_count):
        raise InputError(f"a {name} with {topology.get('NodesPerElement')} nodes is not supported")
    nodes = _rows(as_integers(read_array(topology, directory)), node_count, "Topology")
    order = parse_numbers(topology.get("Order", ""), int).tolist()
    if order != list(range(len(order))):
        raise InputError("a Topology with an Order of its own is not supported")
    first = parse_numbers(topology.get("BaseOffset", ""), int)[:1].sum()
    return [Elements(shape, nodes - first if first else nodes)]


def _topology_type(name: str) -> tuple[str, int]:
    parts = re.fullmatch(r"([a-z]+)(?:_([1-9][0-9]{0,3}))?", name.lower())
    if not parts or parts[1] not in TOPOLOGY_TYPES:
        raise InputError(f"cells of type '{name}' are not supported")
    shape, node_count = TOPOLOGY_TYPES[parts[1]]
    return shape, int(parts[2] or node_count)


def _mixed_elements(numbers: np.ndarray) -> list[Elements]:
    def mixed_type(code: int) -> tuple[str, int]:
        return _topology_type(MIXED_CODES.get(code, str(code)))

    def record_length(key: list[int]) -> int:
        return 1 + (key[0] in CODES_WITH_NODE_COUNT) + mixed_type(key[0])[1]

    blocks = []
    for run in runs_of_records(numbers, slice(0, 1), record_length):
        shape, node_count = mixed_type(int(run[0, 0]))
        if run[0, 0] in CODES_WITH_NODE_COUNT and (run[:, 1] != node_count).any():
            raise InputError("a Polyline must have two nodes, and a Polyvertex one")
        blocks.append(Elements(shape, run[:, -node_count:]))
    return blocks


def _rows(array: np.ndarray, width: int, owner: str) -> np.ndarray:
    if array.size % width or (array.ndim == 2 and array.size and array.shape[1] != width):
        raise InputError(f"the array of a {owner} does not have rows of {width} numbers")
    return array.reshape(-1, width)
