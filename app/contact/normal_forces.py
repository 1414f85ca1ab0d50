"""The normal forces that a round assumes, on their way to a fixed point with those it finds."""

from mpi4py import MPI

import numpy as np

MEMORY = 5  # rounds
RIDGE = 1e-3  # a round is no exact function of its forces, as its Newton step is inexact


class NormalForces:
    """They follow by Anderson's mixing while the misfit falls. All methods are collective."""

    def __init__(self, comm: MPI.Comm, assumed: np.ndarray, area: np.ndarray, mixes: bool) -> None:
        self._comm, self._mixes = comm, mixes
        self.assumed = self._found = assumed
        self.share = 1.0  # of the misfit that they take; less if they swing
        self._weights = np.divide(1, np.sqrt(area), np.zeros(area.shape), where=area > 0)
        self._past: list[tuple[np.ndarray, np.ndarray]] = []  # next forces, and misfit in L²
        self._last_square = np.inf

    @property
    def is_damped(self) -> bool:
        """Whether they may differ from the last that were found."""
        return self.share < 1 or len(self._past) > 1

    def follow(self, found: np.ndarray) -> None:
        assumed, change = self.assumed, found - self.assumed
        self._found, self.assumed = found, assumed + self.share * change
        if not self._mixes:
            return
        misfit = (change * self._weights).ravel()
        square, is_loaded = self._comm.allreduce(np.array([misfit @ misfit, assumed.any()]))
        past = self._past[-MEMORY:] if square < self._last_square else []
        self._past = [*past, (self.assumed, misfit)] if is_loaded else []
        self._last_square = square
        if len(self._past) > 1:
            self.assumed = self._mixed()

    def undamp(self) -> None:
        self.assumed = self._found

    def _mixed(self) -> np.ndarray:
        """The mean of the past forces whose misfits cancel best."""
        forces, misfits = map(np.array, zip(*self._past, strict=True))
        changes = misfits[-1] - misfits[:-1]
        gram, pull = (self._comm.allreduce(changes @ b) for b in (changes.T, misfits[-1]))
        weights = np.linalg.lstsq(gram + RIDGE * np.diag(gram.diagonal()), pull)[0]
        return (forces[-1] - np.tensordot(weights, forces[-1] - forces[:-1], axes=1)).clip(0)
