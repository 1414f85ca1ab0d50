"""The solver of the coarsest level: a factorisation, or what PETSc's options ask for."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from app.linear.export import ScalarCopy
from app.linear.parallel import dot, reduce
from app.multigrid.dissection import factorisation_flops
from app.multigrid.nodes import Nodes
from app.multigrid.truncated import TruncatedMatrix
from meshes.runtime.progress import now_doing

DIRECT_LIMIT = 1500  # unknowns of a mesh that needs no levels below it
STALE_FRACTION = 0.02  # of the free components; when more have changed, GAMG aggregates anew
SHIFT = 1e-12  # of the diagonal, since a free body leaves the matrix singular
# Its rigid motions keep this share of their amplification by 1/SHIFT. That lets a net load carry it
# to its obstacle, while the rounding errors of the forces hardly move it.
KEPT_OF_RIGID_MOTION = 1e-3
# MUMPS is five times as fast as PETSc's Cholesky on dense fronts, but slower on small ones.
LEAST_FLOPS_FOR_MUMPS, LEAST_FLOPS_PER_UNKNOWN = 1e7, 3000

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


def has_options(prefix: str) -> bool:
    """Whether the user has PETSc options for the coarsest solver of the cycle with this prefix."""
    return bool(PETSc.Options(f"{prefix}coarse_").getAll())


class CoarseSolver:
    """Holds the level as an ordinary PETSc matrix, scaled to a unit mean diagonal."""

    def __init__(
        self,
        level: TruncatedMatrix,
        nodes: Nodes,
        prefix: str,
        is_left_to_petsc: bool,
        needs_inertia: bool,
    ) -> None:
        self._level, self._nodes, self._prefix = level, nodes, f"{prefix}coarse_"
        self._comm, bs = level.pattern.comm, level.matrix.block_size
        self.is_direct = level.pattern.total * bs <= DIRECT_LIMIT or not is_left_to_petsc
        self._may_use_mumps = not is_left_to_petsc and PETSc.Sys.hasExternalPackage("mumps")
        self._needs_inertia = needs_inertia
        self._copy = ScalarCopy(level.pattern, bs)
        self._ksp: PETSc.KSP | None = None
        self._work = self._copy.matrix.createVecs()
        self._noise = self._work[0].duplicate()
        self._noise.array[:] = np.random.default_rng(self._comm.rank).normal(
            size=self._noise.local_size
        )
        self._scale, self.is_singular = 1.0, False
        self._aggregated_for = level.free[: level.pattern.owned].copy()

    def attach_rigid_body_modes(self) -> None:
        """For GAMG. Collective."""
        coordinates = self._copy.matrix.createVecRight()
        coordinates.array[:] = self._nodes.locate().ravel()
        modes = PETSc.NullSpace().createRigidBody(coordinates)
        self._copy.matrix.setNearNullSpace(modes)
        modes.destroy()
        coordinates.destroy()

    def update(self) -> bool:
        """Take the level's current values. Returns False if they prove indefinite. Collective."""
        level, blocks = self._level, self._level.diagonal_blocks()
        diagonal = np.einsum("nii->ni", blocks)  # a view
        used = diagonal != 0
        total, count, moved = reduce(
            self._comm, abs(diagonal).sum(), used.sum(), (used != self._aggregated_for).sum()
        )
        self._scale = total / count if count else 1.0
        self._unscaling = used.ravel() / self._scale
        blocks /= self._scale
        diagonal[:] = np.where(used, diagonal * (1 + SHIFT), 1.0)
        now_doing(
            f"preparing the solver of {level.pattern.total * len(used.T):,} coarsest unknowns"
        )
        self._copy.set(level.matrix.values, level.free, blocks, 1 / self._scale)
        if self._ksp is None or (not self.is_direct and moved > STALE_FRACTION * count):
            self._aggregated_for = used
            self._create_solver()
        assert self._ksp is not None
        pc = self._ksp.getPC()
        if pc.getType() == "cholesky" and pc.getFactorSolverType() == "mumps":
            pc.setUp()
            if pc.getFailedReason() or pc.getFactorMatrix().getMumpsInfog(12):  # negative pivots
                return False
        self._shift = SHIFT * diagonal.ravel()
        self.is_singular = self.is_direct and self._amplifies_noise()
        return True

    def apply(self, _: PETSc.PC | None, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's name for x ≈ A⁻¹ b."""
        assert self._ksp is not None
        self._ksp.solve(b, x)
        if self.is_singular:
            held, rigid = self._work
            held.array[:] = self._shift * x.array_r
            self._ksp.solve(held, rigid)
            x.axpy(KEPT_OF_RIGID_MOTION - 1, rigid)
        np.multiply(values := x.array, self._unscaling, out=values)

    def destroy(self) -> None:
        for owned in (self._ksp, self._copy.matrix, self._noise, *self._work):
            if owned is not None:
                owned.destroy()

    def _amplifies_noise(self) -> bool:
        """Whether the shift alone holds a fair part of the response to a random load."""
        assert self._ksp is not None
        load, response = self._noise, self._work[1]
        self._ksp.solve(load, response)
        x = response.array_r
        held, work = reduce(self._comm, dot(x, self._shift * x), dot(x, load.array_r))
        return held > work / 2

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
        if not self.is_direct:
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
