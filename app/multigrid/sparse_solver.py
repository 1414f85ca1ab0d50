"""PETSc's solvers for a coarsest level: a factorisation, GAMG, or what its options ask for."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from app.linear.export import ScalarCopy
from app.linear.parallel import reduce
from app.multigrid.dissection import factorisation_flops
from app.multigrid.nodes import Nodes
from app.multigrid.truncated import TruncatedMatrix

STALE_FRACTION = 0.02  # of the free components; when more have changed, GAMG aggregates anew
# MUMPS is five times as fast as PETSc's Cholesky on dense fronts, but slower on small ones.
LEAST_FLOPS_FOR_MUMPS, LEAST_FLOPS_PER_UNKNOWN = 1e7, 3000
_NEGATIVE_PIVOTS = 12  # the place of their count in what MUMPS reports

# Truncation can leave the matrix singular, and a nonconvex energy indefinite. The shift keeps the
# correction a descent direction, in which the line search then finds the negative curvature.
_CHOLESKY = {
    "pc_type": "cholesky",
    "pc_factor_shift_type": "positive_definite",
    "pc_factor_mat_ordering_type": "nd",
}
_MUMPS = {
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": "5",  # METIS, if it is there
    "mat_mumps_icntl_8": "0",  # no scaling, which would serve the pivoting alone
    "mat_mumps_icntl_13": "1",  # or the count of negative pivots leaves some out
    "mat_mumps_cntl_1": "0",  # no pivoting, which a definite matrix does not need
}
_GAMG = {
    "pc_type": "gamg",
    "mg_levels_ksp_type": "richardson",  # needs no eigenvalues, which would go stale
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "sor",
    "mg_coarse_sub_pc_type": "cholesky",
    "mg_coarse_sub_pc_factor_shift_type": "positive_definite",
}


class SparseSolver:
    """Holds the level as an ordinary PETSc matrix. All methods are collective."""

    def __init__(
        self,
        level: TruncatedMatrix,
        nodes: Nodes,
        prefix: str,
        is_direct: bool,
        is_left_to_petsc: bool,
        needs_inertia: bool,
    ) -> None:
        self._level, self._nodes, self._prefix = level, nodes, prefix
        self._comm, self._is_direct = level.pattern.comm, is_direct
        self._may_use_mumps = not is_left_to_petsc and PETSc.Sys.hasExternalPackage("mumps")
        self._needs_inertia = needs_inertia
        self._copy = ScalarCopy(level.pattern, level.matrix.block_size)
        self._adapter = level.create_adapter()
        self._ksp: PETSc.KSP | None = None

    def attach_rigid_body_modes(self) -> None:
        """For GAMG."""
        coordinates = self._copy.matrix.createVecRight()
        coordinates.array[:] = self._nodes.locate().ravel()
        modes = PETSc.NullSpace().createRigidBody(coordinates)
        self._copy.matrix.setNearNullSpace(modes)
        modes.destroy()
        coordinates.destroy()

    def update(self, diagonal: np.ndarray, factor: float, used: np.ndarray) -> bool:
        """See `ScalarCopy.set`. Returns False if the values prove indefinite."""
        self._copy.set(self._level.matrix.values, self._level.free, diagonal, factor)
        if self._ksp is None or (not self._is_direct and self._is_stale(used)):
            self._aggregated_for: np.ndarray = used
            self._create_solver()
        assert self._ksp is not None
        pc = self._ksp.getPC()
        if pc.getType() != "cholesky" or pc.getFactorSolverType() != "mumps":
            return True
        pc.setUp()
        return not (pc.getFailedReason() or pc.getFactorMatrix().getMumpsInfog(_NEGATIVE_PIVOTS))

    def solve(self, b: np.ndarray) -> np.ndarray:
        assert self._ksp is not None
        self._adapter.apply(self._ksp.solve, b.copy(), x := np.empty_like(b))  # b may be read-only
        return x

    def destroy(self) -> None:
        for owned in (self._ksp, self._copy.matrix, self._adapter):
            if owned is not None:
                owned.destroy()

    def _is_stale(self, used: np.ndarray) -> bool:
        count, moved = reduce(self._comm, used.sum(), (used != self._aggregated_for).sum())
        return moved > STALE_FRACTION * count

    def _create_solver(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(self._copy.matrix)
        with _default_options(self._prefix, {"ksp_type": "preonly", **self._options()}):
            self._ksp.setFromOptions()
            self._ksp.setUp()
            self._ksp.getPC().setUpOnBlocks()

    def _options(self) -> dict[str, str]:
        if not self._is_direct:
            return _GAMG
        if self._suits_mumps():
            return _MUMPS
        on_one_rank = self._level.pattern.holders == 1
        outer, inner = ("bjacobi", "sub_") if on_one_rank else ("redundant", "redundant_")
        return {"pc_type": outer} | {inner + name: value for name, value in _CHOLESKY.items()}

    def _suits_mumps(self) -> bool:
        bs = self._level.matrix.block_size
        unknowns = self._level.pattern.total * bs
        if self._needs_inertia or not self._may_use_mumps:
            return self._may_use_mumps
        if unknowns**3 / 3 < LEAST_FLOPS_FOR_MUMPS:
            return False
        least = max(LEAST_FLOPS_FOR_MUMPS, LEAST_FLOPS_PER_UNKNOWN * unknowns)
        return factorisation_flops(self._nodes, bs) > least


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
