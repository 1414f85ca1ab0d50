import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI  # noqa: E402, F401  (must precede DOLFINx)
