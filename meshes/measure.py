"""UFL measures that are restricted by a tag's name or number."""

from collections.abc import Callable
from itertools import count
from numbers import Integral
from typing import Any, cast

import numpy as np
import ufl

from meshes.runtime.errors import InputError
from meshes.tags import Label, TagTable

_ufl_ids = count(10**9)  # far from the ids that DOLFINx gives its MeshTags


class Regions(list[tuple[int, np.ndarray]]):
    """Subdomain data as DOLFINx takes it, in the form that lets regions overlap."""

    def __init__(self) -> None:
        super().__init__()
        self._ufl_id = next(_ufl_ids)

    def ufl_id(self) -> int:
        return self._ufl_id

    def add(self, t: int, entities: np.ndarray) -> None:
        self.append((t, entities.astype(np.int32)))


class TaggedRegions(Regions):
    """The regions of a table's tags of one dimension. Each is listed when it is first named."""

    def __init__(
        self, table: TagTable, dim: int, kind: str, members: Callable[[int], np.ndarray | None]
    ) -> None:
        """`members` gives a tag's entities, or None if no rank has any that can be measured."""
        super().__init__()
        self._table, self._dim, self._kind, self._members = table, dim, kind, members

    def subdomain_id(self, label: Any) -> int:
        if not isinstance(label, str | Integral):
            raise InputError(f"a {self._kind} is a name or a whole number, not {label!r}")
        t = self._table.find(cast(Label, label), [self._dim], self._kind)[0]
        if all(t != added for added, _ in self):
            if (entities := self._members(t)) is None:
                raise InputError(
                    f"tag {label!r} lies inside the mesh, but ds measures the boundary"
                )
            self.add(t, entities)
        return t


class TaggedMeasure(ufl.Measure):
    """A measure whose subdomains are looked up, so that an unknown tag is never an empty one."""

    def __call__(self, subdomain_id: Any = None, *args: Any, **kwargs: Any) -> ufl.Measure:
        if kwargs.get("subdomain_data") is not None:  # the user brings their own tags
            return super().__call__(subdomain_id, *args, **kwargs)
        if args and isinstance(args[0], str | Integral):
            raise InputError(f"a measure takes several tags as one tuple: {(subdomain_id, *args)}")
        regions = self.subdomain_data()
        if isinstance(subdomain_id, tuple | list):
            subdomain_id = tuple(regions.subdomain_id(label) for label in subdomain_id)
            if not subdomain_id:
                raise InputError("a measure was given an empty list of tags")
        elif subdomain_id is not None:
            subdomain_id = regions.subdomain_id(subdomain_id)
        plain = super().__call__(subdomain_id, *args, **kwargs)
        return TaggedMeasure(
            plain.integral_type(),
            plain.ufl_domain(),
            plain.subdomain_id(),
            plain.metadata(),
            regions,
        )
