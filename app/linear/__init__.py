"""Distributed symmetric block matrices, and their copies for PETSc."""
