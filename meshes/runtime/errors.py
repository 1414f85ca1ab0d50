"""The exception for mistakes in what the user gave us."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the cure."""
