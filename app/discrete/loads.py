"""The part of f that is affine in u, which is assembled only when its data change."""

from copy import copy

import numpy as np
import ufl
from dolfinx import fem

from app.assembly.assembler import Assembler
from app.assembly.excerpt import Excerpt
from app.assembly.space import NodalSpace
from app.discrete.borrowing import borrowed
from app.linear.parallel import dot


class Loads:
    """All methods are collective."""

    def __init__(self, form: ufl.Form, space: NodalSpace, u: fem.Function) -> None:
        self._assembler, self._u = Assembler(form, space, u), u
        self._vector: np.ndarray | None = None

    @property
    def vector(self) -> np.ndarray | None:
        """Their derivative. None if there are none."""
        if self._vector is None and not self._assembler.is_empty:
            with borrowed(self._u):
                self._u.x.array.fill(0)
                self._at_zero = np.zeros(1)
                self._vector = self._assembler.vector(total=self._at_zero)
        return self._vector

    def value(self, x: np.ndarray) -> float:
        """This rank's share."""
        return 0.0 if (vector := self.vector) is None else self._at_zero[0] + dot(vector, x)

    def on(self, excerpt: Excerpt) -> "Loads":
        """As they are now, and up to a constant."""
        own, vector = copy(self), self.vector
        own._vector = None if vector is None else excerpt.gathered(vector)
        own._at_zero = np.zeros(1)
        return own

    def forget(self) -> None:
        """Their data have changed."""
        self._vector = None
