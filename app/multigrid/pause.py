"""Spaces out the looks for something that is seldom there."""


class Pause:
    """Each look in vain doubles the number of chances to let pass before the next."""

    def __init__(self) -> None:
        self._left = self._next = 0

    def goes_on(self) -> bool:
        """Whether to let this chance pass."""
        self._left -= 1
        return self._left >= 0

    def begin(self, has_found: bool) -> None:
        """After a look."""
        self._left, self._next = (0, 0) if has_found else (self._next, 2 * self._next + 1)
