"""The data of *NODE, and the coordinate systems and placements that move them."""

import io
import re

import numpy as np

from meshes.readers.abaqus.cards import Card
from meshes.readers.arrays import as_integers
from meshes.runtime.errors import InputError

BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")  # Fortran writes 1.5-3 for 1.5E-3


def read_nodes(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and the Cartesian coordinates."""
    table = _table(card, 4)  # a normal may follow
    system, (r, theta, z) = card.parameters.get("SYSTEM", "R").upper()[:1], table[:, 1:].T
    if system == "R":
        return as_integers(table[:, 0]), table[:, 1:]
    if system == "S":
        r, z = r * np.cos(np.radians(z)), r * np.sin(np.radians(z))
    elif system != "C":
        raise InputError("SYSTEM must be R, C or S")
    x, y = r * np.cos(np.radians(theta)), r * np.sin(np.radians(theta))
    return as_integers(table[:, 0]), np.column_stack([x, y, z])


def in_system(points: np.ndarray, system: Card | None) -> np.ndarray:
    """*SYSTEM gives an origin, and perhaps a point on the x axis and one in the xy plane."""
    if system is None or not system.data:
        return points
    table = _table(system, 6)
    origin, x = table[0, :3], table[0, 3:] - table[0, :3]
    if not any(next(system.records())[3:]):
        return points + origin
    z = np.cross(x, table[1, :3] - origin) if len(table) > 1 else np.array([0.0, 0.0, 1.0])
    y = np.cross(z, x)
    if not y.any():
        raise InputError("the points of *SYSTEM do not span a plane")
    axes = np.array([np.cross(y, z), y, z])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def placed(points: np.ndarray, instance: Card) -> np.ndarray:
    """Apply an instance's translation, and then its rotation about an axis through two points."""
    if not instance.data:
        return points
    table = _table(instance, 7)
    if len(table) == 1 and table[0, 3:].any():  # a rotation alone
        table = np.vstack([np.zeros(7), table])
    if len(table) > 2 or table[0, 3:].any():
        raise InputError("the data are not a translation and a rotation")
    if len(table) == 1:
        return points + table[0, :3]
    start, end, (degrees,) = np.split(table[1], [3, 6])
    if np.array_equal(start, end):
        raise InputError("the two points on the axis of rotation are the same")
    axis, angle = (end - start) / np.linalg.norm(end - start), np.radians(degrees)
    arms = points + table[0, :3] - start
    along = np.outer(arms @ axis, axis)
    return start + along + np.cos(angle) * (arms - along) + np.sin(angle) * np.cross(axis, arms)


def _table(card: Card, width: int) -> np.ndarray:
    """The first numbers of each line. Those that are blank or left out are zero."""
    try:
        lines = io.StringIO(card.data.replace(",\n", "\n").rstrip(",") or "none")
        table = np.loadtxt(lines, delimiter=",", comments=None, ndmin=2)[:, :width]
        return np.pad(table, [(0, 0), (0, width - table.shape[1])])
    except ValueError:
        padding = [""] * width
        rows = [list(map(_number, (entries + padding)[:width])) for entries in card.records()]
    if not rows:
        raise InputError("a line has commas but no numbers")
    return np.array(rows)


def _number(entry: str) -> float:
    try:
        return float(entry or 0)
    except ValueError:
        try:
            return float(BARE_EXPONENT.sub("E", entry.upper().replace("D", "E")))
        except ValueError:
            raise InputError(f"found {entry[:30]!r} where a number should be") from None
