"""What a level keeps for as long as its mesh: the hierarchy below it, and the Riesz operator."""

from app.discrete.problem import DiscreteProblem
from app.discrete.riesz import Riesz
from app.linear.parallel import reduce
from app.multigrid.coarse import has_options
from app.multigrid.flatness import has_flat_cells
from app.multigrid.hierarchy import Hierarchy
from app.multigrid.prolongation import Prolongation
from app.multigrid.refinement import Embedding
from app.multigrid.weights import Rule


class Groundwork:
    """All methods are collective."""

    def __init__(self, problem: DiscreteProblem, below: list[Embedding]) -> None:
        space = problem.space
        is_left_to_petsc = has_options("tnnmg_")
        self._is_flat = bool(below) and not is_left_to_petsc and has_flat_cells(below[-1].coarse)
        self.hierarchy = Hierarchy.of_meshes(space, [] if self._is_flat else below)
        self.hierarchy.is_left_to_petsc = is_left_to_petsc
        if not is_left_to_petsc:
            dims = space.mesh.topology.dim, space.mesh.geometry.dim
            self.hierarchy.extend(Rule.for_space(space.block_size, *dims))
        self._make_riesz(problem)

    def take(self, problem: DiscreteProblem) -> bool:
        """Returns whether the problem needs another Riesz operator than the last."""
        same_nodes = self._fixed is problem.terms.sum.fixed or not any(
            reduce(problem.comm, (self._fixed != problem.terms.sum.fixed).any())
        )
        if same_nodes and self._product == _product_of(problem):
            return False
        old = self.riesz
        self._make_riesz(problem)
        old.destroy()
        return True

    def build_on(self, below: "Groundwork", prolongation: Prolongation) -> None:
        """Share what we can with the next coarser level, which must outlive this one."""
        # A user's product may have coefficients that the coarser mesh does not resolve.
        if self._product is None and below._product is None and not self._is_flat:
            self.riesz.build_on(below.riesz, prolongation)

    def destroy(self) -> None:
        self.riesz.destroy()
        self.hierarchy.destroy()

    def _make_riesz(self, problem: DiscreteProblem) -> None:
        self.riesz = Riesz(problem.inner_product(), self.hierarchy, problem.terms.sum.fixed)
        self._fixed, self._product = problem.terms.sum.fixed, _product_of(problem)


def _product_of(problem: DiscreteProblem) -> tuple[DiscreteProblem, int] | None:
    return None if problem.has_h1_product else (problem, problem.product_version)
