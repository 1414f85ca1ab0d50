"""Follows an evolution: prints it, and writes each step as it converges."""

import numpy as np

from app.driver.report import Deaf
from app.energy.point import NodalPoint
from app.evolution.loop import Progress
from app.evolution.table import Row
from app.output.folder import CHECKPOINT
from app.output.recorder import Recorder
from app.output.series import Series, frame_name
from app.output.step_commentary import StepCommentary


class StepRecorder(StepCommentary):
    """A step reaches the checkpoint last, so that a resumed run finds all its files. Collective."""

    def __init__(self, recorder: Recorder, times: np.ndarray, save_every: int) -> None:
        super().__init__(recorder.terminal, times)
        self._recorder, self._folder, self._save_every = recorder, recorder.folder, save_every
        self.trials = Deaf(recorder)

    def begins(self, progress: Progress, point: NodalPoint) -> None:
        self._folder.claim_for_steps()
        self._recorder.checkpoints.stage(point, progress)
        self._folder.publish([CHECKPOINT])
        self._series = Series(self._folder, progress.table)
        super().begins(progress, point)

    def converged(self, progress: Progress, point: NodalPoint) -> None:
        row = progress.table[-1]
        if row.step % self._save_every == 0 or progress.clock.progress(self._times) == 1:
            self._add_frame(row, point)
        self._series.add_row(row)
        super().converged(progress, point)
        self._recorder.save_if_due(point, progress)

    def fails(self, progress: Progress, point: NodalPoint) -> None:
        if len(progress.table) and not self._series.has_frame(row := progress.table[-1]):
            self._add_frame(row, point)

    def _add_frame(self, row: Row, point: NodalPoint) -> None:
        self._recorder.writer.stage_solution(self._folder, point, frame_name(row.step))
        self._folder.publish([frame_name(row.step)])
        self._series.add_frame(row)
