"""Breaks a long silence with what the run is doing."""

import logging
import threading
from collections.abc import Callable
from time import monotonic
from typing import Self

from meshes.runtime.progress import LOGGER

SILENCE = 5.0  # seconds


class Heartbeat(logging.Handler):
    """A thread of its own, as the long waits are inside compiled code."""

    def __init__(self, say: Callable[[str], None], last_said: Callable[[], float]) -> None:
        super().__init__()
        self._say, self._last_said = say, last_said
        self._activity, self._began, self._level = "starting", monotonic(), LOGGER.level
        self._has_ended = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        LOGGER.addHandler(self)
        LOGGER.setLevel(logging.DEBUG)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        self._thread.join()
        LOGGER.removeHandler(self)
        LOGGER.setLevel(self._level)

    def emit(self, record: logging.LogRecord) -> None:
        self._activity = record.getMessage()

    def _beat(self) -> None:
        while not self._has_ended.wait(
            max(self._last_said() + SILENCE - monotonic(), SILENCE / 10)
        ):
            if monotonic() - self._last_said() >= SILENCE:
                self._say(f"      at {monotonic() - self._began:.0f} s: {self._activity}")
