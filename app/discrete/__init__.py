"""From a `Problem` to arrays and PETSc objects."""
