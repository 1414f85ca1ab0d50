"""A rigid obstacle's distance and its derivatives, at any points."""

import numpy as np
import ufl

from app.assembly.space import NodalSpace
from forms import Contact
from meshes.pointwise import NotPointwise, Pointwise
from meshes.runtime.errors import InputError
from meshes.runtime.jit import explained
from meshes.values import entries
from meshes.watch import Watch

SAMPLES, MARGIN = 16, 4  # one node whose rounding is underrated would keep all from rest


class Obstacle:
    def __init__(self, contact: Contact, space: NodalSpace) -> None:
        distance, self._dim = contact.distance(space.mesh), space.mesh.geometry.dim
        self._points = np.empty((0, self._dim))
        self.watch = Watch([distance, *contact.translation(space.mesh)])
        try:
            with explained(distance):
                slope = ufl.grad(distance)
                scalars = [distance, *entries(slope), *entries(ufl.grad(slope))]
                self._value = Pointwise([distance], space.V, lambda: self._points)
                self._derivatives = Pointwise(scalars, space.V, lambda: self._points)
                self._shift = Pointwise(contact.translation(space.mesh), space.V, np.empty)  # type: ignore[arg-type]
        except NotPointwise:
            raise InputError(
                "the distance and the shift of Contact may hold only elementary functions"
            ) from None

    def shift(self) -> np.ndarray:
        return self._shift()[0]

    def distance(self, points: np.ndarray) -> np.ndarray:
        self._points = points - self.shift()
        return self._value()[:, 0]

    def rounding(self, points: np.ndarray, ways: np.ndarray) -> np.ndarray:
        """Of the gap: its scatter about a plane, within ways that show no curvature."""
        moves = np.random.default_rng(0).random((SAMPLES, 1, self._dim)) * ways[:, None]
        gaps, normals, _ = self.near((points + moves).reshape(-1, self._dim))
        rises = np.vecdot(normals.reshape(moves.shape), moves)
        return MARGIN * np.ptp(gaps.reshape(rises.shape) - rises, axis=0)

    def near(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gap, the normal and the curvature. The function is scaled to a unit slope, so that
        any level set serves. Where it has no slope, the normal is zero."""
        self._points, dim = points - self.shift(), self._dim
        values = np.broadcast_to(self._derivatives(), (len(points), 1 + dim + dim * dim))
        slope = np.linalg.norm(values[:, 1 : 1 + dim], axis=1)
        has_slope = np.isfinite(slope) & (slope > 0)
        scale = np.where(has_slope, slope, 1.0)[:, None]
        derivatives = np.nan_to_num(values[:, 1:] / scale, posinf=0, neginf=0) * has_slope[:, None]
        normal, second = derivatives[:, :dim], derivatives[:, dim:].reshape(-1, dim, dim)
        tangential = np.eye(dim) - normal[:, :, None] * normal[:, None]
        return values[:, 0] / scale[:, 0], normal, tangential @ second @ tangential
