"""What a term of g is made of. The solver knows these four pieces and no term."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import ufl

from meshes.errors import InputError
from meshes.values import Value


@dataclass(frozen=True)
class Kink:
    """∫ Σᵢ weightᵢ |uᵢ − atᵢ|"""

    weight: Value
    at: Value = 0.0


@dataclass(frozen=True)
class NormKink:
    """∫ weight ‖u‖₂"""

    weight: Value


@dataclass(frozen=True)
class Bounds:
    """lowerᵢ ≤ uᵢ ≤ upperᵢ, where None is no bound."""

    lower: Value | None = None
    upper: Value | None = None


@dataclass(frozen=True)
class Smooth:
    """∫ density(u, **values), with a Lipschitz derivative. It need not be convex.

    u and the values arrive as UFL vectors over the term's components.
    """

    density: Callable[..., Any]
    values: Mapping[str, Value] = field(default_factory=dict)
    positive: Sequence[str] = ()  # the values that must be greater than zero


type Piece = Kink | NormKink | Bounds | Smooth


class Term(ABC):
    """A term of g, integrated by the vertex rule over the measure `on` (default: the domain)."""

    def __init__(
        self, *, on: ufl.Measure | None = None, components: int | Sequence[int] | None = None
    ) -> None:
        name = type(self).__name__
        if on is not None and not isinstance(on, ufl.Measure):
            raise InputError(f'on= of {name} takes a measure like domain.ds("contact"), not {on!r}')
        self.on = on
        self.components = components

    @abstractmethod
    def pieces(self) -> Iterable[Piece]:
        """The pieces whose sum is this term."""

    def components_among(self, count: int) -> list[int]:
        """The components that the term acts on, of a field that has `count`."""
        given: Any = range(count) if self.components is None else self.components
        chosen = list(given) if isinstance(given, Iterable) else [given]
        valid = all(isinstance(i, Integral) and 0 <= int(i) < count for i in chosen)
        if not chosen or not valid or len(set(chosen)) < len(chosen):
            raise InputError(
                f"components= of {type(self).__name__} is {self.components!r}, but must be "
                f"distinct numbers from 0 to {count - 1}, as u has {count} component(s)"
            )
        return [int(i) for i in chosen]
