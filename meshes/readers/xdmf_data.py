"""The arrays of an XDMF file, and the elements that they describe."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from meshes.errors import InputError
from meshes.readers.arrays import as_integers, parse_numbers, runs_of_records
from meshes.readers.contents import Elements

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
    nodes = as_integers(read_array(topology, directory))
    return [Elements(shape, _rows(nodes, node_count, "Topology"))]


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


def read_array(owner: Element, directory: Path) -> np.ndarray:
    """The array in the DataItem of a Geometry, Topology or Attribute."""
    item = owner.find("DataItem")
    if item is None or item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise InputError(f"a {owner.tag} has no plain DataItem")
    storage, text = item.get("Format", "XML"), (item.text or "").strip()
    if storage == "XML":
        array = parse_numbers(text)
        if "Int" in item.get("NumberType", item.get("DataType", "Float")):
            array = as_integers(array)
    elif storage == "HDF":
        array = _read_hdf5(text, directory)
    else:
        raise InputError(f"data in the format '{storage}' are not supported; write HDF or XML")
    shape = parse_numbers(item.get("Dimensions", ""), int).tolist()
    if len(shape) not in range(1, 5) or min(shape) < 0 or math.prod(shape) != array.size:
        raise InputError(
            f"a {owner.tag} has {array.size} numbers, "
            f"which contradicts its Dimensions '{item.get('Dimensions', '')}'"
        )
    return array.reshape(shape) if array.size else array.ravel()


def _read_hdf5(reference: str, directory: Path) -> np.ndarray:
    import h5py

    file_name, _, dataset = reference.rpartition(":")
    path = directory / file_name
    if not path.is_file():
        raise InputError(f"its data file {path} is missing; keep the two files together")
    try:
        with h5py.File(path, "r") as file:
            array = np.asarray(file[dataset][()])
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot read '{dataset}' from {path}: {error}") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"'{dataset}' in {path} does not hold numbers")
    return array
