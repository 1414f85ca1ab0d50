"""Damaged files end in an InputError or a valid mesh, soon and in little memory."""

import os
import random
import re
import time
import tracemalloc

import numpy as np
import pytest

from meshes.readers import read_mesh
from meshes.runtime.errors import InputError
from tests.meshes.exported_files import ASSEMBLY, VTK, VTU, XDMF_BY_REFERENCE
from tests.meshes.mesh_files import (
    ABAQUS,
    MEDIT,
    XDMF,
    brick,
    entity_vertices,
    gmsh_bytes,
    rectangle,
    write,
)

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "100"))
SEEDS = {
    "text2.msh": gmsh_bytes(rectangle(), "2.2"),
    "text4.msh": gmsh_bytes(rectangle(), "4.1"),
    "binary2.msh": gmsh_bytes(rectangle(), "2.2", "<"),
    "binary4.msh": gmsh_bytes(rectangle(), "4.1", "<"),
    "parametric2.msh": gmsh_bytes(brick(), "2.2", ">", parametric=True),
    "parametric4.msh": gmsh_bytes(brick(), "4.2", parametric=True),
    "plate.inp": ABAQUS.encode(),
    "plate.mesh": MEDIT.encode(),
    "plate.xdmf": XDMF.encode(),
    "assembly.inp": ASSEMBLY.encode(),
    "abbreviated.inp": (
        b"*SYSTEM\n1, 0, 0, 1, 1, 0\n0, 0, 0\n*NODE, SYS=C\n1\n2, 1.D0\n3, 1, 90,\n4,,,1.-1\n"
        b"*ELEM, TY=C3D4, ELSET=E\n1, 1, 2, 3, 4, 4\n*ELEMENT, TYPE=B31, ELSET=B\n2, 1,\n4\n"
        b"*NSET, NSET=N, GEN\n1, 3\n*SURFACE, NAME=N\nE\n*INCLUDE, FILE=more.inc\n"
    ),
    "reference.xdmf": XDMF_BY_REFERENCE.encode(),
    "plate.vtk": VTK.encode(),
    "plate.vtu": VTU.encode(),
}
ODD_NUMBERS = [b"0", b"-1", b"0.5", b"2000000000", b"9" * 18, b"9" * 30, b"1e308", b"nan", b""]


def truncate(data, rng):
    return data[: rng.randrange(len(data))]


def flip_byte(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + bytes([data[at] ^ rng.randrange(1, 256)]) + data[at + 1 :]


def swap_tokens(data, rng):
    tokens = re.split(rb"([\s,\"]+)", data)
    a, b = (rng.randrange(0, len(tokens), 2) for _ in range(2))
    tokens[a], tokens[b] = tokens[b], tokens[a]
    return b"".join(tokens)


def drop_or_repeat_line(data, rng):
    lines = data.splitlines(keepends=True)
    lines[rng.randrange(len(lines))] *= rng.choice([0, 2])
    return b"".join(lines)


def odd_text_number(data, rng):
    number = rng.choice(list(re.finditer(rb"\d+|$", data)))
    return data[: number.start()] + rng.choice(ODD_NUMBERS) + data[number.end() :]


def huge_binary_number(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + rng.choice([b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff"]) + data[at + 4 :]


DAMAGES = [
    truncate,
    flip_byte,
    swap_tokens,
    drop_or_repeat_line,
    odd_text_number,
    huge_binary_number,
]


def assert_valid(mesh):
    assert (mesh.points.dtype, mesh.cells.dtype) == (np.float64, np.int64)
    assert np.isfinite(mesh.points).all()
    assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
    assert len(np.unique(np.sort(mesh.cells), axis=0)) == len(mesh.cells) > 0
    assert all(len(entity_vertices(mesh, group)) for group in mesh.groups)
    labels = [(g.tag.dim, x) for g in mesh.groups for x in (g.tag.name, g.tag.number)]
    labels = [label for label in labels if label[1] is not None]
    assert len(set(labels)) == len(labels)


@pytest.fixture
def peak_memory():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
@pytest.mark.parametrize("rounds", [ROUNDS, pytest.param(6 * ROUNDS, marks=pytest.mark.slow)])
def test_damaged_files(tmp_path, capfd, peak_memory, name, rounds):
    rng = random.Random(name)
    write(tmp_path / "more.inc", "*ELSET, ELSET=F\nE\n")
    assert_valid(read_mesh(write(tmp_path / name, SEEDS[name])))
    tracemalloc.clear_traces()  # of the libraries that were loaded
    for _ in range(rounds // 3 if ".vt" in name else rounds):  # VTK takes a process for each
        data = SEEDS[name]
        for damage in rng.choices(DAMAGES, k=rng.choice([1, 1, 2])):
            data = damage(data, rng) or b" "
        path = write(tmp_path / name, data)
        start = time.process_time()
        try:
            assert_valid(read_mesh(path))
        except InputError as error:
            assert str(error).startswith(str(path))
        assert time.process_time() - start < 2
    assert peak_memory() < 20e6
    assert capfd.readouterr() == ("", "")
