"""Compiles C kernels, and caches them."""

import ctypes
import hashlib
import os
import platform
import subprocess
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from app.calls import CALLER, Kernel, with_entry_points
from meshes.runtime.errors import InputError
from meshes.runtime.jit import cache_folder, compile_lock, compiler

# No fast-math, and none of the user's CFLAGS: NaN and infinity must propagate.
FLAGS = ["-O3", "-fno-fast-math", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"]
FLAGS += ["-fopenmp-simd", "-fPIC", "-shared", "-fvisibility=hidden"]
FLAGS += ["-undefined", "dynamic_lookup"] * (platform.system() == "Darwin")  # Python's functions

# The target is part of a library's name, so different processors can share a cache.
TARGETS = {
    "avx512": ["avx2", "fma", "avx512f", "avx512dq", "avx512vl"],
    "avx2": ["avx2", "fma"],
    "generic": [],
}

_PRELUDE = """#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#define BLOCK (BS * BS)
#define EACH(i) for (int i = 0; i < BS; i++)
#define UNROLLED _Pragma("GCC unroll 27")
"""


class Library:
    """The functions of a C source that are not static; see `Kernel`."""

    def __init__(self, source: str) -> None:
        library = _load(with_entry_points(_PRELUDE + source))
        for kernel in Kernel.all_in(source):
            setattr(self, kernel.name, kernel.as_function(library, _caller()))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        raise AttributeError(f"there is no kernel called {name}")


@cache
def kernels(module: str, block_size: int, *headers: Path, **macros: int) -> Library:
    """The C file beside a Python module, compiled for BS components a node."""
    files = [*headers, Path(module).with_suffix(".c")]
    lines = [f"#define {name} {value}\n" for name, value in {"BS": block_size, **macros}.items()]
    return Library("".join(lines + [file.read_text("utf-8") for file in files]))


def cached_text(key: str, generate: Callable[[], str]) -> str:
    """The result of `generate`, which is called once for each key and cache folder."""
    path = cache_folder() / f"{_digest(key)}.txt"
    if not path.exists():
        with compile_lock(path.name[0]):
            if not path.exists():
                _publish(path, lambda partial: partial.write_text(generate(), "utf-8"))
    return path.read_text("utf-8")


def compile_for_all_targets() -> None:
    """Complete the cache, so that it serves every processor of this architecture."""
    for source in cache_folder().glob("*.c"):
        for target in TARGETS if platform.machine() == "x86_64" else ["generic"]:
            _compile(source.read_text("utf-8"), target)


@cache
def this_target() -> str:
    features: list[str] = []
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        features = next(line for line in lines if line.startswith("flags")).split()
    return next(target for target, needs in TARGETS.items() if set(needs) <= set(features))


@cache
def _caller() -> ctypes.CDLL:
    return _load(CALLER)


def _load(source: str) -> ctypes.CDLL:
    path = _compile(source, this_target())
    try:
        return ctypes.CDLL(str(path))
    except OSError:  # damaged, or built against another C library
        path.unlink(missing_ok=True)
        return ctypes.CDLL(str(_compile(source, this_target())))


def _compile(source: str, target: str) -> Path:
    stem = cache_folder() / _digest(source + " ".join(FLAGS))
    path = stem.with_suffix(f".{platform.machine()}-{target}.so")

    def build(partial: Path) -> None:
        flags = [*FLAGS, *(f"-m{feature}" for feature in TARGETS[target])]
        command = [*compiler(), *flags, str(stem.with_suffix(".c")), "-o", str(partial), "-lm"]
        run = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if run.returncode != 0:
            raise InputError(
                f"the C compiler {command[0]} failed. It must be GCC or Clang (name it in CC), "
                f"with the C library's headers and room in {cache_folder()}:\n{run.stderr[-1500:]}"
            )

    if not path.exists():
        with compile_lock(path.name[0]):
            if not path.exists():
                _publish(
                    stem.with_suffix(".c"), lambda partial: partial.write_text(source, "utf-8")
                )
                _publish(path, build)
    return path


def _publish(path: Path, write: Callable[[Path], object]) -> None:
    """A file appears whole or not at all, even if we are killed."""
    partial = path.with_name(f"{path.name}.{platform.node()}.{os.getpid()}.partial")
    try:
        write(partial)
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
