"""Calls the user's functions. What they raise themselves passes, with its traceback."""

from collections.abc import Callable
from typing import Any

import numpy as np

from meshes.runtime.errors import InputError


def call(function: Callable[..., Any], complaint: str, /, *arguments: Any, **keywords: Any) -> Any:
    """The complaint is for a function that does not take these arguments."""
    try:
        return function(*arguments, **keywords)
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:  # it got inside
            raise
        raise InputError(f"{complaint}: {error}") from None


def call_with_points(function: Callable[[np.ndarray], Any], x: np.ndarray, what: str) -> Any:
    try:
        return call(function, f"{what} must take one argument, the points x", x)
    except ValueError as error:
        if "truth value of an array" not in str(error):
            raise
        raise InputError(
            f"{what} gets all points at once, as an array x of shape (3, n); write np.where for "
            "if, & for and, and | for or"
        ).with_traceback(error.__traceback__) from None
