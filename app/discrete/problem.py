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
from forms import Problem
from forms.calculus import differentiate, with_fixed_rule
from forms.loads import split_off_loads


class DiscreteProblem:
    """Creating it checks the data and compiles the forms. All methods are collective."""

    def __init__(self, problem: Problem, space: NodalSpace) -> None:
        self.problem, self.space = problem, space
        self.terms = NodalTerms(problem, space)
        self._fixed = np.flatnonzero(self.terms.sum.fixed)
        guess = space.read(problem.u)
        require(space, np.isfinite(guess), "the initial guess is not finite")
        self.initial_guess = self.terms.project(guess)

        forms = differentiate(problem, self.terms.smooth_forms)
        self._value, self._hessian = Assembler(forms.value, space), Assembler(forms.hessian, space)
        self._gradient, self._loads = (
            Assembler(part if part.empty() else ufl.derivative(part, problem.u), space)
            for part in split_off_loads(forms.value, problem.u)
        )
        self.is_quadratic = not self._hessian.depends_on(problem.u)
        custom = problem.inner_product
        self.has_h1_product = custom is None
        self._product = Assembler(
            h1_product(space) if custom is None else with_fixed_rule(custom), space
        )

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
        self.space.write(x, self.problem.u)
        self._hessian.matrix(into)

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

    @cached_property
    def _load_vector(self) -> np.ndarray | None:
        return None if self._loads.is_empty else self._loads.vector()
