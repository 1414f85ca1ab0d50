"""The numbers that a user wants recorded."""

from dataclasses import dataclass
from numbers import Integral

from meshes.domain import Place
from meshes.runtime.errors import InputError

COLUMNS = ("step", "t", "energy", "accepted", "declined", "inner_iterations", "seconds")


@dataclass(frozen=True)
class Reaction:
    """The force of supports and obstacles on the body at a tag: the sum of f′ over its nodes."""

    on: Place
    component: int = 0

    def check(self, name: str, components: int) -> None:
        if not isinstance(self.component, Integral) or not 0 <= self.component < components:
            raise InputError(
                f"the output {name!r} asks for component {self.component!r}, but those of u are "
                f"numbered from 0 to {components - 1}"
            )
