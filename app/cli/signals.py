"""The signals with which users and batch systems ask a run to stop."""

import signal


class StopSignals:
    """From its creation on, SIGINT, SIGTERM and SIGUSR1 only set `received`."""

    def __init__(self) -> None:
        self.received = self._is_urgent = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, self._handle)

    def stop_at_once(self) -> None:
        """While there is nothing to save, a signal raises KeyboardInterrupt."""
        self._is_urgent = True
        if self.received:
            self._handle()

    def stop_when_safe(self) -> None:
        self._is_urgent = False

    def _handle(self, *_: object) -> None:
        self.received = True
        if self._is_urgent:
            self._is_urgent = False  # mpirun and the terminal may both deliver it
            raise KeyboardInterrupt
