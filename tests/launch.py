"""Runs the programs, or a function of a test module, in other processes."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
TIMEOUT = 150


@contextmanager
def started(arguments, ranks=1, cwd=None, env=None):
    """A Python process or MPI job that does not outlive the block."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    process = subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": str(ROOT), "MPIEXEC_TIMEOUT": str(TIMEOUT), **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        yield process
    finally:
        kill(process)
        process.communicate()


def kill(process):
    with suppress(psutil.NoSuchProcess):
        family = (
            psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
        )
        for member in [process, *family]:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(signal.SIGKILL)


def python(*arguments, timeout=TIMEOUT, **how):
    with started(arguments, **how) as process:
        out, err = process.communicate(timeout=timeout)
        return subprocess.CompletedProcess(arguments, process.returncode, out, err)


def solve(folder, *arguments, plots=False, **how):
    """`python -m app.solve` in `folder`, so that the results land in folder/results."""
    flags = [] if plots else ["--no-plots"]
    return python("-m", "app.solve", *arguments, *flags, cwd=folder, **how)


def summary(folder):
    return json.loads((folder / "results" / "summary.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def on_ranks(ranks, function, *arguments):
    """Call a function on all ranks of a new job, and return what it returns on rank 0."""
    if ranks == 1:
        return function(*arguments)
    code = (
        "import json; from mpi4py import MPI\n"
        f"from {function.__module__} import {function.__name__} as function\n"
        f"result = function(*{arguments!r})\n"
        "if MPI.COMM_WORLD.rank == 0: print(json.dumps(result))"
    )
    run = python("-m", "mpi4py", "-c", code, ranks=ranks, cwd=ROOT)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout.splitlines()[-1])


def assert_refused(run, *phrases):
    """Exit status 2, and one line that names the cause."""
    assert run.returncode == 2, run.stderr
    assert len(run.stderr.splitlines()) == 1, run.stderr
    for phrase in phrases:
        assert phrase in run.stderr
