"""Evaluates a problem's outputs."""

from dataclasses import replace

import numpy as np

from app.assembly.assembler import Assembler
from app.discrete.problem import DiscreteProblem
from app.linear.parallel import reduce
from app.newton.options import Options
from forms import Reaction
from forms.calculus import with_fixed_rule
from forms.rules import estimated_degree
from meshes.domain import Domain
from meshes.runtime.errors import InputError
from meshes.runtime.jit import explained

REACTION_FACTOR, SHARPEST_TOL = 0.01, 1e-12


class Outputs:
    """Creating it finds the nodes and compiles the forms. All methods are collective."""

    def __init__(self, problem: DiscreteProblem, domain: Domain) -> None:
        self._problem, space = problem, problem.space
        self.names = list(problem.problem.outputs)
        self._integrals: dict[str, Assembler] = {}
        self._reactions: dict[str, np.ndarray] = {}  # their places among the nodal forces
        for name, output in problem.problem.outputs.items():
            try:
                if isinstance(output, Reaction):
                    nodes = domain.nodes_on(space.V, output.on)
                    places = nodes[nodes < space.owned].astype(int) * space.block_size
                    self._reactions[name] = places + output.component
                else:
                    with explained(output):
                        form = with_fixed_rule(output, default=estimated_degree)
                    self._integrals[name] = Assembler(form, space)
            except InputError as error:
                raise InputError(f"the output {name!r}: {error}") from None

    def sharpened(self, options: Options) -> Options:
        """What a reaction misses of its load is the residual, which is rougher than u's error."""
        tol = max(options.tol * REACTION_FACTOR, min(options.tol, SHARPEST_TOL))
        return replace(options, tol=tol) if self._reactions else options

    def at(self, x: np.ndarray) -> dict[str, float]:
        """It leaves x in the problem's u."""
        problem = self._problem
        problem.write(x)
        values = {name: integral.scalar() for name, integral in self._integrals.items()}
        if self._reactions:
            forces = problem.forces_of_body(x)
            sums = (forces.take(places).sum() for places in self._reactions.values())
            values |= zip(self._reactions, reduce(problem.comm, *sums), strict=True)
        return {name: values[name] for name in self.names}
