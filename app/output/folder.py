"""The output folder. Files enter it whole or not at all, and only our own are ever replaced."""

import fcntl
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from mpi4py import MPI

from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError

CHECKPOINT = "checkpoint.proxnewton"
RESULTS = ["solution.vtu", "history.csv", "summary.json"]
PLOTS = ["solution.png", "convergence.png"]
SERIES = ["iterates.pvd", "iterates/step-*.vtu"]
STEPS, STEP_PLOTS = ["steps.csv", "solution.pvd", "steps/step-*.vtu"], ["steps.png"]

_STAGE = ".proxnewton-partial"
_BEGINNINGS = {  # by which we know our own files
    ".json": rb'{\s*"format": \d+,\s*"program": "proxnewton"',
    ".csv": rb"iteration,accepted,energy,stationarity,step_norm,|step,t,energy,accepted,declined,",
    ".png": rb"(?s).PNG.{,100}tEXtSoftware\0proxnewton",
    ".vtu": rb"<\?xml.*\n<!-- written by proxnewton -->",
    ".pvd": rb"<\?xml.*\n<!-- written by proxnewton -->",
}


class OutputFolder:
    """Files are written to `stage` and then published. All methods are collective."""

    def __init__(self, comm: MPI.Comm, path: Path, plots: bool, series: bool) -> None:
        self.has_plots, self.has_series = plots, series
        self.comm, self.path, self.stage = comm, path, path / _STAGE
        self._lock: int | None = None
        self._is_new = self.has_steps = False

    def __enter__(self) -> Self:
        """Make sure now that the results can be written later."""
        with self.writing():
            if self.comm.rank == 0:
                self._claim()
        with collectively(self.comm):
            if not os.access(self.stage, os.W_OK):
                raise InputError(f"the output folder {self.path} must be shared by all ranks")
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock is not None:
            shutil.rmtree(self.stage, ignore_errors=True)
            os.close(self._lock)
        if self._is_new:
            with suppress(OSError):
                self.path.rmdir()  # succeeds only if nothing was published

    @contextmanager
    def writing(self) -> Iterator[None]:
        with collectively(self.comm):
            try:
                yield
            except OSError as error:
                cause = error.strerror or error
                raise InputError(
                    f"cannot write to the output folder {self.path}: {cause}"
                ) from error

    def write(
        self, name: str, head: bytes, own_part: Sequence[bytes | memoryview] = (), tail: bytes = b""
    ) -> None:
        """Stage a file of rank 0's head, each rank's own part in turn, and rank 0's tail."""
        path = self.stage / name
        is_first = self.comm.rank == 0
        parts = [head, *own_part] if is_first else own_part
        sizes = self.comm.allgather(sum(map(len, parts)))
        with self.writing():
            if is_first:
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(b"")
        with self.writing(), path.open("r+b") as file:
            file.seek(sum(sizes[: self.comm.rank]))
            file.writelines(parts)
            if is_first:
                file.seek(sum(sizes))
                file.write(tail)
            file.flush()
            os.fsync(file.fileno())

    def publish(self, names: Sequence[str]) -> None:
        """Give staged files their final names, in order."""
        with self.writing():
            for name in names if self.comm.rank == 0 else []:
                (self.path / name).parent.mkdir(exist_ok=True)
                (self.stage / name).replace(self.path / name)

    def publish_results(self, keep: Sequence[str]) -> None:
        """Publish all that is staged, the summary last, and remove what earlier runs left."""
        patterns = [CHECKPOINT, *SERIES, *PLOTS, *STEP_PLOTS, *RESULTS]
        self.publish(staged := self.comm.bcast(_found(self.stage, patterns)))
        self._remove(SERIES + PLOTS + STEP_PLOTS + STEPS * (not self.has_steps), [*staged, *keep])

    def claim_for_steps(self) -> None:
        with self.writing():
            if self.comm.rank == 0:
                self._refuse_foreign(STEPS + STEP_PLOTS * self.has_plots)
        self.has_steps = True

    def remove_results(self, keep: Sequence[str]) -> None:
        """Those of earlier runs, so that none is taken for that of an evolution under way."""
        self._remove(RESULTS[::-1] + SERIES + PLOTS + STEP_PLOTS + STEPS, keep)

    def _remove(self, patterns: list[str], keep: Sequence[str]) -> None:
        kept = set(keep)
        with self.writing():
            for name in _found(self.path, patterns) if self.comm.rank == 0 else []:
                if name not in kept and _is_ours(self.path / name):
                    (self.path / name).unlink()
                    with suppress(OSError):
                        (self.path / name).parent.rmdir()  # an emptied folder of a series

    def _refuse_foreign(self, patterns: list[str]) -> None:
        for name in _found(self.path, patterns):
            if not _is_ours(self.path / name):
                raise InputError(
                    f"{self.path / name} was not written by proxnewton and would be replaced; "
                    "move it, or choose another --output"
                )

    def _claim(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"the output folder {self.path} is a file")
        self._is_new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        self._refuse_foreign(RESULTS + PLOTS * self.has_plots + SERIES * self.has_series)
        lock = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing to {self.path}; use another --output"
            ) from None
        except OSError:
            pass  # this file system has no locks
        self._lock = lock
        shutil.rmtree(self.stage, ignore_errors=True)  # left by a killed run
        self.stage.mkdir()
        (self.stage / "probe").write_bytes(bytes(4096))


def _found(folder: Path, patterns: list[str]) -> list[str]:
    return [
        str(p.relative_to(folder)) for pattern in patterns for p in sorted(folder.glob(pattern))
    ]


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(_BEGINNINGS[path.suffix], file.read(512)) is not None
