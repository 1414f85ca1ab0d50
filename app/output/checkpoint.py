"""Saves and restores a run, on any number of ranks. The format is in docs/reference.md."""

import json
import zlib
from dataclasses import asdict, dataclass
from math import isclose
from time import perf_counter
from typing import Any, BinaryIO

import numpy as np

from app.newton.run import State
from app.output.folder import CHECKPOINT, OutputFolder
from app.posing.levels import Level
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError
from meshes.runtime.exchange import Route
from meshes.source import is_same_mesh

FORMAT = 1
_MAGIC = b"proxnewton checkpoint"
_SHORTEST_INTERVAL = 2.0  # seconds
_INTERVAL_PER_COST = 50


@dataclass
class Stored:
    """A checkpoint's header, and this rank's share of its records."""

    header: dict[str, Any]
    records: np.ndarray


class Checkpoints:
    """All methods are collective."""

    def __init__(
        self, folder: OutputFolder, identity: dict[str, Any], interval: float | None
    ) -> None:
        self._folder, self._comm, self._path = folder, folder.comm, folder.path / CHECKPOINT
        self._identity, self._interval = identity, interval
        self._last, self._cost = perf_counter(), 0.0

    def attach(self, level: Level) -> None:
        assert level.problem is not None
        self._problem, self._ids = level.problem, level.space.node_ids(level.domain)
        self._last = perf_counter()

    def is_due(self) -> bool:
        automatic = max(_SHORTEST_INTERVAL, _INTERVAL_PER_COST * self._cost)
        interval = automatic if self._interval is None else self._interval
        return self._comm.bcast(perf_counter() - self._last >= interval)

    def stage(self, x: np.ndarray, f: float, state: State) -> None:
        """Write the iterate x, where the smooth energy is f, for the folder to publish."""
        start = perf_counter()
        records = np.empty(len(x), _record(x.shape[1]))
        records["id"], records["u"] = self._ids, x
        data = records.tobytes()
        header = {
            "identity": self._identity,
            "components": x.shape[1],
            "smooth_energy": f,
            "state": asdict(state),
            "segments": self._comm.allgather((len(records), zlib.crc32(data))),
        }
        text = json.dumps(header).encode() + b"\n"
        try:
            self._folder.write(
                CHECKPOINT, b"%b %d %d\n%b" % (_MAGIC, FORMAT, zlib.crc32(text), text), [data]
            )
        finally:
            self._last = perf_counter()
            self._cost = self._last - start

    def read(self) -> Stored:
        """Check and load the file. This needs no mesh, so a refusal comes at once."""
        with collectively(self._comm):
            try:
                with self._path.open("rb") as file:
                    header = self._read_header(file)
                    self._check_identity(header["identity"])
                    return Stored(header, self._read_share(file, header))
            except FileNotFoundError:
                raise InputError(
                    f"there is no checkpoint {self._path}; run without --resume"
                ) from None
            except OSError as error:
                raise InputError(
                    f"cannot read the checkpoint {self._path}: {error.strerror}"
                ) from error

    def restore(self, stored: Stored) -> tuple[np.ndarray, State]:
        """The iterate on our nodes, and the state of the iteration."""
        comm, problem = self._comm, self._problem
        # A record and the rank that wants it meet on the rank that its id hashes to.
        records = stored.records
        delivery, request = (
            Route(comm, ids % 1000003 % comm.size) for ids in (records["id"], self._ids)
        )
        ids, values, wanted = (
            delivery.send(records["id"]),
            delivery.send(records["u"]),
            request.send(self._ids),
        )
        order = np.argsort(ids)
        with collectively(comm):
            same_nodes = np.array_equal(ids[order], np.sort(wanted))
            if not same_nodes or values.shape[1] != problem.space.block_size:
                raise self._refusal("has other nodes or components than this problem")
        x = request.reply(values[order[np.searchsorted(ids, wanted, sorter=order)]])

        # The identity cannot see what a problem file imports or reads, but the energy does.
        f, monitor = stored.header["smooth_energy"], stored.header["state"]["monitor"]
        x = problem.terms.project(x)
        if not isclose(
            problem.value(x), f, rel_tol=1e-6, abs_tol=1e-9 * abs(monitor["first_energy"])
        ):
            raise self._refusal("belongs to another problem: its energy differs")
        return x, State.from_stored(stored.header["state"])

    def _read_header(self, file: BinaryIO) -> dict[str, Any]:
        words = file.readline(100).rsplit(maxsplit=2)
        if len(words) != 3 or words[0] != _MAGIC or not words[1].isdigit():
            raise self._refusal("is damaged, or is no checkpoint")
        if int(words[1]) != FORMAT:
            raise self._refusal(f"has format {int(words[1])}, but this release reads {FORMAT}")
        text = file.readline()
        if b"%d" % zlib.crc32(text) != words[2]:
            raise self._refusal("is damaged: the checksum of its header is wrong")
        return json.loads(text)

    def _check_identity(self, stored: dict[str, Any]) -> None:
        for key, ours in self._identity.items():
            if not (is_same_mesh(stored[key], ours) if key == "mesh" else stored[key] == ours):
                if key in ("problem", "mesh"):
                    raise self._refusal(f"belongs to another {key}")
                raise self._refusal(f"was written with other {key}: {stored[key]}, not {ours}")

    def _read_share(self, file: BinaryIO, header: dict[str, Any]) -> np.ndarray:
        record, share = _record(header["components"]), []
        for k, (count, checksum) in enumerate(header["segments"]):
            if k % self._comm.size != self._comm.rank:
                file.seek(count * record.itemsize, 1)
                continue
            share.append(file.read(count * record.itemsize))
            if len(share[-1]) != count * record.itemsize or zlib.crc32(share[-1]) != checksum:
                raise self._refusal("is damaged: it is cut short, or a checksum is wrong")
        if file.read(1):
            raise self._refusal("is damaged: it is too long")
        return np.frombuffer(b"".join(share), record)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"the checkpoint {self._path} {reason}. It was left as it is")


def _record(components: int) -> np.dtype:
    return np.dtype([("id", "<i8"), ("u", "<f8", (components,))])
