"""How Python calls a C kernel. ctypes takes several times as long, which small steps feel."""

import ctypes
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_SHARED = """
typedef union { long whole; double real; void *pointer; } Argument;
#define PUBLIC __attribute__((visibility("default")))
"""
CALLER = _SHARED + Path(__file__).with_suffix(".c").read_text("utf-8")

_EXPORTED = re.compile(r"^(void|int|double) (\w+)\(([^)]*)\) \{", re.MULTILINE)
# The codes of types. Those of arrays are their buffer formats, and * stands for any.
_SCALARS = {"void": "V", "int": "W", "double": "R"}
_ARRAYS = {"int": "i", "long": "l", "double": "d", "bool": "?"}
_MEMBERS = {"W": "whole", "R": "real"}


@dataclass
class Kernel:
    """A C function that is not static. A pointer takes None or a contiguous array of its type; one
    to a struct or to pointers takes any buffer."""

    name: str
    result: str
    parameters: str

    @staticmethod
    def all_in(source: str) -> list["Kernel"]:
        return [
            Kernel(name, _SCALARS[result], "".join(map(_code, parameters.split(","))))
            for result, name, parameters in _EXPORTED.findall(source)
        ]

    def as_function(self, library: ctypes.CDLL, caller: ctypes.CDLL) -> Callable[..., Any]:
        """The libraries are compiled from `with_entry_points` and from `CALLER`."""
        address = ctypes.cast(library[f"enter_{self.name}"], ctypes.c_void_p).value
        create = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)(("as_function", caller))
        return create((address, (self.result + self.parameters).encode()))


def with_entry_points(source: str) -> str:
    """They all have one signature, so that one piece of C can call them."""
    return source + _SHARED + "".join(map(_entry_point, Kernel.all_in(source)))


def _entry_point(kernel: Kernel) -> str:
    members = (_MEMBERS.get(code, "pointer") for code in kernel.parameters)
    arguments = ", ".join(f"a[{k}].{member}" for k, member in enumerate(members))
    value = f"{kernel.name}({arguments})" + ", 0" * (kernel.result == "V")
    return f"PUBLIC double enter_{kernel.name}(const Argument *a) {{ return {value}; }}\n"


def _code(parameter: str) -> str:
    base, stars = parameter.replace("const ", "").split()[0], parameter.count("*")
    if not stars:
        return _SCALARS[base]
    return _ARRAYS.get(base, "*") if stars == 1 else "*"
