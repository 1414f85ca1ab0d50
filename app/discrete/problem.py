"""A `Problem` on its nodes: f, its derivatives, g and the inner product, as arrays."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl

from app.assembly.assembler import Assembler
from app.assembly.space import NodalSpace
from app.discrete.nodal import NodalTerms
from app.discrete.riesz import h1_product
from app.discrete.site import require
from app.linear.matrix import BlockMatrix
from app.linear.numbering import distinct
from forms import Problem
from forms.calculus import differentiate, with_fixed_rule
from forms.loads import split_off_loads
from meshes.runtime.jit import explained


class DiscreteProblem:
    """Creating it checks the data and compiles the forms. All methods are collective."""

    def __init__(self, problem: Problem, space: NodalSpace) -> None:
        self.problem, self.space = problem, space
        self.terms = NodalTerms(problem, space)
        self._take_terms()
        self._compile()
        custom = problem.inner_product
        self.has_h1_product = custom is None
        self._product = Assembler(
            h1_product(space) if custom is None else with_fixed_rule(custom), space
        )

    def read_data(self) -> None:
        """Before another solve: take u, the weights, the bounds, the Dirichlet values and the data
        of f as they are now. `terms.sum` is replaced, and a matrix must be assembled again."""
        had_smooth_terms = bool(self.terms.smooth_forms)
        self.terms.read()
        self._take_terms()
        if had_smooth_terms or self.terms.smooth_forms:  # they hold new Functions
            self._compile()
        vars(self).pop("_load_vector", None)

    @property
    def comm(self) -> MPI.Comm:
        return self.space.comm

    @property
    def values_of_u(self) -> np.ndarray:
        """An x that is built here needs no copying, but the next x replaces it."""
        return self.problem.u.x.array.reshape(-1, self.space.block_size)[: self.space.owned]

    def value(self, x: np.ndarray) -> float:
        self.space.write(x, self.problem.u)
        return self._value.scalar()

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """f′(x), set to zero where u is fixed."""
        self.space.write(x, self.problem.u)
        gradient = self._gradient.vector(plus=self._load_vector)
        gradient.put(self._fixed, 0)
        return gradient

    def hessian(self, x: np.ndarray, into: BlockMatrix) -> None:
        """H(x), with zero for what is not finite in the rows and columns where u is fixed."""
        self.space.write(x, self.problem.u)
        self._hessian.matrix(into, self._clean_fixed_entries)

    def inner_product(self) -> BlockMatrix:
        blocks = BlockMatrix(
            self.space.pattern, 1 if self.has_h1_product else self.space.block_size
        )
        self._product.matrix(blocks)
        return blocks

    def gradient_of_smooth_terms(self, x: np.ndarray) -> np.ndarray:
        """The part of `gradient` that belongs to g."""
        u = self.space.write(x, self.problem.u)
        parts = (Assembler(ufl.derivative(form, u), self.space) for form in self.terms.smooth_forms)
        return sum((part.vector() for part in parts), np.zeros_like(x))

    def _take_terms(self) -> None:
        fixed, guess = self.terms.sum.fixed, self.space.read(self.problem.u)
        require(self.space, np.isfinite(guess) | fixed, "the initial guess is not finite")
        self.initial_guess = self.terms.project(guess)
        self._fixed = np.flatnonzero(fixed)
        self._is_fixed = self.space.halo.extended(fixed)  # with the ghosts
        self._fixed_nodes = distinct(np.flatnonzero(self._is_fixed) // self.space.block_size)

    def _compile(self) -> None:
        u, space = self.problem.u, self.space
        with explained(self.problem.f):
            forms = differentiate(self.problem, self.terms.smooth_forms)
            parts = split_off_loads(forms.value, u)
        self._value, self._hessian = Assembler(forms.value, space), Assembler(forms.hessian, space)
        self._gradient, self._loads = (
            Assembler(part if part.empty() else ufl.derivative(part, u), space) for part in parts
        )
        self.is_quadratic = not self._hessian.depends_on(u)

    def _clean_fixed_entries(self, matrix: BlockMatrix) -> None:
        """A flaw in a cell shows on the diagonal of this rank's share, so we look only there."""
        pattern, values = matrix.pattern, matrix.values
        if np.isfinite(values[pattern.indptr[self._fixed_nodes]]).all():
            return
        block, i, j = np.unravel_index(np.flatnonzero(~np.isfinite(values)), values.shape)
        row, column = np.searchsorted(pattern.indptr, block, "right") - 1, pattern.indices[block]
        is_idle = self._is_fixed[row, i] | self._is_fixed[column, j]
        values[block[is_idle], i[is_idle], j[is_idle]] = 0

    @cached_property
    def _load_vector(self) -> np.ndarray | None:
        return None if self._loads.is_empty else self._loads.vector()
