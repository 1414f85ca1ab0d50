"""The minimax concave penalty (Zhang, Ann. Statist. 38, 2010): a weakly convex term."""

from collections.abc import Iterator
from typing import Any

import ufl

from forms.term import Kink, Piece, Smooth, Term
from meshes.values import Value


class MCP(Term):
    """∫ Σᵢ p(uᵢ), where p(t) = weight·|t| − t²/(2·gamma) up to |t| = gamma·weight, then constant.

    It sets small values to zero as L1 does, but does not shrink large ones.
    """

    def __init__(self, weight: Value, gamma: Value, **where: Any) -> None:
        super().__init__(**where)
        self.weight, self.gamma = weight, gamma

    def pieces(self) -> Iterator[Piece]:
        yield Kink(self.weight)
        yield Smooth(_minus_huber, {"weight": self.weight, "gamma": self.gamma}, positive=["gamma"])


def _minus_huber(u: Any, weight: Any, gamma: Any) -> Any:
    return -sum(
        ufl.conditional(abs(t) <= c * w, t**2 / (2 * c), w * abs(t) - c * w**2 / 2)
        for t, w, c in zip(u, weight, gamma, strict=True)
    )
