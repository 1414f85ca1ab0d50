"""The operators of the discrete F on one level: Hessian, Riesz operator and multigrid."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from app.discrete.problem import DiscreteProblem
from app.discrete.riesz import Riesz
from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.multigrid.additive import Additive
from app.multigrid.cycle import Multigrid
from app.multigrid.hierarchy import Hierarchy
from app.multigrid.prolongation import Prolongation
from app.multigrid.adaptive import AdaptiveMultigrid
from app.multigrid.coarse import is_left_to_petsc
from app.multigrid.weights import K, Rule
from app.tnnmg.start import coarse_start
from app.newton.functional import InnerIterate, NotConvex, NotFinite
from app.tnnmg.iteration import tnnmg
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.smoother import SWEEPS


@dataclass
class Curvature:
    """What a finer level can learn from the last Hessian, without its matrices."""

    stiffness: float
    nodal_stiffness: np.ndarray  # positive
    preconditioner: Additive


class Functional:
    """The operators of one level, which all its points share. All methods are collective."""

    def __init__(self, problem: DiscreteProblem, below: list[Prolongation], sweeps: int) -> None:
        self.problem, self.comm, self._sweeps = problem, problem.comm, sweeps
        space = problem.space
        self.g = Nonsmooth(problem.terms.sum, self.comm)
        self._hierarchy = Hierarchy.of_meshes(space, below)
        if not is_left_to_petsc("tnnmg_"):
            dim = space.mesh.geometry.dim
            may_be_solid = 1 < space.block_size == space.mesh.topology.dim == dim
            self._hierarchy.extend(Rule.exact(dim) if may_be_solid else Rule.nearly_exact(dim))
        self.is_cold = self.is_suspect = False
        self.riesz = Riesz(problem.inner_product(), self._hierarchy, problem.terms.sum.fixed)
        self._matrix = BlockMatrix(space.pattern, space.block_size)  # H + ωR
        self.proximal_iterations = 0  # spent on gradient mappings
        self._assembled_at: np.ndarray | None = None
        self._omega = self._tau = self._trace = 0.0

    def stiffness(self, x: np.ndarray) -> tuple[float, float]:
        """The ratio of the traces of H and R, and the least positive ratio on their diagonals."""
        ratios = self.nodal_stiffness(x)
        least = ratios.min(initial=np.inf, where=ratios > 0)
        return self._trace / self.riesz.trace, reduce(self.comm, least, op=MPI.MIN)[0]

    def nodal_stiffness(self, x: np.ndarray) -> np.ndarray:
        self._assemble(x, omega=None)
        return self._ratios

    def multigrid(self, x: np.ndarray, omega: float) -> Multigrid:
        """The solver whose matrix is H(x) + ωR, until the next call."""
        self._assemble(x, omega)
        return self._newton_multigrid

    def subproblem(self, x, gradient, omega):
        solver = self.multigrid(x, omega)
        start = None
        if (self.is_cold or self.is_suspect) and solver.truncate(~self.g.terms.fixed):
            solver.review(gradient)
            if self.is_cold and not K("NOFMG", 0):
                matrices = [level.matrix for level in solver.multigrid.levels]
                try:
                    start = coarse_start(solver.spaces, matrices, self.g.terms, x, gradient)
                except NotConvex:
                    pass
        self.is_cold = self.is_suspect = False
        last = np.inf
        for iterate in tnnmg(solver, self.g, self.riesz.square, x, gradient, start):
            solver.observe(iterate.correction_norm / (last or np.inf))
            last = iterate.correction_norm
            if K("V", 0): print(f"  {len(x)} {iterate.model:.10g} {last:.2e}", (~solver.multigrid.levels[0].free).sum())
            yield iterate

    def curvature(self) -> Curvature | None:
        """None if no step has been taken, or H has no curvature."""
        if "_newton_multigrid" not in vars(self) or self._trace == 0:
            return None
        mean, nodal = self._trace / self.riesz.trace, self._matrix.diagonal() / self.riesz.diagonal
        return Curvature(mean, np.where(nodal > 0, nodal, mean), Additive(self._newton_multigrid.multigrid))

    def proximal_step(self, y: np.ndarray, gradient: np.ndarray, tau: float) -> InnerIterate:
        """argmin gradient·δ + τ/2·‖δ‖² + g(y + δ). R is not diagonal, so this takes TNNMG."""
        multigrid = self._riesz_multigrid
        if tau != self._tau:
            multigrid.matrix.values.fill(0)
            multigrid.matrix.add(tau, self.riesz.blocks)
            self._tau = tau
        noise = 1e-13 * self.riesz.norm(y)
        for count, iterate in enumerate(tnnmg(multigrid, self.g, self.riesz.square, y, gradient)):
            self.proximal_iterations += 1
            if iterate.correction_norm <= max(1e-8 * iterate.step_norm, noise) or count == 200:
                break
        return iterate

    def build_on(self, below: "Functional", prolongation: Prolongation) -> None:
        """Share what we can with the next coarser level, which must outlive this one."""
        # A user's product may have coefficients that the coarser mesh does not resolve.
        if self.problem.has_h1_product and below.problem.has_h1_product:
            self.riesz.build_on(below.riesz, prolongation)

    def retire(self) -> None:
        """Free all that a finer level has no use for."""
        for name in ("_newton_multigrid", "_riesz_multigrid"):
            if name in vars(self):
                vars(self).pop(name).destroy()
        for name in ("_matrix", "_ratios", "_assembled_at"):
            vars(self).pop(name, None)
        self.problem.space.forget_cell_entries()

    def destroy(self) -> None:
        self.retire()
        for name in ("riesz", "_hierarchy"):
            vars(self).pop(name).destroy()

    def _assemble(self, x: np.ndarray, omega: float | None) -> None:
        is_current = self._assembled_at is x or (self.problem.is_quadratic and self._matrix.version)
        # Subtracting a large ω again would leave its rounding errors in H.
        if not is_current or (omega is not None and omega < self._omega):
            self.problem.hessian(x, self._matrix)
            self._assembled_at, self._omega = x, 0.0
            self._inspect()
            if self.problem.is_quadratic:  # it is seldom assembled again
                self.problem.space.forget_cell_entries()
        if omega is not None and omega != self._omega:
            self._matrix.add(omega - self._omega, self.riesz.blocks)
            self._omega = omega

    def _inspect(self) -> None:
        """The diagonal of H gives its size, and shows a NaN in any cell."""
        diagonal = abs(self._matrix.diagonal())
        is_flawed = not np.isfinite(diagonal).all()
        diagonal[self.g.terms.fixed] = 0
        self._trace, flaws = reduce(self.comm, diagonal.sum(), is_flawed)
        if flaws:
            raise NotFinite("The second derivative of f")
        self._ratios = diagonal / self.riesz.diagonal

    @cached_property
    def _newton_multigrid(self) -> AdaptiveMultigrid:
        return AdaptiveMultigrid(self._matrix, self._hierarchy, "tnnmg_", self._sweeps, SWEEPS)

    @cached_property
    def _riesz_multigrid(self) -> Multigrid:
        matrix = BlockMatrix(self._matrix.pattern, self._matrix.block_size)
        return Multigrid(matrix, self._hierarchy, "prox_", self._sweeps, SWEEPS)
