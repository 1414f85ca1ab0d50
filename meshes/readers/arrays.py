"""From the numbers in a file to arrays, without trusting any count that the file states."""

import re
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from meshes.runtime.errors import InputError

LARGEST_EXACT_INTEGER = 2**53
ROWS_PER_BATCH = 8192
NO_NUMBERS = np.empty(0, np.int64)


def parse_numbers(text: str, kind: type[int] | type[float] = float) -> np.ndarray:
    """All the numbers in `text`, which white space separates."""
    if not text or text.isspace():
        return np.empty(0, kind)
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns, and stops early
            numbers = np.fromstring(text, dtype=kind, sep=" ")
    except (ValueError, DeprecationWarning):
        raise InputError(f"found {_first_misfit(text, kind)} where a number should be") from None
    return as_integers(numbers) if kind is int else numbers


def _first_misfit(text: str, kind: type[int] | type[float]) -> str:
    for word in re.finditer(r"\S+", text, re.ASCII):
        try:
            kind(word[0].encode())
        except ValueError:
            return repr(word[0][:30])
    return "other text"


def as_integers(numbers: np.ndarray) -> np.ndarray:
    limit = LARGEST_EXACT_INTEGER
    if numbers.size and not -limit < numbers.min().item() <= numbers.max().item() < limit:
        misfits = numbers[~(np.abs(numbers.astype(np.float64)) < limit)]
    else:
        misfits = numbers[numbers != np.floor(numbers)] if numbers.dtype.kind == "f" else NO_NUMBERS
    if len(misfits):
        raise InputError(f"found {misfits[0]} where a count, index or tag should be")
    if numbers.dtype == np.uint64:
        return numbers.view(np.int64)
    return numbers.astype(np.int64, copy=False)


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The integers from each start on, as many as its count, in one array."""
    return np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())


def distinct(numbers: np.ndarray) -> np.ndarray:
    """In ascending order. For many distinct integers, this beats the hashing of `np.unique`."""
    numbers = numbers.ravel()
    if (numbers[1:] > numbers[:-1]).all():
        return numbers
    numbers = np.sort(numbers)
    is_first = np.ones(len(numbers), bool)
    is_first[1:] = numbers[1:] != numbers[:-1]
    return numbers[is_first]


def batches(count: int) -> Iterator[slice]:
    """Rows in portions whose temporaries stay in the processor's cache."""
    return (slice(start, start + ROWS_PER_BATCH) for start in range(0, count, ROWS_PER_BATCH))


def runs_of_records(
    data: np.ndarray, key: slice, record_length: Callable[[list], int]
) -> Iterator[np.ndarray]:
    """Split `data` into tables of consecutive records that agree in the entries `key`.

    Those entries give a record's length, so a whole run of records is found at once.
    """
    start = 0
    while start < len(data):
        rest = data[start:]
        if len(rest) < key.stop or (length := record_length(rest[key].tolist())) > len(rest):
            raise InputError("the last record is incomplete; the file is damaged or cut short")
        table = rest[: len(rest) // length * length].reshape(-1, length)
        count = _leading_equal_rows(table[:, key])
        yield table[:count]
        start += count * length


def _leading_equal_rows(keys: np.ndarray) -> int:
    count = 1
    while count < len(keys):  # a growing window keeps short runs cheap
        differs = (keys[count : 16 * count] != keys[0]).any(axis=1)
        if differs.any():
            return count + int(differs.argmax())
        count += len(differs)
    return count


class Numbering:
    """Finds the position of a node or element from its number, which may be any integer."""

    def __init__(self, numbers: np.ndarray, noun: str) -> None:
        self._noun = noun
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        steps = np.diff(self._sorted)
        if (steps == 0).any():
            raise InputError(f"{noun} {self._sorted[(steps == 0).argmax()]} is defined twice")
        self._has_gaps = bool((steps > 1).any())
        self._is_ascending = np.array_equal(numbers, self._sorted)

    def find(self, numbers: np.ndarray) -> np.ndarray:
        """The positions, and -1 for numbers that are not defined."""
        if numbers.size == 0 or len(self._sorted) == 0:
            return np.full(numbers.shape, -1)
        ranks = self._sorted.searchsorted(numbers) if self._has_gaps else numbers - self._sorted[0]
        is_known = self._sorted.take(ranks, mode="clip") == numbers
        return np.where(is_known, self._order.take(ranks, mode="clip"), -1)

    def positions(self, numbers: np.ndarray) -> np.ndarray:
        if numbers.size == 0:
            return numbers
        if len(self._sorted) == 0:
            raise InputError(f"the file refers to {self._noun}s but defines none")
        if not self._has_gaps:
            ranks = numbers - self._sorted[0]
            if 0 <= ranks.min() <= ranks.max() < len(self._sorted):
                return ranks if self._is_ascending else self._order[ranks]
        positions = self.find(numbers)
        if positions.min() < 0:
            raise InputError(f"{self._noun} {numbers[positions < 0][0]} is used but not defined")
        return positions

    def between(self, first: int, last: int) -> np.ndarray:
        """The defined numbers from `first` to `last`."""
        start, end = self._sorted.searchsorted([first, last + 1])
        return self._sorted[start:end]
