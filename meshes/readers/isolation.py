"""Runs a library that trusts its input in a process of its own, where it can do no harm."""

import faulthandler
import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

import psutil

from meshes.runtime.errors import InputError


def isolated[T](work: Callable[[], T], memory: int, seconds: int) -> T:
    """The result of `work`, or an `InputError` if it fails, crashes or needs more than this."""
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore"):  # of MPI's threads, which the child never needs
        child = os.fork()
    if child == 0:
        _serve(work, writing, memory, seconds)
    os.close(writing)
    try:
        with open(reading, "rb") as pipe:  # noqa: PTH123
            outcome = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        outcome = InputError("its reader crashed, or ran out of memory or time")
    finally:
        with suppress(ChildProcessError, ProcessLookupError):  # if the program ignores SIGCHLD
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def _serve(work: Callable[[], object], writing: int, memory: int, seconds: int) -> NoReturn:
    try:
        faulthandler.disable()
        warnings.simplefilter("ignore")
        for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGABRT):
            signal.signal(number, signal.SIG_DFL)  # PETSc's handlers would abort the whole job
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        _limit(resource.RLIMIT_CORE, 0)
        _limit(resource.RLIMIT_CPU, seconds)
        _limit(resource.RLIMIT_AS, psutil.Process().memory_info().vms + memory)
        try:
            outcome = work()
        except Exception as error:
            outcome = InputError(str(error) or type(error).__name__)
        with open(writing, "wb") as pipe:  # noqa: PTH123
            pickle.dump(outcome, pipe, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)  # the parent's MPI and files are not ours to close


def _limit(kind: int, value: int) -> None:
    present = [limit for limit in resource.getrlimit(kind) if limit != resource.RLIM_INFINITY]
    resource.setrlimit(kind, (min([value, *present]),) * 2)
