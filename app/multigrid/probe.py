"""Measures how fast a cycle converges, as it is truncated now. All is collective."""

from math import nan, sqrt

import numpy as np

from app.linear.parallel import dot, reduce
from app.multigrid.cycle import Multigrid
from app.multigrid.truncated import TruncatedMatrix

CYCLES_ON_LOAD, CYCLES_ON_ERROR = 3, 2  # the last one counts; those before remove the easy part
LEAST_RESISTANCE = 0.1  # of the load's work; a correction that meets less is a rigid motion


def rate_on_load(multigrid: Multigrid) -> float:
    """The factor on the residual, or NaN for a body that nothing holds."""
    fine = multigrid.levels[0]
    comm, residual, rows = fine.pattern.comm, _load(fine, None), []
    for _ in range(CYCLES_ON_LOAD):
        x = multigrid.cycle(residual)
        image, work = fine @ x, dot(x, residual)
        residual -= image
        rows.append([work, dot(x, image), dot(residual, residual)])
    work, resistance, before, after = reduce(comm, *rows[0][:2], rows[-2][2], rows[-1][2])
    return sqrt(after / before) if before > 0 and resistance > LEAST_RESISTANCE * work else nan


def rate_on_error(multigrid: Multigrid, error: np.ndarray) -> float:
    """The factor on an error's energy norm. If the cycle is at fault, then a slow iteration's
    correction is made of the modes that it misses, and shows them as no other error would.

    It is NaN if the matrix proves indefinite.
    """
    fine = multigrid.levels[0]
    error = error * fine.free[: fine.pattern.owned]
    image = fine @ error
    for _ in range(CYCLES_ON_ERROR):
        before = dot(error, image)
        error -= multigrid.cycle(image)
        image = fine @ error
    before, after = reduce(fine.pattern.comm, before, dot(error, image))
    return min(sqrt(after / before), 1.0) if before > 0 and after >= 0 else nan


def compliance(multigrid: Multigrid, shape: np.ndarray | None) -> float:
    """The work of a load of this shape in one cycle. Coarse levels that cannot bend make it far too
    small, which a rate hardly shows, as soft modes have little energy."""
    fine = multigrid.levels[0]
    load = _load(fine, shape)
    return reduce(fine.pattern.comm, dot(load, multigrid.cycle(load)))[0]


def _load(fine: TruncatedMatrix, shape: np.ndarray | None) -> np.ndarray:
    """By default random but one-sided, so that it excites both rough modes and the softest."""
    free = fine.free[: fine.pattern.owned]
    if shape is None:
        shape = np.random.default_rng(fine.pattern.comm.rank).random(free.shape)
    return shape * free
