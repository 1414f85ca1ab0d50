"""A `Problem` on its nodes: f, its derivatives, g and the inner product, as arrays."""

from functools import cache
from itertools import combinations, compress
from operator import is_not
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from app.assembly.assembler import Assembler
from app.assembly.space import NodalSpace
from app.contact.contacts import Contacts
from app.discrete.loads import Loads
from app.discrete.nodal import NodalTerms
from app.discrete.riesz import h1_product
from app.discrete.site import require
from app.discrete.stack import Stack
from app.linear.matrix import BlockMatrix
from app.linear.numbering import distinct
from app.linear.parallel import reduce
from forms import Contact, Problem
from forms.calculus import Derivatives, differentiate, with_fixed_rule
from forms.exactness import is_quadratic_in
from forms.loads import split_off_loads
from forms.unknowns import functions_of, unknowns_of
from meshes.data import terminals
from meshes.runtime.jit import explained
from meshes.values import entries
from meshes.watch import Watch


class DiscreteProblem:
    """Creating it checks the data and compiles the forms. All methods are collective."""

    def __init__(self, problem: Problem, space: NodalSpace) -> None:
        self.problem, self.space = problem, space
        self.unknowns = unknowns_of(problem.u)
        self.stack = Stack([unknown for unknown in self.unknowns if unknown.is_nodal], space)
        self.u = self.stack.function
        self.terms = NodalTerms.of(problem, self.stack, self.unknowns)
        has_contact = any(isinstance(term, Contact) for term in problem.g)
        self.contacts = Contacts(self.terms, self.stack, problem.steps) if has_contact else None
        self._parts = _parts_of(problem)
        self._find_fixed()
        is_held = reduce(space.comm, *(column.any() for column in self.terms.sum.fixed.T))
        self._loose_components = [i for i, held in enumerate(is_held) if not held]
        custom = problem.inner_product
        self.has_h1_product = custom is None
        product = h1_product(space) if custom is None else with_fixed_rule(custom, space.degree)
        self._product, self._product_watch = Assembler(product, space), Watch([product], [self.u])
        self.hessian_version = self.product_version = 0  # they count the changes of their data
        self._varying: list[Any] = []  # the Functions and Constants that change during a solve
        self.frozen_diagonal: np.ndarray | None = None  # of H, if pointwise unknowns were fixed
        self._set_up()

    def _find_fixed(self) -> None:
        self._is_fixed = self.space.halo.extended(self.terms.sum.fixed)  # with the ghosts
        self._fixed = np.flatnonzero(self.terms.sum.fixed)
        self._fixed_nodes = distinct(np.flatnonzero(self._is_fixed) // self.space.block_size)

    def _set_up(self) -> None:
        self.read_guess()
        self._compile()
        self._choose_units()

    def _forms(self) -> Derivatives:
        self.f = self.stack.lowered(self.problem.f)
        smooth = map(self.stack.lowered, self.terms.smooth_forms)
        return differentiate(self.f, self.u, self.problem.hessian, smooth)

    def _compile(self) -> None:
        u, space = self.u, self.space
        with explained(self.problem.f):
            forms = self._forms()
            rest, loads = split_off_loads(forms.value, u, self._varying)
        self._rest, self._loads = Assembler(rest, space, u), Loads(loads, space, u)
        self._hessian = Assembler(forms.hessian, space)
        self.is_quadratic = not self._varying and not self._hessian.depends_on(u)
        # A kink in f, or the user's own Hessian, can be constant without f being quadratic.
        is_own = self.problem.hessian is None
        self.is_polynomial = cache(lambda: is_own and is_quadratic_in(forms.value, u))
        f, functions = self.problem.f, functions_of(self.problem.u)
        self.may_have_valleys = cache(lambda: not all(is_quadratic_in(f, w) for w in functions))
        self._compiled_terms, smooth = self._smooth_terms(), self.terms.smooth_forms
        self._smooth_gradients = cache(
            lambda: [Assembler(ufl.derivative(self.stack.lowered(f), u), space) for f in smooth]
        )
        self._watch = Watch([forms.value, forms.hessian], [u, *self._varying])
        self._data_of_loads = _data_in(loads)
        self._data_of_hessian = cache(lambda: _data_in(expand_derivatives(forms.hessian)))

    def _choose_units(self) -> None:
        """So that all unknowns are about as stiff as the first, and one norm and one ω suit all."""
        if len(self.stack.unknowns) == 1:
            return
        diagonal = self._diagonal()
        parts = [diagonal[:, columns] for columns in self.stack.columns.values()]
        traces = reduce(self.comm, *(part.sum() / part.shape[1] for part in parts))
        for columns, trace in zip(self.stack.columns.values(), traces, strict=True):
            if trace > 0 and traces[0] > 0:
                self.stack.units[columns] *= 2.0 ** round(np.log2(traces[0] / trace) / 2)
        self.read_data()
        self.read_guess()

    def _diagonal(self) -> np.ndarray:
        """The sizes of H's, at the initial guess. They are zero where they are not finite."""
        matrix = BlockMatrix(self.space.pattern, self.space.block_size)
        self.space.write(self.initial_guess, self.u)
        self._hessian.matrix(matrix)
        return np.nan_to_num(abs(matrix.diagonal()), posinf=0)

    def read_guess(self) -> None:
        guess, fixed = self.stack.read(), self.terms.sum.fixed
        require(self.space, np.isfinite(guess) | fixed, "the initial guess is not finite")
        self.initial_guess = self.terms.project(guess.copy())
        self.guess_before_supports = np.where(fixed & np.isfinite(guess), guess, self.initial_guess)

    def has_new_guess(self) -> bool:
        guess = self.terms.project(self.stack.read())
        return bool(reduce(self.comm, (guess != self.initial_guess).any())[0])

    def is_outdated(self) -> bool:
        """Whether the user has replaced a part of the problem, and not only its data."""
        parts = _parts_of(self.problem)
        return len(parts) != len(self._parts) or any(map(is_not, parts, self._parts))

    def read_data(self) -> bool:
        """Take the data of f and g as they are now. Returns whether any may have changed."""
        before, have_terms_changed = self._compiled_terms, self._read_terms()
        forms = self._smooth_terms()
        if len(forms) != len(before) or not all(map(ufl.Form.equals, forms, before)):
            self._compile()
            self.hessian_version += 1
        of_product, *flags = reduce(
            self.comm, any(self._product_watch.changes()), *self._watch.changes()
        )
        changed = list(compress(self._watch.data, flags))
        self.product_version += bool(of_product)
        if changed:
            self._follow(changed)
        return have_terms_changed or bool(changed)

    def _read_terms(self) -> bool:
        return self.terms.read() | (self.contacts is not None and self.contacts.read())

    def _follow(self, changed: list[Any]) -> None:
        """These data of f have changed."""
        if not self.is_quadratic or not self._data_of_hessian().isdisjoint(changed):
            self.hessian_version += 1
        if not self._data_of_loads.isdisjoint(changed):
            self._loads.forget()

    def _smooth_terms(self) -> list[ufl.Form]:
        return self.terms.smooth_forms

    @property
    def comm(self) -> MPI.Comm:
        return self.space.comm

    @property
    def has_excerpts(self) -> bool:
        """Whether it can be posed on a few nodes alone, as a `LocalProblem`."""
        parts = self._rest, self._hessian, self._product
        return self.contacts is None and all(part.is_vectorised for part in parts)

    @property
    def keeps_steady_hessian(self) -> bool:
        return bool(self._hessian.steady_parts)

    @property
    def values_of_u(self) -> np.ndarray:
        """An x that is built here needs no copying, but the next x replaces it."""
        return self.u.x.array.reshape(-1, self.space.block_size)[: self.space.owned]

    def _load(self, x: np.ndarray) -> None:
        """Set the Functions that the kernels read."""
        self.space.write(x, self.u)

    def write(self, x: np.ndarray) -> None:
        """Set the problem's own unknowns."""
        self._load(x)
        self.stack.show()

    @property
    def memory(self) -> list[fem.Function]:
        """What a solve depends on, beside x and the problem's data."""
        return [] if self.contacts is None else [self.contacts.function]

    def keep(self, x: np.ndarray) -> None:
        """x is a solution, and the memory is to stay as it is at x."""
        if self.contacts is not None:
            self.contacts.keep(x)

    def restore(self, goes_on: bool) -> None:
        """Return to the memory that was kept, perhaps to go on to another solve."""
        if self.contacts is not None:
            self.contacts.restore()

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Without their mean."""
        sums = reduce(self.comm, *(column.sum() for column in values.T))
        centred = np.empty(values.shape)
        for i, total in enumerate(sums):  # NumPy is slow to broadcast along short rows
            np.subtract(values[:, i], total / self.space.pattern.total, out=centred[:, i])
        return centred

    def rigid_motions(self) -> list[np.ndarray]:
        """Those that no Dirichlet condition touches, and that bounds do not box in."""
        if not (loose := self._loose_components):
            return []
        space, axes, g = self.space, np.eye(self.space.block_size), self.terms.sum
        is_open = reduce(self.comm, *(np.isinf(g.upper[:, i] - g.lower[:, i]).any() for i in loose))
        loose = list(compress(loose, is_open))
        motions = [np.tile(axes[i], (space.owned, 1)) for i in loose]
        if space.mesh.geometry.dim == len(axes):  # x may be a displacement
            turns = (np.outer(axes[i], axes[j]) for i, j in combinations(loose, 2))
            motions += [self.centred(space.points) @ (turn - turn.T) for turn in turns]
        return motions

    def reported_value(self, x: np.ndarray, value: float) -> float:
        """The user's, given that of the function which is minimised in its place."""
        return value

    def errors_of_multipliers(self, x: np.ndarray) -> list[np.ndarray]:
        """What the last digits of any multipliers change in f′(x)."""
        return []

    def value(self, x: np.ndarray) -> float:
        return self.value_and_gradient(x)[0]

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.value_and_forces(x)
        gradient.put(self._fixed, 0)
        return value, gradient

    def value_and_forces(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """In one pass over the cells."""
        forces = self.forces(x, total := np.zeros(1))
        return reduce(self.comm, total[0])[0], forces

    def forces(self, x: np.ndarray, total: np.ndarray | None = None) -> np.ndarray:
        """f′(x). This rank's share of f(x) is added to `total`."""
        self._load(x)
        if total is not None:
            total += self._loads.value(x)
        return self._rest.vector(self._loads.vector, total)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """f′(x), set to zero where u is fixed."""
        gradient = self.forces(x)
        gradient.put(self._fixed, 0)
        return gradient

    def hessian(self, x: np.ndarray, into: BlockMatrix) -> None:
        """H(x), with zero for what is not finite in the rows and columns where u is fixed."""
        self._load(x)
        self._hessian.matrix(into, self._amend)

    def inner_product(self) -> BlockMatrix:
        blocks = BlockMatrix(
            self.space.pattern, 1 if self.has_h1_product else self.space.block_size
        )
        self._product.matrix(blocks)
        return blocks

    def volumes(self) -> np.ndarray:
        """The integral of each owned node's basis function."""
        form = entries(ufl.TestFunction(self.space.V))[0] * ufl.dx(degree=2 * self.space.degree)
        return Assembler(form, self.space).vector()[:, 0]

    def forces_of_body(self, x: np.ndarray) -> np.ndarray:
        """What the supports and obstacles must balance."""
        return self.forces(x) - self.gradient_of_smooth_terms(x)

    def gradient_of_smooth_terms(self, x: np.ndarray) -> np.ndarray:
        """The part of `gradient` that belongs to g."""
        self._load(x)
        return sum((part.vector() for part in self._smooth_gradients()), np.zeros_like(x))

    def _amend(self, matrix: BlockMatrix) -> None:
        """A flaw in a cell shows on the diagonal of this rank's share, so we look only there."""
        pattern, values = matrix.pattern, matrix.values
        if np.isfinite(values[pattern.indptr[self._fixed_nodes]]).all():
            return
        block, i, j = np.unravel_index(np.flatnonzero(~np.isfinite(values)), values.shape)
        row, column = np.searchsorted(pattern.indptr, block, "right") - 1, pattern.indices[block]
        is_idle = self._is_fixed[row, i] | self._is_fixed[column, j]
        values[block[is_idle], i[is_idle], j[is_idle]] = 0


def _data_in(form: ufl.Form) -> set[Any]:
    return set(terminals(form, fem.Constant | fem.Function))


def _parts_of(problem: Problem) -> list[Any]:
    """The objects that a DiscreteProblem is made from."""
    p, updates = problem, problem.steps.assignments().values() if problem.steps else ()
    regions = [part for term in p.g for part in (term, term.of, term.on, term.components)]
    regions += [
        part for t in p.g if isinstance(t, Contact) for part in (t.against, t.shift, t.may_rub)
    ]
    outputs = [*p.outputs, *p.outputs.values()]
    return [
        *functions_of(p.u),
        p.f,
        p.hessian,
        p.inner_product,
        p.steps,
        *regions,
        *p.bcs,
        *outputs,
        *updates,
    ]
