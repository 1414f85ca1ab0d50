"""Distributed block matrices and the PETSc multigrid cycle on them."""
