"""The g of a problem as nodal arrays, for the two kinds of term that the peers know."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from benchmarks.peers.assembly import assembled_vector, compiled
from benchmarks.peers.peer import LevelSolver
from forms import L1, Box, Problem
from forms.calculus import VERTEX_RULE
from forms.term import Term
from meshes.values import Value, nodal_values


class L1Solver(LevelSolver):
    """For g(x) = Σ weightsᵢ |xᵢ|, which is what the vertex rule makes of an L1 term."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._term = _only_term(problem, L1)
        v = ufl.TestFunction(self.f.V)
        components = sum(v[index] for index in np.ndindex(v.ufl_shape))
        self._volume_form = compiled(components * ufl.dx(metadata=VERTEX_RULE))

    @cached_property
    def _volumes(self) -> np.ndarray:
        return assembled_vector(self._volume_form)

    @cached_property
    def weights(self) -> np.ndarray:
        return self._volumes * _owned_values(self.f.V, self._term.weight)

    @cached_property
    def free_weights(self) -> np.ndarray:
        """Zero at the Dirichlet unknowns, where g is a constant."""
        weights = self.weights.copy()
        weights[self.f.fixed] = 0
        return weights

    @cached_property
    def residual_scale(self) -> float:
        """The Euclidean norm of an assembled residual r with h‖r‖ = 1 in L², on a uniform mesh.

        For the rough residuals that Newton's method leaves, h‖r‖ predicts the energy's error.
        """
        volume = self.f.comm.allreduce(self._volumes.max(initial=0), MPI.MAX)
        return volume ** (1 / 2 - 1 / self.f.V.mesh.topology.dim)

    def energy(self) -> float:
        return self.f.value() + self.f.comm.allreduce(float(self.weights @ np.abs(self.f.x)))


def bounds(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds of the owned unknowns. Collective."""
    box, V = _only_term(problem, Box), problem.u.function_space
    return (
        _owned_values(V, -np.inf if box.lower is None else box.lower),
        _owned_values(V, np.inf if box.upper is None else box.upper),
    )


def _only_term[T: Term](problem: Problem, kind: type[T]) -> T:
    match problem.g:
        case [term] if isinstance(term, kind) and term.on is None and term.components is None:
            return term
    raise ValueError(f"this peer needs g to be one {kind.__name__} term on all of u")


def _owned_values(V: fem.FunctionSpace, value: Value) -> np.ndarray:
    values = nodal_values(V.mesh.comm, V, value, V.dofmap.index_map_bs, "a value of g")
    return values[: V.dofmap.index_map.size_local].ravel()
