"""Starts a program, and ends it on all ranks with one message and the right exit status."""

import os
import re
import sys
import sysconfig
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from app.cli.signals import StopSignals
from app.environment import installation_fault, launcher_mismatch, launcher_rank, prepare_process

NOT_CONVERGED, BAD_INPUT = 1, 2
_ROOT = Path(__file__).resolve().parents[2]


def run_program(module: str, arguments: Sequence[str] | None) -> int:
    """Call the module's run(arguments, stop signals, start time). It is imported only after
    signals, threads and PETSc's options are set."""
    started, stop = time.perf_counter(), StopSignals()
    prepare_process()
    ours, petsc = _split_arguments(sys.argv[1:] if arguments is None else arguments)

    def work() -> int:
        program = import_module(module)
        stop.stop_at_once()
        try:
            return program.run(ours, stop, started)
        finally:
            stop.stop_when_safe()

    return _exit_status(work) if _start_libraries(petsc) else BAD_INPUT


def _split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's. Those have one dash, and own the next word unless it is an option."""
    ours: list[str] = []
    petsc: list[str] = []
    may_be_value = False
    for word in arguments:
        is_petsc_option = bool(re.match(r"-[A-Za-z]", word)) and word != "-h"
        is_value = may_be_value and not re.match(r"-[-A-Za-z]", word)
        (petsc if is_petsc_option or is_value else ours).append(word)
        may_be_value = is_petsc_option
    return ours, petsc


def _start_libraries(petsc_arguments: list[str]) -> bool:
    """Start MPI and PETSc, or say why they cannot do the job."""
    fault: str | None
    warnings.filterwarnings("ignore", "suspicious MPI")  # we say what to do about it
    try:
        from mpi4py import MPI

        import petsc4py

        petsc4py.init([sys.argv[0], "-no_signal_handler", *petsc_arguments])  # SIGTERM is ours
        import dolfinx  # noqa: F401
    except (ImportError, RuntimeError) as error:
        fault, rank = f"DOLFINx 0.11 with petsc4py cannot be loaded ({error})", launcher_rank()
    else:
        fault = launcher_mismatch(MPI.COMM_WORLD.size) or installation_fault()
        rank = MPI.COMM_WORLD.rank or launcher_rank()
    if fault and rank == 0:
        print(f"error: {fault}", file=sys.stderr, flush=True)
    elif fault:
        time.sleep(1)  # the launcher may kill rank 0 as soon as we exit
    return not fault


def _exit_status(work: Callable[[], int]) -> int:
    """Run `work` on all ranks."""
    from mpi4py import MPI

    import numpy as np

    from app.output.terminal import printable
    from meshes.runtime.collective import collectively, is_stranded, reporting_rank

    comm = MPI.COMM_WORLD
    try:
        with np.errstate(all="ignore"), collectively(comm):  # NaNs are found and named instead
            return work()
    except BaseException as error:
        is_speaker = comm.rank == reporting_rank(error)
        message, status = _explain(error)
        if is_speaker:
            print(printable(message), file=sys.stderr, flush=True)
        if not is_stranded(error):
            return comm.bcast(status, root=reporting_rank(error))  # only it has the traceback
        time.sleep(0.3 if is_speaker else 3)  # let the message reach the terminal
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # MPI would add its own
        comm.Abort(status)


def _explain(error: BaseException) -> tuple[str, int]:
    from meshes.runtime.errors import InputError

    own = [
        frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)
    ]
    if isinstance(error, InputError):
        place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
        return f"error: {error}{place}", BAD_INPUT
    if isinstance(error, KeyboardInterrupt):
        return "interrupted; no file was changed by the unfinished solve", NOT_CONVERGED
    if isinstance(error, MemoryError):
        return "error: out of memory; solve on a coarser mesh or on more machines", NOT_CONVERGED
    if own or isinstance(error, SyntaxError):
        lines = [*traceback.format_list(own), *traceback.format_exception_only(error)]
        return "error in the problem file:\n" + "".join(lines).rstrip(), BAD_INPUT
    if isinstance(error, OSError):
        return f"error: {error}", BAD_INPUT
    return "internal error:\n" + "".join(traceback.format_exception(error)).rstrip(), NOT_CONVERGED


def _is_users(filename: str) -> bool:
    path = Path(filename).resolve()
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "scripts")]
    libraries += [str(_ROOT / package) for package in ("app", "forms", "meshes")]
    is_installed = "site-packages" in path.parts or "dist-packages" in path.parts
    return path.is_file() and not is_installed and not any(map(path.is_relative_to, libraries))
