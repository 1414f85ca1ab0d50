"""Checks and choices that depend on the coordinates."""

import itertools

import numpy as np

from meshes.readers.arrays import batches
from meshes.readers.contents import DIMENSIONS
from meshes.runtime.errors import InputError

ROUNDING = 1e-13  # a length below this fraction of the coordinates is noise
FLATNESS = 1e-10  # a mesh this thin, for its size, lies in a plane


def check_finite(points: np.ndarray) -> None:
    finite = np.isfinite(points).all(axis=1)
    if not finite.all():
        raise InputError(f"a node has the coordinates {place(points[~finite][0])}: not finite")


def place(point: np.ndarray) -> str:
    """A point as messages name it."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def without_constant_axes(points: np.ndarray, dim: int) -> np.ndarray:
    """Drop z, and then y, if it is constant and cells of dimension `dim` can do without it."""
    extents = np.ptp(normalised_axes(points), axis=1)
    kept = points.shape[1]
    while kept > dim and extents[kept - 1] <= FLATNESS * extents.max() + ROUNDING / 10:
        kept -= 1
    return np.ascontiguousarray(points[:, :kept])


def check_and_order_cells(shape: str, points: np.ndarray, cells: np.ndarray) -> None:
    """Refuse cells that are flat or that fold over, and order the vertices of tetrahedra in place.

    Either orientation is fine. One pass does both, since fetching the corners is half the work.
    """
    dim = DIMENSIONS[shape]
    padded = np.zeros((len(points), 4))  # NumPy fetches rows of four twice as fast as of three
    padded[:, :3] = normalised_axes(points).T
    collapsed, flat, folded = np.zeros((3, len(cells)), bool)
    for rows in batches(len(cells)):
        corners = padded.take(cells[rows].T, axis=0).transpose(2, 0, 1)[:3].copy()
        if not _are_clearly_sound(corners, dim):
            flat[rows], folded[rows] = _faults(corners, dim)
            collapsed[rows] = (np.diff(np.sort(cells[rows], axis=1), axis=1) == 0).any(axis=1)
        if shape == "tetrahedron":
            _put_shortest_diagonal_first(corners, cells[rows])
    size = ("length", "area", "volume")[dim - 1]
    for faulty, fault in [
        (collapsed, f"use a node twice, so that they or their edges have zero {size}"),
        (folded, "cross themselves or have a corner that points inwards"),
        (flat, f"have zero {size}"),
    ]:
        if faulty.any():
            listed = ", ".join(place(point) for point in points[cells[faulty.argmax()]])
            raise InputError(
                f"{faulty.sum()} of {len(cells)} cells {fault}; the first is the {shape} "
                f"{listed}. Repair the mesh or generate it again"
            )


def _are_clearly_sound(corners: np.ndarray, dim: int) -> bool:
    """A quick test for simplices, against an upper bound of the tolerance in `_faults`."""
    if corners.shape[1] != dim + 1:
        return False
    edges = corners[:, 1:] - corners[:, :1]
    longest = 2 * max(edges.max(), -edges.min())
    measures = _oriented_measure([edges[:, k] for k in range(dim)])
    return bool(np.abs(measures).max(axis=0).min() > 2 * ROUNDING * longest ** (dim - 1))


def _faults(corners: np.ndarray, dim: int) -> np.ndarray:
    """Which cells are flat, and which fold over. `corners` is indexed by axis, corner and cell."""
    noise = ROUNDING * np.abs(corners).max(axis=(0, 1))
    if corners.shape[1] == dim + 1:
        frames = [[corners[:, k + 1] - corners[:, 0] for k in range(dim)]]
    else:  # in Basix's order, bit k of a corner's number is its k-th reference coordinate
        frames = [
            [corners[:, c | 1 << k] - corners[:, c & ~(1 << k)] for k in range(dim)]
            for c in range(2**dim)
        ]
    central_frame = list(np.mean(frames, axis=0))
    central = _oriented_measure(central_frame)
    sides = itertools.combinations(central_frame, dim - 1)
    tolerance = noise * np.max([_norm(_oriented_measure(list(side))) for side in sides], axis=0)
    flat = _norm(central) <= tolerance
    measures = np.array([_oriented_measure(frame) for frame in frames])
    # The central measure of a symmetric bow tie vanishes, so it cannot give the orientation.
    largest = np.linalg.norm(measures, axis=1).argmax(axis=0)
    reference = np.where(flat, measures[largest, :, np.arange(len(flat))].T, central)
    folded = ((measures * reference).sum(axis=1) < -tolerance * _norm(reference)).any(axis=0)
    return np.array([flat, folded])


def _oriented_measure(edges: list[np.ndarray]) -> np.ndarray:
    """The exterior product: vectors whose length is the measure that the edges span."""
    if len(edges) < 2:
        return edges[0] if edges else np.ones((1, 1))
    (ax, ay, az), (bx, by, bz) = edges[:2]
    normal = np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])
    return normal if len(edges) == 2 else (normal * edges[2]).sum(axis=0, keepdims=True)


def _put_shortest_diagonal_first(corners: np.ndarray, tetrahedra: np.ndarray) -> None:
    """Order the vertices so that edges (0, 2) and (1, 3) have the closest opposite midpoints."""
    orders = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])  # even, so orientation is kept
    # Rounding breaks ties, and checkpoints depend on the outcome: keep these sums as they are.
    first, second, third = (
        _norm(corners[:, a] + corners[:, c] - corners[:, b] - corners[:, d])
        for a, b, c, d in orders
    )
    best = np.where(third < np.minimum(first, second), 2, second < first)
    starts = np.arange(0, tetrahedra.size, 4)
    tetrahedra[:] = tetrahedra.take(orders.take(best, axis=0) + starts[:, None])


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt((vectors * vectors).sum(axis=0))


def normalised_axes(points: np.ndarray) -> np.ndarray:
    """Rows x, y and z, scaled exactly into [-1, 1], where their products cannot overflow."""
    axes = np.zeros((3, len(points)))
    axes[: points.shape[1]] = points.T
    return np.ldexp(axes, -np.frexp(np.abs(axes).max())[1])
