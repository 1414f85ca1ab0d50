"""The record of the converged steps."""

from array import array
from collections.abc import Iterable, Iterator
from typing import Any

from forms.outputs import COLUMNS

COUNTS = ("accepted", "declined", "inner_iterations")


class Row(dict[str, Any]):
    """A row of steps.csv. Its columns are keys, and attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"a step has no {name!r}; it has: {', '.join(self)}")
        return self[name]


class Table:
    """Eight bytes a number, as there may be millions of rows."""

    def __init__(self, outputs: Iterable[str], numbers: bytes = b"") -> None:
        self.columns, self.numbers = [*COLUMNS, *outputs], array("d", numbers)

    def __len__(self) -> int:
        return len(self.numbers) // len(self.columns)

    def __getitem__(self, index: int) -> Row:
        width = len(self.columns)
        first = range(len(self))[index] * width
        row = Row(zip(self.columns, self.numbers[first : first + width], strict=True))
        row.update({name: int(row[name]) for name in ("step", *COUNTS)})
        return row

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def append(self, *numbers: float) -> None:
        """The row's numbers but the first."""
        self.numbers.extend([len(self) + 1, *numbers])

    def totals(self) -> list[int]:
        """Of the COUNTS."""
        width = len(self.columns)
        return [int(sum(self.numbers[COLUMNS.index(name) :: width])) for name in COUNTS]
