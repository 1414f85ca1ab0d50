"""Notices changes of the data that a form or a value holds."""

from collections.abc import Collection, Iterable
from typing import Any

import ufl
from dolfinx import fem

from meshes.data import terminals
from meshes.values import is_number, is_sequence

_COMPARABLE = float | int | type | None | ufl.core.expr.Expr


class Watch:
    """Keeps a copy of the Constants and Functions in some UFL. It sees this rank's part alone."""

    def __init__(self, subjects: Iterable[Any], ignored: Collection[Any] = ()) -> None:
        found = (t for s in subjects for t in terminals(s, fem.Constant | fem.Function))
        self.data = [t for t in dict.fromkeys(found) if t not in ignored]
        self._arrays = [t.value if isinstance(t, fem.Constant) else t.x.array for t in self.data]
        self._seen = [array.tobytes() for array in self._arrays]

    def changes(self) -> list[bool]:
        """For each of the `data`, whether it differs from when we last looked."""
        before, self._seen = self._seen, [array.tobytes() for array in self._arrays]
        return [now != then for now, then in zip(self._seen, before, strict=True)]


class ValueWatch:
    """The same for a list of values, any of which may also be replaced."""

    def __init__(self) -> None:
        self._parts: list[Any] | None = None
        self._watch = Watch([])

    def has_changed(self, values: list[Any]) -> bool:
        """A Python function always counts as changed, as we cannot see what it reads."""
        parts = _flattened(values)
        if self._parts is None or not _are_same(parts, self._parts):
            expressions = [part for part in parts if isinstance(part, ufl.core.expr.Expr)]
            self._parts, self._watch = parts, Watch(expressions)
            return True
        return any(self._watch.changes())


def _flattened(values: Iterable[Any]) -> list[Any]:
    parts: list[Any] = []
    for value in values:
        if isinstance(value, _COMPARABLE):  # first, as it runs at every step
            parts.append(value)
        elif is_sequence(value):
            parts += len(value), *_flattened(value)
        else:
            parts.append(float(value) if is_number(value) else value)
    return parts


def _are_same(ours: list[Any], theirs: list[Any]) -> bool:
    return len(ours) == len(theirs) and all(
        isinstance(a, _COMPARABLE) and (a is b or (type(a) is type(b) and a == b))
        for a, b in zip(ours, theirs, strict=True)
    )
