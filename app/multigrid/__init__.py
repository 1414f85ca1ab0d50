"""Coarse spaces, Galerkin products, and the PETSc multigrid cycle on them."""
