"""The tables. Timings that are compared take turns, so that a busy spell hits both sides."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from statistics import median
from typing import Any

from benchmarks.peers import PEERS
from benchmarks.processes import measure, solve

type Tables = Iterator[list[list[str]]]

# We get the first of these that reaches the accuracy to which the peers are tuned.
TOLERANCES = [1e-3, 5e-4, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7, 1e-10]

_COUNTS = ["warm-up", "steps", "TNNMG"]
_WITHOUT_WARM_UP = "TNNMG, no warm-up"
_SIZE_HEADER = ["level", "ranks", "unknowns", *_COUNTS, "solve, s", "peak GiB", "kB/unknown"]


@dataclass
class Settings:
    ranks: int
    repeat: int
    coarser: int


def cost(settings: Settings) -> Tables:
    """The paper's model on one rank, in linear solves."""
    level = 5 - settings.coarser
    cases = [[], ["--set", "load=wave"], ["--set", "alpha=160"]]
    cases += [["--warm-up", "0"], ["--strategy", "paper"]]
    cases.append(["--levels", "0", "--divisions", str(2**level)])  # the same mesh, without levels
    times = "solve, s", "linear solve, s", "solve / linear", "all else / linear"
    table = [["options", "F", *_COUNTS, *times]]
    for case in cases:
        solve("--levels", level, *case, "--tol", 0.1)  # fills the cache
        pairs = [
            (solve("--levels", level, *case), measure("linear", level))
            for _ in range(settings.repeat)
        ]
        ours, linear = median(_time(run) for run, _ in pairs), median(time for _, time in pairs)
        rest, run = median(run["wall"] - _time(run) for run, _ in pairs), pairs[0][0]
        numbers = (f"{x:.2f}" for x in (ours, linear, ours / linear, rest / linear))
        facts = " ".join(case) or "none", f"{run['energy']:.12f}", *map(str, _counts(run))
        table.append([*facts, *numbers])
    yield table


def peers(settings: Settings) -> Tables:
    """Errors are those of F, relative to our result at a far tighter tolerance."""
    cases: list[tuple[str, str, dict[str, Any], int, float]] = [
        ("l1", "paper", {}, 5, 1e-9),
        ("l1", "paper", {"load": "wave"}, 5, 1e-9),
        ("obstacle", "ball", {}, 10, 2.5e-13),  # so that the error in H¹ is below 1e-6
    ]
    for kind, name, parameters, finest, accuracy in cases:
        levels = finest - settings.coarser
        arguments = [name, "--levels", levels, *(f"--set={k}={v}" for k, v in parameters.items())]
        exact = solve(*arguments, "--tol", 1e-10, ranks=settings.ranks)["energy"]
        matched_tol = next(
            tol
            for tol in TOLERANCES
            if abs(solve(*arguments, "--tol", tol, ranks=settings.ranks)["energy"] / exact - 1)
            <= accuracy
        )
        runs: dict[str, list[dict]] = {}
        for _ in range(settings.repeat):
            for flags in (["--tol", str(matched_tol)], []):
                run = solve(*arguments, *flags, ranks=settings.ranks)
                warm_up, steps, inner = _counts(run)
                both = f"{warm_up} + {steps}" if warm_up else steps
                counts = {"newton_steps": both, "linear_iterations": inner}
                result = {"seconds": _time(run), "energy": run["energy"], "failure": None, **counts}
                runs.setdefault(" ".join(["proxnewton", *flags]), []).append(result)
            for (index, peer), nested in product(enumerate(PEERS[kind]), (False, True)):
                done = runs.setdefault(f"{peer.name}, {'coarse to fine' if nested else 'cold'}", [])
                if not done or done[0]["seconds"] < 60:  # a long run averages the noise by itself
                    task = kind, index, name, parameters, levels, nested
                    done.append(measure("peer", *task, ranks=settings.ranks))
        yield _comparison(" ".join([name, *parameters.values()]), runs, exact)


def _comparison(title: str, runs: dict[str, list[dict]], exact: float) -> list[list[str]]:
    table = [[title, "seconds", "/ first row", "error of F", "steps", "inner iterations"]]
    seconds = {label: median(run["seconds"] for run in repeats) for label, repeats in runs.items()}
    for label, (run, *_) in runs.items():
        times = f"{seconds[label]:.2f}", f"{seconds[label] / next(iter(seconds.values())):.1f}"
        error = (
            f"FAILED: {run['failure']}"
            if run["failure"]
            else f"{abs(run['energy'] / exact - 1):.0e}"
        )
        table.append(
            [label, *times, error, str(run["newton_steps"]), str(run["linear_iterations"])]
        )
    return table


def iterations(settings: Settings) -> Tables:
    """TNNMG iterations on the finest mesh, each from a run of its own."""
    alphas, columns = range(0, 201, 20), []
    for alpha in alphas:
        case = "--levels", 5 - settings.coarser, "--set", f"alpha={alpha}"
        columns.append([*_counts(solve(*case)), _iterations_without_warm_up(*case)])
    table = [["α", *map(str, alphas), "sum"]]
    for label, *counts in zip([*_COUNTS, _WITHOUT_WARM_UP], *columns, strict=True):
        table.append([label, *map(str, counts), str(sum(counts))])
    yield table

    levels = range(1, 11 - settings.coarser)
    table = [["level", *map(str, levels)]]
    for name, finest in (("ball", 10), ("spiral", 10), ("friction", 5)):
        counts = [
            solve(name, "--levels", n)["inner_iterations"] if n <= finest - settings.coarser else ""
            for n in levels
        ]
        table.append([name, *map(str, counts)])
    yield table


def size(settings: Settings) -> Tables:
    """The default problem on the next finer mesh, on one rank and on two.

    Two separate runs at once show what the machine loses when both cores work, without messages.
    """
    base = 5 - settings.coarser
    cases = [(base, 1), (base + 1, 1), (base + 1, 2)]
    rounds = [
        [*(solve("--levels", n, ranks=r) for n, r in cases), _slower_of_two("--levels", base + 1)]
        for _ in range(settings.repeat)
    ]
    *rows, twice = map(_size_row, zip(*rounds, strict=True))
    twice[1] = "1, twice at once"
    yield [_SIZE_HEADER, *rows, twice]


def _slower_of_two(*arguments: object) -> dict[str, Any]:
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(lambda _: solve(*arguments), range(2)), key=_time)


def largest(settings: Settings) -> Tables:
    yield [_SIZE_HEADER, _size_row([solve("--levels", 7 - settings.coarser)])]


def _size_row(runs: Sequence[dict[str, Any]]) -> list[str]:
    run, times = runs[0], sorted(map(_time, runs))
    facts = str(run["mesh"]["levels"]), str(run["ranks"]), f"{run['unknowns']:,}"
    seconds = f"{median(times):.2f}" + f" ({times[0]:.2f}–{times[-1]:.2f})" * (len(runs) > 1)
    memory = f"{run['bytes'] / 2**30:.2f}", f"{run['bytes'] / run['unknowns'] / 1000:.2f}"
    return [*facts, *map(str, _counts(run)), seconds, *(memory if run["ranks"] == 1 else ("", ""))]


def ranks(settings: Settings) -> Tables:
    """Messages on level 6, for each warm-up step and for each TNNMG iteration."""
    kinds = "reductions", "exchanges"
    labels = (f"{k} / {p}" for p in ("warm-up", "TNNMG") for k in kinds)
    table, level = [["ranks", *_COUNTS, _WITHOUT_WARM_UP, *labels]], 6 - settings.coarser
    for count in (1, 2, 4, 8, 16, 32):
        run = measure("messages", level, ranks=count)
        rates = (f"{run[p][k] / run[p]['count']:.0f}" for p in ("warm-up", "TNNMG") for k in kinds)
        counts = count, run["warm-up"]["count"], run["steps"], run["TNNMG"]["count"]
        without = _iterations_without_warm_up("--levels", level, ranks=count)
        table.append([*map(str, counts), str(without), *rates])
    yield table


def _iterations_without_warm_up(*arguments: object, ranks: int = 1) -> int:
    """The warm-up leaves so few iterations that their count says little about TNNMG."""
    return solve(*arguments, "--warm-up", 0, ranks=ranks)["inner_iterations"]


def _time(run: dict[str, Any]) -> float:
    return run["seconds"]["solve"]


def _counts(run: dict[str, Any]) -> tuple[int, int, int]:
    steps = run["accepted"] + run["declined"]
    return run["levels"][-1]["warm_up_steps"], steps, run["inner_iterations"]
