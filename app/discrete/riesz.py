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
        self._solvers: dict[int, _Solver] = {}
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
        size = reduce(
            self._comm,
            np.nan_to_num(abs(functional).max(initial=0), nan=np.inf, posinf=np.inf),
            op=MPI.MAX,
        )[0]
        if size in (0, np.inf):
            return size
        square = 0.0
        for part, twin in zip(self._slices, self._twins, strict=True):
            if twin not in self._solvers:
                free = self._free[part]
                self._solvers[twin] = _Solver(self.blocks, self._hierarchy, free, self.trusts_cycle)
            square += self._solvers[twin].square(functional[part] / size)
        return size * float(np.sqrt(abs(reduce(self._comm, square)[0])))

    def has_proved_cycle(self) -> bool:
        """Whether the cycle sufficed over so many levels that it will on a finer mesh too."""
        suffices = [solver.cycle_suffices for solver in self._solvers.values()]
        return len(self._hierarchy.steps) >= 3 and bool(suffices) and all(suffices)

    def destroy(self) -> None:
        for owned in (*self._solvers.values(), self._half):
            owned.destroy()

    @cached_property
    def _twins(self) -> list[int]:
        """For each slice, the first one that is fixed at the same nodes: they share a solver."""
        masks = [self._free[part] for part in self._slices]
        differs = reduce(self._comm, *((a != b).any() for a in masks for b in masks))
        return np.reshape(differs, (len(masks), -1)).argmin(axis=1).tolist()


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
        """This rank's share of the squared dual norm."""
        if not self._is_definite:
            raise InputError("inner_product is not positive definite")
        if self.cycle_suffices:
            return self._multigrid.energy(functional)
        solution = np.zeros_like(functional)
        apply_to_arrays(self._comm, self._ksp.solve, functional, solution)
        if self._ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT:
            raise InputError("inner_product is not positive definite")
        share = dot(functional, solution)
        if self.cycle_suffices is None and (square := reduce(self._comm, share)[0]) > 0:
            estimate = self._multigrid.energy(functional)
            self.cycle_suffices = abs(reduce(self._comm, estimate)[0] / square - 1) < 0.06
            return estimate if self.cycle_suffices else share
        return share

    def destroy(self) -> None:
        self._ksp.destroy()
        self._multigrid.destroy()
