"""Every measurement gets a process of its own, with one thread a rank."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

_ENVIRONMENT = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def solve(*arguments: object, ranks: int = 1) -> dict[str, Any]:
    """The summary of `python -m app.solve`, with the process's "wall" seconds and peak "bytes"."""
    with tempfile.TemporaryDirectory() as folder:
        command = _command("app.solve", *arguments, "--no-plots", "--output", folder, ranks=ranks)
        facts = _answer(_command("benchmarks.meter", *command, ranks=1))
        return json.loads(Path(folder, "summary.json").read_text()) | facts


def run(*arguments: object, ranks: int = 1) -> None:
    """`python -m app.solve`, for its files."""
    command = _command("app.solve", *arguments, ranks=ranks)
    subprocess.run(command, stdout=subprocess.DEVNULL, env=_ENVIRONMENT, check=True)


def measure(task: str, *arguments: object, ranks: int = 1) -> Any:
    """The result of a function of `benchmarks.tasks`."""
    return _answer(_command("benchmarks.tasks", task, json.dumps(arguments), ranks=ranks))


def _answer(command: list[str]) -> Any:
    output = subprocess.run(command, stdout=subprocess.PIPE, env=_ENVIRONMENT, check=True).stdout
    return json.loads(output.splitlines()[-1])


def _command(module: str, *arguments: object, ranks: int) -> list[str]:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", module, *map(str, arguments)]
