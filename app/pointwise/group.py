"""Pointwise unknowns that are minimised over together, and what that does to f's Hessian."""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from app.assembly.assembler import Assembler
from app.assembly.inputs import Inputs
from app.assembly.regions import entities_of
from app.assembly.space import NodalSpace
from app.assembly.tangents import Unsupported
from app.discrete.nodal import NodalTerms
from app.discrete.site import Site, require
from app.discrete.stack import Stack, stacked_space
from app.linear.matrix import BlockMatrix
from app.pointwise.kernel import PointKernel
from app.pointwise.tangent import Tangent
from app.tnnmg.nonsmooth import Nonsmooth
from forms.subjects import Subject
from forms.unknowns import Unknown
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError
from meshes.runtime.jit import explained
from meshes.values import NodalReader, entries

ON_SPHERE = 1 - 1e-12  # of the radius


class Group:
    """Its arrays have a row for each owned point. All methods are collective."""

    def __init__(
        self,
        own: list[Unknown],
        subjects: list[Subject],
        rule: dict[str, Any],
        nodal: NodalSpace,
        unknowns: list[Unknown],
    ) -> None:
        self.space = space = nodal.beside(stacked_space(own))
        self.stack, self.rule, self._nodal = Stack(own, space), rule, nodal
        reader = NodalReader(space.comm, space.V)
        sites = [Site(subject, self.stack, reader, unknowns, rule) for subject in subjects]
        self.terms = NodalTerms(self.stack, sites, [])
        self.dx = ufl.dx(domain=space.mesh.ufl_domain(), metadata=rule)
        self.measure = Assembler(entries(ufl.TestFunction(space.V))[0] * self.dx, space).vector()
        self.measure = self.measure[:, :1].copy()
        self.start = fem.Function(space.V)  # of each search, so that f depends on u alone
        self.escapes_saddles = False
        self.force = np.zeros((space.owned, space.block_size))  # the μ ∈ ∂g that balances f′
        size, element = space.block_size, space.V.ufl_element()
        scalar = element.sub_elements[0] if element.sub_elements else element
        packed = basix.ufl.blocked_element(scalar, (size * (size + 1) // 2,))
        self.compliance = fem.Function(fem.functionspace(space.mesh, packed))
        self._results = self.stack.function.x.array, self.force, self.compliance.x.array
        self._before: list[np.ndarray | None] = [None] * 3  # those at the last Hessian
        self._room = [np.empty_like(array) for array in self._results]  # fresh pages are slow
        self._take_terms()

    @property
    def values(self) -> np.ndarray:
        return self.stack.function.x.array.reshape(-1, self.space.block_size)[: self.space.owned]

    def compile(self, integrals: list[ufl.Integral], u: fem.Function) -> ufl.Form:
        """Takes those that hold the group, and returns what it adds to their Hessian."""
        density, p, nodal = (
            sum(map(self._on_all_cells, integrals)),
            self.stack.function,
            self._nodal,
        )
        energy = density * self.dx
        with collectively(nodal.comm), explained(energy):
            try:
                self._kernel = PointKernel(energy, p, nodal.jacobian)
            except Unsupported as error:
                raise InputError(
                    "an integral with a pointwise unknown, or an expression in of=, cannot have "
                    f"{error}; it may hold x, Constants, and Functions in Lagrange, DG and "
                    "quadrature spaces with their first derivatives"
                ) from None
            self._library = self._kernel.for_terms(self._macros)
        dofmaps = [
            nodal.cell_points,
            *(w.function_space.dofmap.list for w in energy.coefficients()),
        ]
        self._inputs = Inputs(energy, nodal, dofmaps)
        self._tangent = Tangent(density, self.dx, u, p, self.compliance, nodal)
        return self._tangent.form

    def read_terms(self) -> bool:
        self.forget_tangent(keeps_force=False)
        has_changed = self.terms.read()
        if self.terms.sum is not self.g.terms:
            self._take_terms()
            with collectively(self.space.comm):
                self._library = self._kernel.for_terms(self._macros)
            return True
        return has_changed

    def read_guess(self) -> None:
        guess = self.stack.read()
        require(self.space, np.isfinite(guess), "the initial guess is not finite")
        self.space.write(guess, self.start)

    def minimise(self) -> None:
        """For the present u."""
        terms = self.g.pointer, self._radii, self._members, self.measure
        cells = self.space.owned_cells, *self._inputs(), self.space.cell_nodes
        start = self.start.x.array, self.escapes_saddles
        self._library.minimise(*cells, *terms, *start, *self._before, *self._results)
        self.space.write(self.values, self.stack.function)  # for the ghosts

    def add_to(self, hessian: BlockMatrix) -> None:
        self._before = list(map(_copied, self._results, self._room))
        self._tangent.add_to(hessian, self.space.cell_nodes, self.measure)

    def forget_tangent(self, keeps_force: bool) -> None:
        """f has changed."""
        self._before = [None, _copied(self.force, self._room[1]) if keeps_force else None, None]

    def active(self, slack: float = 0.0) -> np.ndarray:
        active = self.terms.sum.active(self.values, slack)
        for radius, members in zip(self._radii.T, self._members, strict=True):
            norms = np.linalg.norm(self.values[:, members], axis=1)
            active |= np.outer(norms >= ON_SPHERE * radius - slack, members)
        return active

    def _take_terms(self) -> None:
        balls, size = self.terms.balls, self.space.block_size
        self.g = Nonsmooth(self.terms.sum, self.space.comm)
        self._radii = np.array([*balls.values()]).reshape(len(balls), self.space.owned).T.copy()
        self._members = np.array([np.isin(range(size), chosen) for chosen in balls], bool)
        self._macros = self.g.macros | {"BALLS": len(balls)}

    def _on_all_cells(self, integral: ufl.Integral) -> Any:
        """The integrand, and zero outside its region."""
        if integral.subdomain_id() == "everywhere":
            return integral.integrand()
        mark = fem.Function(fem.functionspace(self.space.mesh, ("DG", 0)))
        mark.x.array[mark.function_space.dofmap.list[entities_of(integral, self._nodal), 0]] = 1
        return ufl.conditional(mark > 0.5, integral.integrand(), 0)


def _copied(array: np.ndarray, into: np.ndarray) -> np.ndarray:
    into[:] = array
    return into
