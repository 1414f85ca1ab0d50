"""The inner product of X as a PETSc matrix, and the norm of the dual space."""

from functools import cached_property
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from app.discrete.space import NodalSpace
from app.linear.energy import energy
from app.linear.export import upper_half
from app.linear.matrix import BlockMatrix
from app.linear.multigrid import Hierarchy, Multigrid
from app.linear.parallel import apply_to_arrays, dot, reduce
from meshes.errors import InputError


def h1_product(space: NodalSpace) -> ufl.Form:
    """∫ ∇u·∇v + uv/L² for one component. L, the mesh's extent, makes it independent of units."""
    x, mesh = space.mesh.geometry.x, space.mesh
    corners = reduce(space.comm, *x.max(0, initial=-np.inf), *-x.min(0, initial=np.inf), op=MPI.MAX)
    extent = fem.Constant(mesh, np.reshape(corners, (2, 3)).sum(axis=0).max())
    V = ufl.FunctionSpace(mesh.ufl_domain(), basix.ufl.element("Lagrange", mesh.basix_cell(), 1))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v / extent**2) * ufl.dx(degree=2)


class Riesz:
    """R: X → X*. With scalar entries it acts on each component. All methods are collective."""

    def __init__(self, blocks: BlockMatrix, hierarchy: Hierarchy, fixed: np.ndarray) -> None:
        self.blocks, self._hierarchy, self._free = blocks, hierarchy, ~fixed
        self._comm = blocks.pattern.comm
        bs = blocks.block_size
        self._slices = [np.s_[:, i : i + bs] for i in range(0, fixed.shape[1], bs)]
        self.trusts_cycle = False  # to give dual norms by itself, without a check against CG
        self.diagonal = diagonal = blocks.diagonal()
        self.trace, flaws = reduce(
            self._comm, (diagonal * self._free).sum(), (~(diagonal > 0)).sum()
        )
        if flaws:
            raise InputError("inner_product is not positive definite: a diagonal entry is not > 0")
        self._half = upper_half(blocks)

    def square(self, v: np.ndarray) -> float:
        """This rank's share of ‖v‖²."""
        total = 0.0
        for part in self._slices:
            piece = np.ascontiguousarray(v[part])
            image = np.empty_like(piece)
            apply_to_arrays(self._comm, self._half.mult, piece, image)
            total += 2 * dot(piece, image) - dot(
                piece, np.multiply(self.diagonal, piece, out=image)
            )
        return total

    def norm(self, v: np.ndarray) -> float:
        return float(np.sqrt(max(reduce(self._comm, self.square(v))[0], 0)))

    def dual_norm(self, functional: np.ndarray) -> float:
        """The norm of a functional on the functions that vanish where u is fixed."""
        functional = functional * self._free
        largest = max(functional.max(initial=0), -functional.min(initial=0))
        size = reduce(self._comm, np.inf if np.isnan(largest) else largest, op=MPI.MAX)[0]
        if size in (0, np.inf):
            return size
        functional /= size
        square = 0.0
        for columns, solver in self._solvers:
            is_whole = len(columns) == functional.shape[1]
            square += solver.square(functional if is_whole else functional.take(columns, axis=1))
        return size * float(np.sqrt(abs(reduce(self._comm, square)[0])))

    def has_proved_cycle(self) -> bool:
        """Whether the cycle sufficed over so many levels that it will on a finer mesh too."""
        solvers = [solver for _, solver in vars(self).get("_solvers", [])]
        suffices = bool(solvers) and all(solver.cycle_suffices for solver in solvers)
        return suffices and len(self._hierarchy.steps) >= 3

    def destroy(self) -> None:
        for _, solver in vars(self).pop("_solvers", []):
            solver.destroy()
        self._half.destroy()

    @cached_property
    def _solvers(self) -> list[tuple[np.ndarray, "_Solver"]]:
        """Components that are fixed at the same nodes share a solver."""
        masks = [self._free[part] for part in self._slices]
        differs = reduce(self._comm, *((a != b).any() for a in masks for b in masks))
        twins = np.reshape(differs, (len(masks), -1)).argmin(axis=1)
        return [
            (
                np.flatnonzero(np.repeat(twins == twin, self.blocks.block_size)),
                _Solver(self.blocks, self._hierarchy, masks[twin], self.trusts_cycle),
            )
            for twin in np.unique(twins)
        ]


class _Solver:
    """Dual norms by conjugate gradients. If the first shows that the preconditioner, a multigrid
    cycle, is nearly exact, half a cycle gives that one and all later ones."""

    def __init__(
        self, blocks: BlockMatrix, hierarchy: Hierarchy, free: np.ndarray, trusts_cycle: bool
    ) -> None:
        self._comm, self._shape = blocks.pattern.comm, free.shape
        self.cycle_suffices = trusts_cycle or None  # None until we know
        self._multigrid = Multigrid(blocks, hierarchy, "riesz_cycle_", sweeps=2)
        self._is_definite = self._multigrid.truncate(free)
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix("riesz_")
        self._ksp.setOperators(self._multigrid.operators[0])
        self._ksp.setType("cg")
        self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self._ksp.setTolerances(rtol=0.3, atol=0, max_it=200)  # the norm's error is below rtol²/2
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(SimpleNamespace(apply=self.apply))
        self._ksp.setFromOptions()

    def apply(self, _: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """PETSc's name for the action of a preconditioner."""
        z.array_w[:] = self._multigrid.cycle(r.array_r.reshape(self._shape)).ravel()

    def square(self, functional: np.ndarray) -> float:
        """This rank's share of the squared dual norms of vectors that lie side by side."""
        if not self._is_definite:
            raise InputError("inner_product is not positive definite")
        if self.cycle_suffices:
            return energy(self._multigrid, functional)
        share = sum(map(self._by_cg, np.hsplit(functional, functional.shape[1] // self._shape[1])))
        if self.cycle_suffices is None and (square := reduce(self._comm, share)[0]) > 0:
            estimate = energy(self._multigrid, functional)
            self.cycle_suffices = abs(reduce(self._comm, estimate)[0] / square - 1) < 0.06
            return estimate if self.cycle_suffices else share
        return share

    def destroy(self) -> None:
        self._ksp.destroy()
        self._multigrid.destroy()

    def _by_cg(self, functional: np.ndarray) -> float:
        functional, solution = np.ascontiguousarray(functional), np.zeros(self._shape)
        apply_to_arrays(self._comm, self._ksp.solve, functional, solution)
        if self._ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
            raise InputError("inner_product is not positive definite")
        return dot(functional, solution)
