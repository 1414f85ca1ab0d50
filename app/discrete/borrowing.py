"""Kernels read Functions, so a look at other values has to go through the user's own."""

from collections.abc import Iterator
from contextlib import contextmanager

from dolfinx import fem


@contextmanager
def borrowed(*functions: fem.Function) -> Iterator[None]:
    """They get their values back, however the block ends."""
    saved = [function.x.array.copy() for function in functions]
    try:
        yield
    finally:
        for function, values in zip(functions, saved, strict=True):
            function.x.array[:] = values
