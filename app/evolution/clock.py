"""Where an evolution stands among the user's times, and how long its next step is."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Clock:
    """Steps are halves, quarters, … of an interval, so that they meet its end exactly."""

    interval: int = 0
    done: float = 0.0  # the share of that interval
    cuts: int = 0  # the next step is 2^−cuts of it

    def now(self, times: np.ndarray) -> float:
        return self._time(times, self.done)

    def target(self, times: np.ndarray) -> float:
        return self._time(times, self.done + 0.5**self.cuts)

    def progress(self, times: np.ndarray) -> float:
        return (self.interval + self.done) / (len(times) - 1)

    def advance(self) -> None:
        """After a converged step. The next is twice as long, if that would have met this point."""
        self.done += 0.5**self.cuts
        if self.cuts and self.done % 0.5 ** (self.cuts - 1) == 0:
            self.cuts -= 1
        if self.done == 1:
            self.interval, self.done = self.interval + 1, 0.0

    def cut(self, times: np.ndarray, most_cuts: int) -> bool:
        """After a failed step. Returns whether there is a shorter one to try."""
        middle = self._time(times, self.done + 0.5 ** (self.cuts + 1))
        if self.cuts >= most_cuts or not self.now(times) < middle < self.target(times):
            return False
        self.cuts += 1
        return True

    def _time(self, times: np.ndarray, share: float) -> float:
        if share in (0, 1):
            return float(times[self.interval + int(share)])
        start, end = times[self.interval : self.interval + 2].tolist()
        return start + share * (end - start)
