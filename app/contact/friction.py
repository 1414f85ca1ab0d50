"""Friction with a given bound in the nodes' frames, and the forces that a solution has there."""

from dataclasses import dataclass

import numpy as np

from app.contact.contacts import Contacts, Geometry
from app.contact.frames import Frames
from app.newton.thresholds import EPSILON, LAST_DIGITS

BLUR = LAST_DIGITS * EPSILON  # of the coordinates; a shorter slip has no direction


@dataclass(frozen=True)
class Friction:
    """Σ bound·‖v − at‖ over the slots, where each norm leaves out its own slot's coordinate."""

    bound: np.ndarray  # (nodes, slots)
    at: np.ndarray  # (nodes, slots, coordinates)
    coefficient: np.ndarray

    @staticmethod
    def of(
        contacts: Contacts,
        frames: Frames,
        geometry: Geometry,
        anchors: np.ndarray,
        forces: np.ndarray,
        v: np.ndarray,
    ) -> "Friction":
        """For these normal forces. v has the coordinates' Dirichlet values."""
        is_rigid = frames.by_slot(contacts.can_touch & contacts.is_rigid)
        # The tangents of a node that touches another body know nothing of a rigid obstacle.
        is_blind = is_rigid & frames.is_relative.any(axis=1, keepdims=True)
        coefficient = frames.by_slot(contacts.friction) * ~is_blind
        at, normal = (frames.by_slot(w) @ frames.rows.mT for w in (anchors, geometry.normal))
        own_at, own_normal = (np.einsum("nii->ni", w) for w in (at, normal))
        is_on = frames.contact >= 0
        at += normal * np.where(is_on, (frames.lower - own_at) / own_normal, 0)[..., None]
        # Nor has it any slip against that body along its absolute coordinates.
        held = np.where(is_on, frames.lower, v)[:, None]
        at = np.where(~is_rigid[..., None] & ~frames.is_relative[:, None], held, at)
        return Friction(coefficient * frames.by_slot(forces), at * is_on[..., None], coefficient)

    def slips(self, v: np.ndarray) -> np.ndarray:
        return (v[:, None] - self.at) * (1 - np.eye(v.shape[1]))

    def is_stuck(self, v: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(self.slips(v), axis=2)
        return (self.bound > 0) & (lengths <= BLUR * abs(v).max(axis=1, keepdims=True))

    def forces(self, frames: Frames, v: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Of each slot's contact on the node, as a vector in space."""
        slips, is_stuck, identity = self.slips(v), self.is_stuck(v), np.eye(v.shape[1])
        lengths = np.linalg.norm(slips, axis=2, keepdims=True).clip(1e-300)
        sliding = -(self.bound * ~is_stuck)[..., None] * slips / lengths
        rest, is_touching = gradient - sliding.sum(axis=1), v == frames.lower
        pushes = rest.clip(0) * is_touching
        # Contacts that stick share the rest by their bounds.
        shares = (self.bound * is_stuck)[..., None] * (1 - identity)
        shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
        sticking = shares * ((rest - pushes) * ~frames.is_fixed)[:, None]
        return (
            (identity * pushes[..., None] + sliding + sticking)
            @ frames.rows
            * is_touching[..., None]
        )
