"""The bytes of a checkpoint, which any number of ranks can read. See docs/reference.md."""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from mpi4py import MPI

import numpy as np

from app.output.folder import CHECKPOINT, OutputFolder
from meshes.runtime.errors import InputError
from meshes.runtime.exchange import Route

FORMAT = 2
_MAGIC = b"proxnewton checkpoint"


@dataclass
class Stored:
    """A checkpoint's header and table, and this rank's share of each array's records."""

    header: dict[str, Any]
    arrays: list[np.ndarray]
    table: bytes


def refusal(path: Path, reason: str) -> InputError:
    return InputError(f"the checkpoint {path} {reason}. It was left as it is")


def records_of(ids: np.ndarray, values: np.ndarray) -> np.ndarray:
    records = np.empty(len(ids), _record(values.shape[1]))
    records["id"], records["values"] = ids, values
    return records


def values_at(comm: MPI.Comm, records: np.ndarray, ids: np.ndarray) -> np.ndarray | None:
    """None on all ranks unless the records of all have just the ids of all. Collective."""
    # A record and the rank that wants it meet on the rank that its id hashes to.
    delivery, request = (Route(comm, own % 1000003 % comm.size) for own in (records["id"], ids))
    known, values = delivery.send(records["id"]), delivery.send(records["values"])
    wanted, order = request.send(ids), np.argsort(known)
    if not comm.allreduce(np.array_equal(known[order], np.sort(wanted)), MPI.LAND):
        return None
    return request.reply(values[order[np.searchsorted(known, wanted, sorter=order)]])


def stage(folder: OutputFolder, stored: Stored) -> None:
    """For the folder to publish. The header and the table are rank 0's. Collective."""
    parts = [records.view(np.uint8).data for records in stored.arrays]
    own = [(len(r), zlib.crc32(part)) for r, part in zip(stored.arrays, parts, strict=True)]
    header = stored.header | {
        "components": [records["values"].shape[1] for records in stored.arrays],
        "segments": folder.comm.allgather(own),
        "table": (len(stored.table), zlib.crc32(stored.table)),
    }
    text = json.dumps(header).encode() + b"\n"
    head = b"%b %d %d\n%b" % (_MAGIC, FORMAT, zlib.crc32(text), text)
    folder.write(CHECKPOINT, head, parts, stored.table)


def read_header(path: Path, file: BinaryIO) -> dict[str, Any]:
    words = file.readline(100).rsplit(maxsplit=2)
    if len(words) != 3 or words[0] != _MAGIC or not words[1].isdigit():
        raise refusal(path, "is damaged, or is no checkpoint")
    if not 1 <= (number := int(words[1])) <= FORMAT:
        raise refusal(path, f"has format {number}, but this release reads 1 to {FORMAT}")
    text = file.readline()
    if b"%d" % zlib.crc32(text) != words[2]:
        raise refusal(path, "is damaged: the checksum of its header is wrong")
    header = json.loads(text)
    header["identity"] = {"degree": 1, "curves": ""} | header["identity"]
    if number == 1:  # it has u alone
        segments = [[segment] for segment in header["segments"]]
        header |= {"components": [header["components"]], "segments": segments, "table": (0, 0)}
    return header


def read_share(path: Path, file: BinaryIO, header: dict[str, Any], comm: MPI.Comm) -> Stored:
    def checked(size: int, checksum: int) -> bytes:
        data = file.read(size)
        if len(data) != size or zlib.crc32(data) != checksum:
            raise refusal(path, "is damaged: it is cut short, or a checksum is wrong")
        return data

    kinds = [_record(components) for components in header["components"]]
    shares = [bytearray() for _ in kinds]
    for writer, segments in enumerate(header["segments"]):
        for kind, share, (count, checksum) in zip(kinds, shares, segments, strict=True):
            if writer % comm.size == comm.rank:
                share += checked(count * kind.itemsize, checksum)
            else:
                file.seek(count * kind.itemsize, 1)
    table = checked(*header["table"])
    if file.read(1):
        raise refusal(path, "is damaged: it is too long")
    return Stored(header, list(map(np.frombuffer, shares, kinds)), table)


def _record(components: int) -> np.dtype:
    return np.dtype([("id", "<i8"), ("values", "<f8", (components,))])
