"""What to minimise: `Problem`, and the terms of its nonsmooth part."""

from mpi4py import MPI  # noqa: F401  (the DOLFINx wheel finds its MPI library only after this)

from forms.mcp import MCP
from forms.problem import Problem
from forms.term import Bounds, Kink, NormKink, Smooth, Term
from forms.terms import L1, Box, Norm

__all__ = ["L1", "MCP", "Bounds", "Box", "Kink", "Norm", "NormKink", "Problem", "Smooth", "Term"]
