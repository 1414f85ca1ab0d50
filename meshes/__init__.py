"""Meshes with their tags: built in or read from files, distributed and refined."""

from mpi4py import MPI  # noqa: F401  (the DOLFINx wheel finds its MPI library only after this)

from meshes.domain import Domain
from meshes.grid import Grid
from meshes.runtime.errors import InputError

__all__ = ["Domain", "Grid", "InputError"]
