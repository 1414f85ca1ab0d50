"""The tables on the built-in models."""

from functools import partial
from itertools import product
from statistics import median
from typing import Any

from benchmarks.peers import PEERS
from benchmarks.processes import measure, solve
from benchmarks.tables import (
    COUNTS,
    Run,
    Settings,
    Tables,
    as_peer,
    comparison,
    counts,
    in_turn,
    other_time,
    solve_time,
    yardstick,
)

# The second row of a comparison has the first of these that reaches the peers' accuracy.
TOLERANCES = [1e-3, 5e-4, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7, 1e-10]

_SIZE_HEADER = ["level", "ranks", "unknowns", *COUNTS, "solve, s", "peak GiB", "kB/unknown"]


def cost(settings: Settings) -> Tables:
    """The paper's model on one rank, in linear solves."""
    level = 5 - settings.coarser
    cases = [[], ["--set", "load=wave"], ["--set", "alpha=160"]]
    cases += [["--warm-up", "0"], ["--strategy", "paper"]]
    cases.append(["--levels", "0", "--divisions", str(2**level)])  # the same mesh, without levels
    solver, linear = yardstick("paper", None, level, may_factorise=False)
    ours = [partial(solve, "--levels", level, *case) for case in cases]
    for run in ours:
        run("--tol", 0.1)  # fills the cache
    linear_times, *all_runs = in_turn(settings.repeat, linear, *ours)
    unit = median(linear_times)
    table = [["options", "F", *COUNTS, "solve, s", "linear solves", "all else, s"]]
    for case, runs in zip(cases, all_runs, strict=True):
        times = (f"{x:.2f}" for x in (solve_time(runs), solve_time(runs) / unit, other_time(runs)))
        facts = " ".join(case) or "none", f"{runs[0]['energy']:.12f}"
        table.append([*facts, *counts(runs[0]["levels"][-1]), *times])
    yield [*table, [f"linear: {solver}", "", "", "", "", f"{unit:.2f}", "1.00", ""]]


def peers(settings: Settings) -> Tables:
    """Errors are those of F, relative to our result at a far tighter tolerance."""
    cases: list[tuple[str, str, dict[str, Any], int, float]] = [
        ("l1", "paper", {}, 5, 1e-9),
        ("l1", "paper", {"load": "wave"}, 5, 1e-9),
        ("obstacle", "ball", {}, 10, 2.5e-13),  # so that the error in H¹ is below 1e-6
    ]
    for kind, name, parameters, finest, accuracy in cases:
        levels, assignments = (
            finest - settings.coarser,
            (f"--set={k}={v}" for k, v in parameters.items()),
        )
        ours = partial(solve, name, "--levels", levels, *assignments, ranks=settings.ranks)
        exact = ours("--tol", 1e-10)["energy"]
        matched = next(
            t for t in TOLERANCES if abs(ours("--tol", t)["energy"] / exact - 1) <= accuracy
        )
        runs: dict[str, list[Run]] = {}
        for _ in range(settings.repeat):
            for flags in ([], ["--tol", str(matched)]):
                runs.setdefault(" ".join(["proxnewton", *flags]), []).append(as_peer(ours(*flags)))
            for (index, peer), nested in product(enumerate(PEERS[kind]), (False, True)):
                done = runs.setdefault(f"{peer.name}, {'coarse to fine' if nested else 'cold'}", [])
                if not done or done[0]["seconds"] < 60:  # a long run averages the noise by itself
                    task = kind, index, name, parameters, None, levels, nested
                    done.append(measure("peer", *task, ranks=settings.ranks))
        yield comparison(" ".join([name, *parameters.values()]), runs, exact)


def iterations(settings: Settings) -> Tables:
    """On the finest mesh, each from a run of its own."""
    alphas, columns = range(0, 201, 20), []
    for alpha in alphas:
        case = "--levels", 5 - settings.coarser, "--set", f"alpha={alpha}"
        without = solve(*case, "--warm-up", 0)["inner_iterations"]
        columns.append([*counts(solve(*case)["levels"][-1]), str(without)])
    table = [["α", *map(str, alphas), "sum"]]
    for label, *row in zip([*COUNTS, "TNNMG, no warm-up"], *columns, strict=True):
        table.append([label, *row, str(sum(map(int, row)))])
    yield table

    levels = range(1, 11 - settings.coarser)
    table = [["level", *map(str, levels)]]
    for name, finest in (("ball", 10), ("spiral", 10), ("friction", 5)):
        runs = (solve(name, "--levels", n) for n in levels if n <= finest - settings.coarser)
        row = [_with_warm_up(run["levels"][-1]) for run in runs]
        table.append([name, *row, *[""] * (len(levels) - len(row))])
    yield table


def _with_warm_up(level: Run) -> str:
    return f"{level['warm_up_steps']} + ".removeprefix("0 + ") + str(level["inner_iterations"])


def size(settings: Settings) -> Tables:
    """The default problem on the next finer mesh, on one rank and on two."""
    base = 5 - settings.coarser
    cases = [
        partial(solve, "--levels", n, ranks=r) for n, r in ((base, 1), (base + 1, 1), (base + 1, 2))
    ]
    yield [_SIZE_HEADER, *map(_size_row, in_turn(settings.repeat, *cases))]


def largest(settings: Settings) -> Tables:
    yield [_SIZE_HEADER, _size_row((solve("--levels", 7 - settings.coarser),))]


def _size_row(runs: tuple[Run, ...]) -> list[str]:
    run = runs[0]
    facts = str(run["mesh"]["levels"]), str(run["ranks"]), f"{run['unknowns']:,}"
    memory = f"{run['bytes'] / 2**30:.2f}", f"{run['bytes'] / run['unknowns'] / 1000:.2f}"
    work = *counts(run["levels"][-1]), f"{solve_time(runs):.2f}"
    return [*facts, *work, *(memory if run["ranks"] == 1 else ("", ""))]
