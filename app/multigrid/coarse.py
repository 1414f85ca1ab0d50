"""The solver of the coarsest level: Cholesky if it is small, else one cycle of GAMG."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from app.linear.export import ScalarCopy
from app.linear.parallel import reduce
from app.multigrid.truncated import TruncatedMatrix

DIRECT_LIMIT = 1500  # unknowns
STALE_FRACTION = 0.02  # of the free components; when more have changed, GAMG aggregates anew

# Truncation can leave the matrix singular, and a nonconvex energy indefinite. The shift keeps the
# correction a descent direction, in which the line search then finds the negative curvature.
_CHOLESKY = {
    "pc_type": "cholesky",
    "pc_factor_shift_type": "positive_definite",
    "pc_factor_mat_ordering_type": "nd",
}


def is_small(level: TruncatedMatrix) -> bool:
    return level.pattern.total * level.matrix.block_size <= DIRECT_LIMIT


class CoarseSolver:
    """Holds the level as an ordinary PETSc matrix, scaled to a unit mean diagonal."""

    def __init__(self, level: TruncatedMatrix, prefix: str, points: np.ndarray | None) -> None:
        """With the nodes' `points`, GAMG is given the rigid-body modes."""
        self._level, self._prefix, self._points = level, prefix, points
        self._comm = level.pattern.comm
        self._is_direct = is_small(level)
        self._copy = ScalarCopy(level.pattern, level.matrix.block_size)
        self._ksp: PETSc.KSP | None = None
        self._scale = 1.0
        self._aggregated_for = level.free[: level.pattern.owned].copy()

    def update(self) -> None:
        """Take the level's current values. Collective."""
        level, blocks = self._level, self._level.diagonal_blocks()
        diagonal = np.einsum("nii->ni", blocks)  # a view
        self._is_used = used = diagonal != 0
        total, count, moved = reduce(
            self._comm, abs(diagonal).sum(), used.sum(), (used != self._aggregated_for).sum()
        )
        self._scale = total / count if count else 1.0
        blocks /= self._scale
        diagonal[:] = np.where(used, diagonal * (1 + 1e-12), 1.0)
        self._copy.set(level.matrix.values, level.free, blocks, 1 / self._scale)
        if self._ksp is None or (not self._is_direct and moved > STALE_FRACTION * count):
            self._aggregated_for = used
            self._create_solver(self._copy.matrix)

    def apply(self, _: PETSc.PC | None, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's name for x ≈ A⁻¹ b."""
        assert self._ksp is not None
        self._ksp.solve(b, x)
        x.array[:] *= self._is_used.ravel() / self._scale

    def destroy(self) -> None:
        for owned in (self._ksp, self._copy.matrix):
            if owned is not None:
                owned.destroy()

    def _create_solver(self, matrix: PETSc.Mat) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        elif self._points is not None:
            _attach_rigid_body_modes(matrix, self._points)
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(matrix)
        with _default_options(self._prefix, {"ksp_type": "preonly", **self._options()}):
            self._ksp.setFromOptions()
            self._ksp.setUp()
            self._ksp.getPC().setUpOnBlocks()

    def _options(self) -> dict[str, str]:
        if not self._is_direct:
            return {
                "pc_type": "gamg",
                "mg_levels_ksp_type": "richardson",  # needs no eigenvalues, which would go stale
                "mg_levels_ksp_max_it": "1",
                "mg_levels_pc_type": "sor",
                "mg_coarse_sub_pc_type": "cholesky",
                "mg_coarse_sub_pc_factor_shift_type": "positive_definite",
            }
        on_one_rank = np.count_nonzero(np.diff(self._level.pattern.nodes.starts)) == 1
        outer, inner = ("bjacobi", "sub_") if on_one_rank else ("redundant", "redundant_")
        return {"pc_type": outer} | {inner + name: value for name, value in _CHOLESKY.items()}


@contextmanager
def _default_options(prefix: str, defaults: dict[str, str]) -> Iterator[None]:
    """Fill in PETSc options that the user has not set, and take them out again."""
    database = PETSc.Options(prefix)
    if database.getString("pc_type", defaults["pc_type"]) != defaults["pc_type"]:
        defaults = {"ksp_type": defaults["ksp_type"]}
    missing = [name for name in defaults if not database.hasName(name)]
    for name in missing:
        database[name] = defaults[name]
    try:
        yield
    finally:
        for name in missing:
            del database[name]


def _attach_rigid_body_modes(matrix: PETSc.Mat, points: np.ndarray) -> None:
    coordinates = matrix.createVecRight()
    coordinates.array[:] = points.ravel()
    modes = PETSc.NullSpace().createRigidBody(coordinates)
    matrix.setNearNullSpace(modes)
    modes.destroy()
    coordinates.destroy()
