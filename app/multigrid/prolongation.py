"""Interpolation from one level to the next finer one."""

from functools import partial
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from app.linear.matrix import block_kernels
from app.linear.numbering import Numbering
from app.linear.pattern import Pattern


class Nodes(Protocol):
    """The nodes of a level that this rank owns."""

    owned: int

    @property
    def points(self) -> np.ndarray: ...

    @property
    def pattern(self) -> Pattern: ...


class Prolongation:
    """Each owned fine node is the mean of its `parents`: coarse `nodes`, padded with -1.

    It acts on arrays (owned nodes, components). All methods are collective.
    """

    def __init__(self, nodes: Numbering, parents: np.ndarray, coarse: Nodes) -> None:
        self.nodes, self.parents, self.coarse = nodes, parents, coarse
        self._halo = nodes.create_halo()
        self._rows = *parents.shape, parents

    def __call__(
        self, coarse: np.ndarray, plus: np.ndarray | None = None, out: np.ndarray | None = None
    ) -> np.ndarray:
        bs, ghosted = coarse.shape[1], self._halo.extended(coarse)
        out = np.empty((len(self.parents), bs)) if out is None else out
        block_kernels(__file__, bs).interpolate(*self._rows, ghosted, plus, out)
        return out

    def restrict(self, fine: np.ndarray) -> np.ndarray:
        """Apply the transpose."""
        coarse = np.zeros((self.nodes.size, fine.shape[1]))
        block_kernels(__file__, fine.shape[1]).distribute(*self._rows, fine, coarse)
        self._halo.accumulate(coarse)
        return coarse[: self.coarse.owned]

    def as_petsc(self, block_size: int) -> PETSc.Mat:
        """A stored PETSc matrix would repeat each entry for every component."""
        sizes = [(nodes * block_size, None) for nodes in (len(self.parents), self.coarse.owned)]
        return PETSc.Mat().createPython(sizes, _Operator(self, block_size), self.nodes.comm).setUp()

    def destroy(self) -> None:
        self._halo.destroy()


class _Operator:
    """What PETSc's multigrid asks of an interpolation, by its names."""

    def __init__(self, prolongation: Prolongation, block_size: int) -> None:
        self._prolongation, self._shape = prolongation, (-1, block_size)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._prolongation(x.array_r.reshape(self._shape), out=y.array_w)

    def multAdd(self, _: PETSc.Mat, x: PETSc.Vec, plus: PETSc.Vec, y: PETSc.Vec) -> None:
        self._prolongation(x.array_r.reshape(self._shape), plus.array_r, y.array)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._prolongation.restrict(x.array_r.reshape(self._shape)).ravel()


def children_of(parents: np.ndarray, coarse_size: int) -> tuple[np.ndarray, np.ndarray]:
    """The fine nodes under each coarse one, as compressed rows."""
    find = partial(block_kernels(__file__, 1).find_children, *parents.shape, parents)
    indptr = np.zeros(coarse_size + 1, np.int32)
    find(indptr, None)
    children = np.empty(np.cumsum(indptr, out=indptr)[-1], np.int32)
    find(indptr, children)
    return indptr, children
