"""The inner product of X, and the norm of the dual space."""

from functools import cached_property
from math import isnan, sqrt

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from app.assembly.space import NodalSpace
from app.discrete.dual import DualSolver
from app.linear.matrix import BlockMatrix, block_kernels
from app.linear.parallel import bounding_box, reduce
from app.multigrid.descent import Descent
from app.multigrid.hierarchy import Hierarchy
from app.multigrid.prolongation import Prolongation
from app.multigrid.truncated import TruncatedMatrix
from meshes.runtime.errors import InputError

PROVEN_LEVELS = 3  # above the coarsest; a descent that is right over so many stays so


def h1_product(space: NodalSpace) -> ufl.Form:
    """∫ ∇u·∇v + uv/L² for one component. L, the mesh's extent, makes it independent of units."""
    mesh = space.mesh
    extent = fem.Constant(mesh, np.ptp(bounding_box(space.comm, mesh.geometry.x), axis=0).max())
    element = basix.ufl.element("Lagrange", mesh.basix_cell(), space.degree)
    V = ufl.FunctionSpace(mesh.ufl_domain(), element)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v / extent**2) * ufl.dx(
        degree=2 * space.degree
    )


class Riesz:
    """R: X → X*. With scalar entries it acts on each component. All methods are collective."""

    def __init__(self, blocks: BlockMatrix, hierarchy: Hierarchy, fixed: np.ndarray) -> None:
        self.blocks, self._hierarchy, self._free = blocks, hierarchy, ~fixed
        self._comm = blocks.pattern.comm
        bs = blocks.block_size
        self._slices = [np.s_[:, i : i + bs] for i in range(0, fixed.shape[1], bs)]
        self._solvers: dict[int, DualSolver | Descent] = {}
        self.diagonal = diagonal = blocks.diagonal()
        of_free, of_all, flaws = reduce(
            self._comm, (diagonal * self._free).sum(), diagonal.sum(), (~(diagonal > 0)).sum()
        )
        self.trace = of_free or of_all  # it serves as a unit, even if nothing is free
        if flaws:
            raise InputError("inner_product is not positive definite: a diagonal entry is not > 0")
        self._kernels = block_kernels(__file__, bs, COLUMNS=fixed.shape[1])

    def __matmul__(self, v: np.ndarray) -> np.ndarray:
        return np.hstack([self.blocks @ v[part].copy() for part in self._slices])

    def square(self, v: np.ndarray) -> float:
        """This rank's share of ‖v‖²."""
        return sum(self.squares(v))

    def squares(self, v: np.ndarray) -> list[float]:
        """The same, component by component."""
        ghosts, squares = self.blocks.pattern.halo.ghosts(v), np.empty(v.shape[1])
        self._kernels.squares(*self.blocks.arrays, v, ghosts, squares)
        return squares.tolist()

    def norm(self, v: np.ndarray) -> float:
        return sqrt(max(reduce(self._comm, self.square(v))[0], 0))

    def dual_norm(self, functional: np.ndarray) -> float:
        """The norm of a functional on the functions that vanish where u is fixed."""
        functional = functional * self._free
        largest = abs(functional).max(initial=0)
        size = reduce(self._comm, np.inf if isnan(largest) else largest, op=MPI.MAX)[0]
        if size in (0, np.inf):
            return size
        functional /= size
        square = 0.0
        for first, columns in self._groups.items():
            is_whole = len(columns) == functional.shape[1]
            part = functional if is_whole else functional.take(columns, axis=1)
            square += self._solver(first).energy(part)
        return size * sqrt(abs(reduce(self._comm, square)[0]))

    def build_on(self, below: "Riesz", prolongation: Prolongation) -> None:
        """Let the same product on the mesh below, which must outlive this, be the coarse level.

        That saves Galerkin products and the comparison with CG. It needs the same fixed region,
        and a descent that has passed the comparison over several levels.
        """
        touches_fixed = prolongation.restrict((~self._free).astype(float)) != 0
        if reduce(self._comm, (touches_fixed == below._free).any())[0]:
            return
        for first in self._groups:
            descent = below._descent_for(first)
            if descent is not None and len(descent.levels) >= PROVEN_LEVELS:
                level = TruncatedMatrix(self.blocks)
                level.freeze(self._free[:, first : first + self.blocks.block_size])
                level.prepare_smoother(np.ones(len(self._free), bool))
                self._solvers[first] = descent.under(level, prolongation)

    def destroy(self) -> None:
        for solver in self._solvers.values():
            if isinstance(solver, DualSolver):
                solver.destroy()

    def _solver(self, first: int) -> DualSolver | Descent:
        if first not in self._solvers:
            free = self._free[:, first : first + self.blocks.block_size]
            self._solvers[first] = DualSolver(self.blocks, self._hierarchy, free)
        return self._solvers[first]

    def _descent_for(self, component: int) -> Descent | None:
        first = next(first for first, columns in self._groups.items() if component in columns)
        solver = self._solver(first)
        return solver.descent if isinstance(solver, DualSolver) else solver

    @cached_property
    def _groups(self) -> dict[int, np.ndarray]:
        """Components that are fixed at the same nodes share a solver. They go by their first."""
        masks = [self._free[part] for part in self._slices]
        differs = reduce(self._comm, *((a != b).any() for a in masks for b in masks))
        twins = np.reshape(differs, (len(masks), -1)).argmin(axis=1)
        firsts = np.repeat(twins, self.blocks.block_size) * self.blocks.block_size
        return {int(first): np.flatnonzero(firsts == first) for first in np.unique(firsts)}
