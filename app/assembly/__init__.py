"""From UFL forms to arrays, by vectorised kernels that we generate."""
