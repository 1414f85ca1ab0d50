"""What the multigrid cycle on one level has taught, for the next."""

from dataclasses import dataclass

from app.energy.operators import Operators
from app.energy.subproblem import Opening
from app.multigrid.adaptive import PATIENCE

UNPROBED_LEVELS = 2  # the finest; on those below, a probe of the cycle costs next to nothing


@dataclass(frozen=True)
class Experience:
    has_turned: bool = False
    patience: float = PATIENCE  # reviews that found nothing better are not soon repeated
    is_guided: bool = False
    # Meshes that miss the coefficients give a worse start than spaces that follow them.
    are_meshes_blind: bool = False

    def prepare(self, operators: Operators, levels_above: int, is_cold: bool) -> None:
        problem = operators.problem
        if levels_above == 0:  # guided levels give a scalar a far better start
            is_worth_a_probe = is_cold and problem.space.block_size == 1
        else:  # a nonlinear f takes few iterations a step, which a faster cycle hardly shortens
            is_worth_a_probe = problem.is_quadratic and levels_above >= UNPROBED_LEVELS
        operators.starts_guided = self.is_guided and problem.space.block_size == 1
        is_in_doubt = self.has_turned or is_worth_a_probe
        operators.subproblems.opening = Opening(reviews=is_in_doubt and not operators.starts_guided)
        operators.patience = self.patience

    def after(self, operators: Operators) -> "Experience":
        if (cycle := operators.cycle) is None:
            return self
        if not cycle.has_turned:
            return Experience(patience=cycle.patience)
        # A mesh that is too small for guided levels is factorised instead.
        is_scalar = operators.problem.space.block_size == 1
        is_guided = cycle.is_guided or (is_scalar and self.has_turned)
        return Experience(True, PATIENCE, is_guided, is_guided and operators.problem.is_quadratic)
