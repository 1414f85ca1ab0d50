"""The operators of the discrete F on one level: g, the Hessian and its multigrid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

from mpi4py import MPI

import numpy as np

from app.discrete.problem import DiscreteProblem
from app.energy.groundwork import Groundwork
from app.energy.subproblem import Subproblems
from app.linear.matrix import BlockMatrix
from app.linear.parallel import reduce
from app.multigrid.adaptive import PATIENCE, AdaptiveMultigrid
from app.multigrid.additive import Additive
from app.multigrid.basis import Basis
from app.multigrid.cycle import Multigrid
from app.multigrid.islands import move_of_islands
from app.multigrid.prolongation import Prolongation
from app.newton.functional import InnerIterate, NotFinite
from app.tnnmg.iteration import tnnmg
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.smoother import SWEEPS


@dataclass
class Curvature:
    """What a finer level can learn from the last Hessian, without its matrices."""

    stiffness: float
    nodal_stiffness: np.ndarray  # positive
    preconditioner: Additive


@dataclass
class Metric:
    """The warm-up's stand-in for H⁻¹: a Jacobi step, plus a part from the next coarser level."""

    stiffness: float
    diagonal: np.ndarray  # positive
    prolongation: Prolongation
    below: Additive


class Operators:
    """The operators of one level, which all its points share. All methods are collective."""

    def __init__(self, problem: DiscreteProblem, groundwork: Groundwork, sweeps: int) -> None:
        self.problem, self.comm, self.sweeps = problem, problem.comm, sweeps
        self.groundwork, self.riesz = groundwork, groundwork.riesz
        self.g = Nonsmooth(problem.terms.sum, self.comm)
        self.subproblems = Subproblems(self.g, self.riesz.square)
        self._matrix = BlockMatrix(problem.space.pattern, problem.space.block_size)  # H + ωR
        self._hierarchy, self._basis = groundwork.hierarchy, cast(Basis | None, None)
        self.framed: Operators | None = None  # the same in the frames of contact, once needed
        self.cycle: AdaptiveMultigrid | None = None  # once a Newton step has been computed
        self._riesz_cycle: Multigrid | None = None
        self.patience: float = PATIENCE  # that the cycle starts with
        self.starts_guided = False
        self.proximal_iterations = 0  # spent on gradient mappings
        self._assembled_at: np.ndarray | None = None  # None if the matrix is out of date
        self._hessian_version, self._has_new_data = problem.hessian_version, True
        self.islands: np.ndarray | None = None  # their move, in the first H of the present data
        self._probed_islands: np.ndarray | None = None
        self._omega = self._tau = self._trace = 0.0

    def take(self, problem: DiscreteProblem) -> None:
        """Go on with a problem on the same nodes, or with the same one after it has read its data.
        Earlier points are no longer valid."""
        has_new_riesz = self.groundwork.take(problem)
        has_new_terms = problem.terms.sum is not self.g.terms
        is_same = problem is self.problem and problem.hessian_version == self._hessian_version
        if has_new_riesz or not is_same:
            self._assembled_at, self._tau, self._has_new_data = None, 0.0, True
        if self.framed is not None and (has_new_riesz or problem is not self.problem):
            self.framed.destroy()
            self.framed = None
        self.problem, self._hessian_version = problem, problem.hessian_version
        if has_new_riesz or has_new_terms:
            self.g, self.riesz = Nonsmooth(problem.terms.sum, self.comm), self.groundwork.riesz
            self.subproblems = Subproblems(self.g, self.riesz.square)

    def read_data(self) -> None:
        self.problem.read_data()
        self.take(self.problem)

    def stiffness(self, x: np.ndarray) -> tuple[float, float]:
        """The ratio of the traces of H and R, and the least positive ratio on their diagonals."""
        self._assemble(x, omega=None)
        return self._trace / self.riesz.trace, self._least_ratio

    def nodal_stiffness(self, x: np.ndarray) -> np.ndarray:
        self._assemble(x, omega=None)
        return self._ratios

    def jacobi_gains(self, residual: np.ndarray) -> np.ndarray:
        """Twice what each node would gain alone, by the diagonal of the last Hessian."""
        diagonal = self._matrix.diagonal()
        return np.einsum("ni,ni->n", residual, residual / np.where(diagonal > 0, diagonal, np.inf))

    def multigrid(self, x: np.ndarray, omega: float) -> AdaptiveMultigrid:
        """The solver whose matrix is H(x) + ωR, until the next call."""
        matrix = self.matrix(x, omega)
        if self.cycle is None:
            settings, habits = ("tnnmg_", self.sweeps, SWEEPS), (self.patience, self.starts_guided)
            self.cycle = AdaptiveMultigrid(matrix, self._hierarchy, settings, *habits, self._basis)
        return self.cycle

    def matrix(self, x: np.ndarray, omega: float) -> BlockMatrix:
        """H(x) + ωR, until the next call."""
        self._assemble(x, omega)
        return self._matrix

    @property
    def used_cycle(self) -> AdaptiveMultigrid | None:
        return (self.framed or self).cycle

    def subproblem(
        self, x: np.ndarray, gradient: np.ndarray, omega: float
    ) -> Iterator[InnerIterate]:
        cycle, subproblems = self.multigrid(x, omega), self.subproblems
        if omega == 0 and self.islands is not self._probed_islands:  # ω would hold them
            subproblems.opening = replace(subproblems.opening, islands=self.islands)
            self._probed_islands = self.islands
        return subproblems.iterates(cycle, x, gradient)

    def is_model_exact(self) -> bool:
        """Whether the last subproblem was that of F itself. H has few digits of a soft wall."""
        is_whole = self._omega == 0 and self.islands is None
        return is_whole and self.problem.is_quadratic and self.problem.is_polynomial()

    def curvature(self) -> Curvature | None:
        """None if no step has been taken, or H has no curvature."""
        if self.cycle is None or self._trace == 0:
            return None
        return Curvature(*self._positive_stiffness(), Additive(self.cycle.multigrid))

    def metric_from(self, below: Curvature, prolongation: Prolongation) -> Metric:
        nodal = prolongation(below.nodal_stiffness)  # which undershoots at a jump at degree 2
        diagonal = np.where(nodal > 0, nodal, below.stiffness) * self.riesz.diagonal
        return Metric(below.stiffness, diagonal, prolongation, below.preconditioner)

    def own_metric(self) -> Metric | None:
        """From the last Hessian on this level. None if that has no curvature or coarser level."""
        if self.cycle is None or self._trace == 0 or not self.cycle.multigrid.steps:
            return None
        (mean, nodal), multigrid = self._positive_stiffness(), self.cycle.multigrid
        below = multigrid.steps[0].prolongation, Additive(multigrid, 1)
        return Metric(mean, nodal * self.riesz.diagonal, *below)

    def proximal_step(self, y: np.ndarray, gradient: np.ndarray, tau: float) -> InnerIterate:
        """argmin gradient·δ + τ/2·‖δ‖² + g(y + δ). R is not diagonal, so this takes TNNMG."""
        if self._riesz_cycle is None:
            matrix = BlockMatrix(self._matrix.pattern, self._matrix.block_size)
            hierarchy = self.groundwork.hierarchy
            self._riesz_cycle = Multigrid(matrix, hierarchy, "prox_", self.sweeps, SWEEPS)
        multigrid = self._riesz_cycle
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

    def destroy(self) -> None:
        for owned in (self.framed, self.cycle, self._riesz_cycle):
            if owned is not None:
                owned.destroy()
        self.problem.space.forget_cell_entries()

    def _positive_stiffness(self) -> tuple[float, np.ndarray]:
        mean, nodal = self._trace / self.riesz.trace, self._matrix.diagonal() / self.riesz.diagonal
        return mean, np.where(nodal > 0, nodal, mean)

    def _assemble(self, x: np.ndarray, omega: float | None) -> None:
        is_constant = self.problem.is_quadratic and self._assembled_at is not None
        is_current = is_constant or self._assembled_at is x
        # Subtracting a large ω again would leave its rounding errors in H.
        if not is_current or (omega is not None and omega < self._omega):
            is_first, self._assembled_at = not self._matrix.version, None
            self.problem.hessian(x, self._matrix)
            self._inspect()
            if self._has_new_data:
                self.islands = move_of_islands(self._matrix, self.g.terms.fixed)
                self._has_new_data = False
                if self.problem.is_quadratic and (cycle := self.used_cycle):
                    cycle.lose_patience()
            self._assembled_at, self._omega = x, 0.0
            if self.problem.is_quadratic and is_first:  # it is seldom assembled again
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
        self._ratios = ratios = diagonal / self.riesz.diagonal
        least = ratios.min(initial=np.inf, where=ratios > 0)
        (self._least_ratio,) = reduce(self.comm, least, op=MPI.MIN)
