"""Nonsmooth finite element minimisation: `minimize`, and the programs `solve` and `study`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from app.api import NotConverged, Result, composite_gradient, minimize
    from meshes import InputError

__all__ = ["InputError", "NotConverged", "Result", "composite_gradient", "minimize"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """Import on demand: the programs must set signals and threads before MPI and BLAS start."""
    if name not in __all__:
        raise AttributeError(f"module 'app' has no attribute {name!r}")
    return getattr(import_module("meshes" if name == "InputError" else "app.api"), name)
