"""Runs what the study needs, and keeps each finished run for the next time."""

import argparse
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import isfinite
from pathlib import Path

from mpi4py import MPI

from tqdm import tqdm

import app
from app.cli.arguments import Parser
from app.cli.signals import StopSignals
from app.output.terminal import Terminal
from app.reproduction.plots import draw_plots
from app.reproduction.runs import Run, solve, trace_errors
from app.reproduction.tables import PUBLISHED_ALPHAS, Runs, report
from meshes.runtime.collective import collectively
from meshes.runtime.errors import InputError


def study_parser() -> Parser:
    description = "Redo the paper's tables and plots. Finished runs in DIR are not repeated."
    example = "example:\n  python -m app.study --levels 3 --alpha 0 40 160"
    parser = Parser("python -m app.study", description, "[options]", example)
    add = parser.add_argument
    add("--levels", type=int, default=5, metavar="N", help="refinements of the cube (default: 5)")
    add(
        "--alpha",
        "--alphas",
        nargs="+",
        type=_numbers,
        default=[PUBLISHED_ALPHAS],
        metavar="A",
        help="values of α (default: 0 20 … 200)",
    )
    add("--output", type=Path, default=Path("study"), metavar="DIR", help="(default: study)")
    return parser


def run(words: list[str], _stop: StopSignals, _started: float) -> int:
    """Returns the exit status. Collective."""
    comm, arguments = MPI.COMM_WORLD, study_parser().parse_args(words)
    terminal, levels, folder = Terminal(comm.rank == 0), arguments.levels, arguments.output
    if arguments.help:
        terminal.say(study_parser().format_help())
        return 0
    if levels < 1:
        raise InputError("the study needs --levels 1 or more, or there is nothing to solve for")
    alphas = sorted({alpha for group in arguments.alpha for alpha in group})
    for_gradient, for_trace = (min(alphas, key=lambda a: abs(a - near)) for near in (40, 160))
    wanted = [(alpha, criterion) for alpha in alphas for criterion in ("inexact", "exact")]
    wanted.append((for_gradient, "gradient"))
    store = folder / "runs" / f"{app.__version__}-level-{levels}-ranks-{comm.size}"
    with collectively(comm):
        store.mkdir(parents=True, exist_ok=True)

    runs: Runs = {}
    with tqdm(total=len(wanted) + 1, unit="run", disable=comm.rank > 0) as progress:
        for alpha, criterion in wanted:
            progress.set_description(f"α = {alpha:g}, {criterion}")
            path = store / f"alpha-{alpha}-{criterion}.json"
            runs[alpha, criterion] = _once(path, partial(solve, levels, alpha, criterion))
            progress.update()
        progress.set_description("true against estimated error")
        compute = partial(trace_errors, levels, for_trace, runs[for_trace, "inexact"])
        trace = _once(store / f"alpha-{for_trace}-errors.json", compute)
        progress.update()

    tables = report(runs, alphas, levels)
    with collectively(comm):
        if comm.rank == 0:
            (folder / "tables.md").write_text(tables, "utf-8")
            draw_plots(folder, runs, alphas, trace)
    terminal.say(f"{tables}\nthe tables and four plots are in {folder}")
    return 0 if all(run["status"] == "converged" for run in runs.values()) else 1


def _once(path: Path, compute: Callable[[], Run]) -> Run:
    comm, stored = MPI.COMM_WORLD, None
    if comm.rank == 0:
        with suppress(FileNotFoundError, ValueError):
            stored = json.loads(path.read_bytes())
    if stored := comm.bcast(stored):
        return stored
    result = compute()
    with collectively(comm):
        if comm.rank == 0:
            path.with_suffix(".partial").write_text(json.dumps(result))
            path.with_suffix(".partial").replace(path)
    return result


def _numbers(text: str) -> list[float]:
    with suppress(ValueError):
        if all(map(isfinite, numbers := [float(part) for part in text.split(",")])):
            return numbers
    raise argparse.ArgumentTypeError(f"expected a finite number, not {text!r}")
