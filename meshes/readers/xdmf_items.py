"""The arrays in the DataItems of an XDMF file."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from meshes.readers.arrays import as_integers, parse_numbers
from meshes.runtime.errors import InputError

NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i1", "uchar": "u1"}


class UnsupportedItem(InputError):
    """The item may be sound, but is of a kind that we do not read."""


def read_array(owner: Element, directory: Path) -> np.ndarray:
    """The array in the DataItem of a Geometry, Topology or Attribute."""
    if (item := owner.find("DataItem")) is None:
        raise UnsupportedItem(f"a {owner.tag} has no DataItem")
    return read_item(item, directory)


def read_item(item: Element, directory: Path) -> np.ndarray:
    if _kind(item) != "hyperslab":
        return _stored(item, directory)
    if len(parts := item.findall("DataItem")) != 2:
        raise InputError("a HyperSlab needs two DataItems: the selection and the data")
    selection, data = as_integers(_stored(parts[0], directory)), _stored(parts[1], directory)
    if selection.size != 3 * data.ndim or (selection.reshape(3, -1).T < [0, 1, 0]).any():
        raise InputError("a HyperSlab does not give a start, a stride and a count for each axis")
    slices = [slice(a, a + step * n, step) for a, step, n in selection.reshape(3, -1).T.tolist()]
    return _shaped(item, data[*slices])


def _kind(item: Element) -> str:
    return item.get(
        "ItemType", "HyperSlab" if item.get("Type") == "HyperSlab" else "Uniform"
    ).lower()


def _stored(item: Element, directory: Path) -> np.ndarray:
    storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
    if reference := item.get("Reference"):
        raise UnsupportedItem(f"the reference {(text or reference)[:100]!r} leads to no DataItem")
    if _kind(item) != "uniform":
        raise UnsupportedItem(f"a DataItem of the type '{_kind(item)}' is not supported")
    number_type = item.get("NumberType", item.get("DataType", "Float")).lower()
    if storage == "XML":
        array = parse_numbers(text)
        if "int" in number_type or "char" in number_type:
            array = as_integers(array)
    elif storage in ("HDF", "HDF5", "H5"):
        array = _read_hdf5(text, directory)
    elif storage == "BINARY" and item.get("Compression", "Raw") == "Raw":
        array = _read_binary(item, number_type, _data_file(directory / text))
    else:
        raise UnsupportedItem(f"data in the format '{storage}' are not supported; write HDF or XML")
    return _shaped(item, array)


def _shaped(item: Element, array: np.ndarray) -> np.ndarray:
    shape = parse_numbers(item.get("Dimensions", ""), int).tolist()
    if len(shape) not in range(1, 5) or min(shape) < 0 or math.prod(shape) != array.size:
        raise InputError(
            f"a DataItem has {array.size} numbers, "
            f"which contradicts its Dimensions '{item.get('Dimensions', '')}'"
        )
    return array.reshape(shape) if array.size else array.ravel()


def _data_file(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"its data file {path} is missing; keep the two files together")
    return path


def _read_binary(item: Element, number_type: str, path: Path) -> np.ndarray:
    code, size = NUMBER_TYPES.get(number_type, "?"), item.get("Precision", "4").strip()
    code = code if code.endswith("1") else code + size
    if code not in ("f4", "f8", *(kind + size for kind in "iu" for size in "1248")):
        raise InputError(f"there are no numbers of the type '{number_type}' with {size} bytes")
    dtype = np.dtype({"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=") + code)
    start = int(parse_numbers(item.get("Seek", ""), int)[:1].sum())
    count = math.prod(parse_numbers(item.get("Dimensions", ""), int).tolist())
    if min(start, count) < 0 or start + count * dtype.itemsize > path.stat().st_size:
        raise InputError(f"its data file {path} is cut short")
    return np.fromfile(path, dtype, count, offset=start)


def _read_hdf5(reference: str, directory: Path) -> np.ndarray:
    import h5py

    file_name, _, dataset = reference.rpartition(":")
    path = _data_file(directory / file_name)
    try:
        with h5py.File(path, "r") as file:
            array = np.asarray(file[dataset][()])
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot read '{dataset}' from {path}: {error}") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"'{dataset}' in {path} does not hold numbers")
    return array
