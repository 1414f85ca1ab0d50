"""The levels below a fine one."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

from app.assembly.space import NodalSpace
from app.linear.matrix import BlockMatrix
from app.multigrid.algebraic import coarsenings
from app.multigrid.coarse import DIRECT_LIMIT
from app.multigrid.costs import factorisation_time, iteration_time
from app.multigrid.galerkin import Coarsening
from app.multigrid.prolongation import Nodes, Prolongation
from app.multigrid.weights import K, Rule

SMALL_ENOUGH = 100  # nodes; below this a direct solve is cheaper than more levels
COARSEST_SHARE = 0.3  # of an iteration's time, that a solid's coarsest level may take to factorise


class Origin(StrEnum):
    """What chose a level's nodes."""

    MESH = "mesh"
    GEOMETRY = "geometry"
    MATRIX = "matrix"


@dataclass
class Hierarchy:
    """The levels' nodes, finest first, and the steps between them. All methods are collective."""

    block_size: int
    levels: list[Nodes]
    origins: list[Origin] = field(default_factory=lambda: [Origin.MESH])
    steps: list[Coarsening] = field(default_factory=list)

    @staticmethod
    def of_meshes(space: NodalSpace, prolongations: list[Prolongation]) -> "Hierarchy":
        """The prolongations lead up to the space, coarsest first."""
        hierarchy = Hierarchy(space.block_size, [space])
        for prolongation in reversed(prolongations):
            pattern, mesh = hierarchy.levels[-1].pattern, prolongation.coarse
            if pattern.total <= SMALL_ENOUGH:
                break
            step = Coarsening(pattern, prolongation, mesh.pattern if space.comm.size == 1 else None)
            hierarchy._append(step, OnPattern(step.pattern, mesh), Origin.MESH)
        return hierarchy

    def extend(self, rule: Rule, guide: BlockMatrix | None = None) -> None:
        """Go on below a large coarsest level, by geometry or by a scalar matrix on that level."""
        last, bs = self.levels[-1], self.block_size
        if last.pattern.total * bs <= DIRECT_LIMIT:
            return
        # Few nodes cannot bend as a solid does, so its coarsest level is as large as we can afford.
        affordable = COARSEST_SHARE * iteration_time(self.levels[0].pattern, bs)
        for step in coarsenings(last.pattern, last.points, rule, guide):
            last = step.prolongation.coarse
            self._append(step, last, Origin.GEOMETRY if guide is None else Origin.MATRIX)
            if last.pattern.total <= SMALL_ENOUGH or (
                bs > 1 and factorisation_time(last, bs) <= affordable
            ):
                return

    def part(self, first: int, end: int | None = None) -> "Hierarchy":
        """A view of some of the levels, which must not be destroyed."""
        levels, origins = self.levels[first:end], self.origins[first:end]
        return replace(self, levels=levels, origins=origins, steps=self.steps[first:][: len(levels) - 1])

    def destroy(self) -> None:
        for step, origin in zip(self.steps, self.origins[1:], strict=True):
            step.pattern.destroy()
            if origin != Origin.MESH:
                step.prolongation.destroy()

    def _append(self, step: Coarsening, nodes: Nodes, origin: Origin) -> None:
        self.steps.append(step)
        self.levels.append(nodes)
        self.origins.append(origin)


class OnPattern:
    def __init__(self, pattern, mesh):
        self.pattern, self._mesh = pattern, mesh

    @property
    def points(self):
        return self._mesh.points
