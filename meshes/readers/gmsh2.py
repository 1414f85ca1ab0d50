"""Nodes and elements in Gmsh's format 2.2, where each element names its physical group."""

import re
from collections.abc import Iterator

import numpy as np

from meshes.readers.arrays import Numbering, as_integers, parse_numbers, runs_of_records
from meshes.readers.contents import Elements, Tagged
from meshes.readers.gmsh_sections import Format
from meshes.readers.gmsh_types import element_type
from meshes.readers.labels import numbered
from meshes.runtime.errors import InputError

FIRST_LINE = re.compile(rb"\s*([^\r\n]*)\r?\n?")
PARAMETER_COUNTS = {1: 1, 2: 2}  # of a parametric node, by the dimension of its entity


def read_nodes(
    section: memoryview, form: Format, parametric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes' numbers and coordinates."""
    count, body = _split_count(section)
    if form.byte_order is None:
        runs = _text_nodes(body, parametric)
    else:
        runs = _binary_nodes(body, form.byte_order, parametric)
    table = np.concatenate([np.empty((0, 4)), *runs])
    _check_count(count, len(table))
    return as_integers(table[:, 0]), table[:, 1:]


def _text_nodes(body: memoryview, parametric: bool) -> Iterator[np.ndarray]:
    numbers = parse_numbers(str(body, "latin-1"))
    if parametric:
        runs = runs_of_records(numbers, slice(4, 5), lambda d: 6 + PARAMETER_COUNTS.get(d[0], 0))
    else:
        runs = runs_of_records(numbers, slice(0, 0), lambda _: 4)
    return (run[:, :4] for run in runs)


def _binary_nodes(body: memoryview, byte_order: str, parametric: bool) -> Iterator[np.ndarray]:
    words = _binary_words(body, byte_order)  # a coordinate or a parameter takes two
    if parametric:
        runs = runs_of_records(words, slice(7, 8), lambda d: 9 + 2 * PARAMETER_COUNTS.get(d[0], 0))
    else:
        runs = runs_of_records(words, slice(0, 0), lambda _: 7)
    return (np.column_stack([run[:, 0], run[:, 1:7].view(byte_order + "f8")]) for run in runs)


def read_elements(
    section: memoryview, form: Format, nodes: Numbering
) -> tuple[list[Elements], Tagged]:
    count, body = _split_count(section)
    runs = _binary_elements(body, form.byte_order) if form.byte_order else _text_elements(body)
    by_type: dict[int, list[np.ndarray]] = {}
    for type_number, tag_count, rows in runs:
        physical = rows[:, 0] if tag_count else np.zeros(len(rows), np.int64)
        by_type.setdefault(type_number, []).append(np.column_stack([physical, rows[:, tag_count:]]))

    blocks, tagged = [], []
    for type_number, parts in by_type.items():
        table = np.concatenate(parts, dtype=np.int64)
        elements = Elements(element_type(type_number)[0], nodes.positions(table[:, 1:]))
        blocks.append(elements)
        tagged += [pair for pair in numbered(elements, np.abs(table[:, 0])) if pair[0].number]
    _check_count(count, sum(len(block.nodes) for block in blocks))
    return blocks, tagged


def _text_elements(body: memoryview) -> Iterator[tuple[int, int, np.ndarray]]:
    """For each run of elements: its type, its number of tags, and rows of tags and nodes."""
    numbers = parse_numbers(str(body, "latin-1"), int)
    for run in runs_of_records(numbers, slice(1, 3), lambda key: 3 + _row_length(*key)):
        yield int(run[0, 1]), int(run[0, 2]), run[:, 3:]


def _binary_elements(body: memoryview, byte_order: str) -> Iterator[tuple[int, int, np.ndarray]]:
    """Like `_text_elements`. A record is a header and any number of elements, often just one."""

    def record_length(header: list[int]) -> int:
        type_number, count, tag_count = header
        if count < 0:
            raise InputError(f"a block has {count} elements; the file is damaged")
        return 3 + count * (1 + _row_length(type_number, tag_count))

    for run in runs_of_records(_binary_words(body, byte_order), slice(0, 3), record_length):
        type_number, _, tag_count = run[0, :3].tolist()
        rows = run[:, 3:].reshape(-1, 1 + _row_length(type_number, tag_count))
        yield type_number, tag_count, rows[:, 1:]


def _row_length(type_number: int, tag_count: int) -> int:
    if tag_count < 0:
        raise InputError(f"an element has {tag_count} tags; the file is damaged")
    return tag_count + element_type(type_number)[1]


def _binary_words(body: memoryview, byte_order: str) -> np.ndarray:
    return np.frombuffer(body, byte_order + "i4", len(body) // 4)  # without the final line break


def _split_count(section: memoryview) -> tuple[int, memoryview]:
    line = FIRST_LINE.match(section)
    assert line is not None
    count = parse_numbers(line[1].decode("latin-1"), int)
    if len(count) != 1:
        raise InputError("the first line must hold the number of entries and nothing else")
    return int(count[0]), section[line.end() :]


def _check_count(stated: int, found: int) -> None:
    if stated != found:
        raise InputError(f"there are {found} entries, not {stated} as stated; the file is damaged")
