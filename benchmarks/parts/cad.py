"""Helpers for describing a shape to Gmsh's `model`."""

from collections.abc import Callable
from typing import Any

type Box = tuple[float, float, float, float, float, float]  # the lower corner, then the upper


def name_entities(model: Any, dim: int, name_of: Callable[[Box], str]) -> None:
    """Make physical groups, by each entity's bounding box."""
    groups: dict[str, list[int]] = {}
    for _, entity in model.getEntities(dim):
        box = tuple(round(x, 3) for x in model.getBoundingBox(dim, entity))
        groups.setdefault(name_of(box), []).append(entity)
    for name, entities in groups.items():
        model.addPhysicalGroup(dim, entities, name=name)


def grade(model: Any, width: str) -> None:
    """Let the mesh width be a formula of x, y and z."""
    field = model.mesh.field.add("MathEval")
    model.mesh.field.setString(field, "F", width)
    model.mesh.field.setAsBackgroundMesh(field)
