"""What the terminal shows of an evolution."""

from datetime import timedelta
from time import monotonic

import numpy as np

from app.energy.point import NodalPoint
from app.evolution.loop import Progress, StepObserver
from app.newton.status import Status
from app.output.terminal import Terminal
from forms.outputs import COLUMNS

SHOWN_OUTPUTS, WIDTH = 3, 14


class StepCommentary(StepObserver):
    def __init__(self, terminal: Terminal, times: np.ndarray) -> None:
        self._terminal, self._times = terminal, times

    def begins(self, progress: Progress, point: NodalPoint) -> None:
        self._began, self._done_before = monotonic(), progress.clock.progress(self._times)
        self._shown = ["t", "energy", *progress.table.columns[len(COLUMNS) :][:SHOWN_OUTPUTS]]
        names = "".join(f" {' '.join(name.split())[:WIDTH]:>{WIDTH}}" for name in self._shown)
        self._terminal.say(f"  step{names}  Newton  TNNMG  done  time left")

    def converged(self, progress: Progress, point: NodalPoint) -> None:
        if not self._terminal.is_enabled:
            return
        row, done = progress.table[-1], progress.clock.progress(self._times)
        left = (monotonic() - self._began) * (1 - done) / (done - self._done_before or 1)
        numbers = "".join(f" {row[name]:{WIDTH}.7g}" for name in self._shown)
        self._terminal.say(
            f"{row.step:6d}{numbers} {row.accepted + row.declined:7d} {row.inner_iterations:6d} "
            f"{int(100 * done):4d}% {timedelta(seconds=round(min(left, 1e9)))!s:>10}"
        )

    def is_cut(self, t: float, status: Status) -> None:
        self._terminal.say(f"{'':6} {t:{WIDTH}.7g}  {status}: the step is cut in half")
