"""Nonsmooth finite element minimisation: `minimize`, `Solver`, and the two programs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from app.api import composite_gradient, minimize
    from app.result import NotConverged, Result
    from app.solver import Solver
    from meshes import InputError

__all__ = ["InputError", "NotConverged", "Result", "Solver", "composite_gradient", "minimize"]
__version__ = "0.1.0"

_HOMES = {
    "InputError": "meshes",
    "NotConverged": "app.result",
    "Result": "app.result",
    "Solver": "app.solver",
    "composite_gradient": "app.api",
    "minimize": "app.api",
}


def __getattr__(name: str) -> Any:
    """Import on demand: the programs must set signals and threads before MPI and BLAS start."""
    if name not in __all__:
        raise AttributeError(f"module 'app' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
