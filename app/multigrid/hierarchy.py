"""The levels below a fine one."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from enum import StrEnum

from app.assembly.space import NodalSpace
from app.linear.matrix import BlockMatrix
from app.linear.pattern import Pattern
from app.multigrid.algebraic import coarsenings
from app.multigrid.costs import factorisation_time, iteration_time
from app.multigrid.galerkin import Coarsening
from app.multigrid.nodes import Nodes
from app.multigrid.refinement import Embedding
from app.multigrid.weights import Rule

DIRECT_LIMIT = 1500  # unknowns of a mesh that needs no levels below it
SMALL_ENOUGH = 100  # nodes; below this a direct solve is cheaper than more levels
COARSEST_SHARE = 0.3  # of an iteration's time, that a larger coarsest level may take to factorise
GUIDED_SHARE = 0.04  # the same below a guide, as such levels lose little by going deeper
SHORT_ITERATION = 1e8  # nanoseconds


class Origin(StrEnum):
    """What chose a level's nodes."""

    MESH = "mesh"
    DEGREE = "degree"
    GEOMETRY = "geometry"
    MATRIX = "matrix"


@dataclass
class Hierarchy:
    """The levels' nodes, finest first, and the steps between them. All methods are collective."""

    block_size: int
    levels: list[Nodes]
    origins: list[Origin] = field(default_factory=lambda: [Origin.MESH])
    steps: list[Coarsening] = field(default_factory=list)
    enough: int | None = None  # levels, for a solid: a few nodes cannot bend as it does
    is_left_to_petsc: bool = False  # then it ends at the coarsest mesh, however large
    # Then its coarsest level is fine, and a shift that made it definite would ruin the cycle.
    is_cut_short: bool = False
    is_damped: bool = False  # see `TruncatedMatrix.find_damping`; it would spoil rigid motions
    # Other levels below the same finest. They last as long, as the next mesh's warm-up uses them.
    alternatives: list["Hierarchy"] = field(default_factory=list)
    # The Galerkin products of a scalar guide, until a cycle for that matrix takes them.
    products: list[BlockMatrix] = field(default_factory=list)
    cleanup: ExitStack = field(default_factory=ExitStack)

    @staticmethod
    def of_meshes(space: NodalSpace, embeddings: list[Embedding]) -> "Hierarchy":
        """The embeddings lead up to the space, coarsest first."""
        hierarchy = Hierarchy(space.block_size, [_nodes_of(space, space.pattern)])
        for embedding in reversed(embeddings):
            pattern, mesh = hierarchy.levels[-1].pattern, embedding.coarse
            if pattern.total <= SMALL_ENOUGH:
                break
            known = mesh.pattern if space.comm.size == 1 else None
            step = Coarsening(pattern, embedding, known, is_of_cells=True)
            origin = Origin.DEGREE if mesh.mesh is space.mesh else Origin.MESH
            hierarchy.append(step, _nodes_of(mesh, step.pattern), origin)
        return hierarchy

    def extend(self, rule: Rule, guide: BlockMatrix | None = None) -> None:
        """Go on below a large coarsest level, by geometry or by a scalar matrix on that level."""
        if self.levels[-1].pattern.total * self.block_size <= DIRECT_LIMIT:
            return
        self.is_damped = guide is not None and not rule.is_exact
        share = GUIDED_SHARE if guide is not None and rule.is_exact else COARSEST_SHARE
        for step, nodes, product in coarsenings(self.levels[-1], rule, guide, self.is_damped):
            if product is not None and self.block_size == 1:
                self.products.append(product)
            self.append(step, nodes, Origin.GEOMETRY if guide is None else Origin.MATRIX)
            self.cleanup.callback(step.prolongation.destroy)
            size = nodes.pattern.total
            if rule.is_exact and self.enough is None and self._affords(nodes, share):
                self.enough = len(self.levels)
            is_direct = self.is_damped and size <= DIRECT_LIMIT  # as guided levels are many
            if size <= SMALL_ENOUGH or (is_direct and self._affords(nodes, share)):
                return

    def part(self, first: int, end: int | None = None) -> "Hierarchy":
        """A view of some of the levels, which must not be destroyed."""
        levels, origins = self.levels[first:end], self.origins[first:end]
        steps = self.steps[first : first + len(levels) - 1]
        return replace(self, levels=levels, origins=origins, steps=steps, enough=None)

    def take_products(self) -> list[BlockMatrix]:
        """Only one cycle gets them, of this hierarchy or a view of it, since it changes them."""
        taken = self.products[: len(self.steps)]
        self.products.clear()
        return taken

    def destroy(self) -> None:
        for alternative in self.alternatives:
            alternative.destroy()
        self.cleanup.close()

    def append(self, step: Coarsening, nodes: Nodes, origin: Origin) -> None:
        self.cleanup.callback(step.destroy)
        self.steps.append(step)
        self.levels.append(nodes)
        self.origins.append(origin)

    def _affords(self, coarsest: Nodes, share: float) -> bool:
        """More ranks should not cost iterations, so a short factorisation is afforded on any."""
        pattern = self.levels[0].pattern
        time = iteration_time(pattern, self.block_size)
        budget = share * max(time, min(time * pattern.holders, SHORT_ITERATION))
        return factorisation_time(coarsest, self.block_size, budget) <= budget


def _nodes_of(space: NodalSpace, pattern: Pattern) -> Nodes:
    return Nodes(pattern, lambda: space.points)
