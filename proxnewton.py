"""Nonsmooth finite element minimisation. This module offers every public name."""

import sys
from importlib.util import find_spec
from pathlib import Path


def _check_that_nothing_hides(package: str) -> None:
    """Our packages have common names, and Python looks in the user's own folder first."""
    spec = None if package in sys.modules else find_spec(package)
    found = spec.origin if spec else getattr(sys.modules.get(package), "__file__", None)
    ours = Path(__file__).resolve().with_name(package) / "__init__.py"
    if found is None or Path(found).resolve() != ours:
        culprit = found or getattr(sys.modules.get(package), "__path__", "another module")
        raise ImportError(
            f"{culprit} hides proxnewton's own package {package!r}; rename or move it",
            name=package,
        )


for _package in ("app", "forms", "meshes"):
    _check_that_nothing_hides(_package)

from mpi4py import MPI  # noqa: E402, F401  (the DOLFINx wheel finds its MPI library through it)

import app  # noqa: E402
import forms  # noqa: E402
import meshes  # noqa: E402
from app import *  # noqa: E402, F403
from forms import *  # noqa: E402, F403
from meshes import *  # noqa: E402, F403

__all__ = sorted({*app.__all__, *forms.__all__, *meshes.__all__})
__version__ = app.__version__
