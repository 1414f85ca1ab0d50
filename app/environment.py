"""Prepares the process and checks the installation. It imports MPI only when asked to check."""

import os
import sys
from pathlib import Path

THREAD_VARIABLES = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
LAUNCHER_SIZES = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"]
LAUNCHER_RANKS = ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID"]


def user_chose_threads() -> bool:
    return any(name in os.environ for name in THREAD_VARIABLES)


def prepare_process() -> None:
    """Call before NumPy, MPI or our other packages are imported."""
    if not user_chose_threads():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # the ranks have the cores
    # `python -m` looks in the working directory first, where `meshes` may be the user's own.
    home = str(Path(__file__).parents[1])
    if sys.path[0] != home and Path(sys.path[0]).resolve() == Path.cwd():
        sys.path.append(sys.path.pop(0))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def installation_fault() -> str | None:
    import numpy as np
    from petsc4py import PETSc

    if np.dtype(PETSc.ScalarType) == np.float64:
        return None
    return (
        f"this PETSc computes in {np.dtype(PETSc.ScalarType)}, but minimisation needs real "
        "double precision. Switch to a real build: dolfinx-solver-real with pip, "
        "'petsc=*=real*' with conda, 'source dolfinx-real-mode' in the official image"
    )


def launcher_mismatch(ranks: int) -> str | None:
    """A launcher of another MPI starts separate jobs, each of which believes it is alone."""
    started = next((os.environ[name] for name in LAUNCHER_SIZES if name in os.environ), "1")
    if ranks > 1 or not started.isdigit() or int(started) <= 1:
        return None
    ours = Path(sys.executable).with_name("mpirun")
    cure = (
        f"Use {ours}" if ours.exists() else "Use the mpirun of the MPI that mpi4py was built with"
    )
    return (
        f"the launcher started {started} processes, but each is a separate one-rank job: this "
        f"mpirun belongs to another MPI than the one Python loaded. {cure}, or srun --mpi=pmi2"
    )


def launcher_rank() -> int:
    rank = next((os.environ[name] for name in LAUNCHER_RANKS if name in os.environ), "0")
    return int(rank) if rank.isdigit() else 0
