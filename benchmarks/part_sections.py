"""The tables on meshes as users bring them, and on hard coefficients."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks.meshing import meshed, problem_file, shuffled
from benchmarks.parts import SIZES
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

LARGE_LUG = 0.6  # its mesh width
SOLIDS = ("lug", "mount")  # on which MUMPS takes several times as long as the iterative solvers


def part_solver(part: str, mesh: Path, *arguments: object, ranks: int = 1) -> partial[Run]:
    return partial(solve, problem_file(part), "--mesh", mesh, *arguments, ranks=ranks)


def fine_mesh(part: str, settings: Settings) -> Path:
    return meshed(part, SIZES[part][1] * 2**settings.coarser)


def suite(settings: Settings) -> Tables:
    """Each part on a mesh straight from Gmsh, in linear solves."""
    header = "solve, s", "linear solve, s", "by", "linear solves"
    table, ratios = [["part", "unknowns", "levels from", *COUNTS, *header]], []
    for part in SIZES:
        mesh = fine_mesh(part, settings)
        solver, linear = yardstick(str(problem_file(part)), str(mesh), 0, part not in SOLIDS)
        part_solver(part, mesh)()  # fills the cache
        runs, linear_times = in_turn(settings.repeat, part_solver(part, mesh), linear)
        ours, unit, run = solve_time(runs), median(linear_times), runs[0]
        ratios.append(ours / unit)
        facts = part, f"{run['unknowns']:,}", run["multigrid"]["method"], *counts(run["levels"][-1])
        table.append([*facts, f"{ours:.2f}", f"{unit:.2f}", solver, f"{ratios[-1]:.2f}"])
    totals = ("geometric mean", geometric_mean(ratios)), ("worst", max(ratios))
    yield table + [[label, *[""] * 8, f"{value:.2f}"] for label, value in totals]


def plain(settings: Settings) -> Tables:
    """Each part refined twice, and the same cells shuffled and without the coarser meshes."""
    table = [["part", "unknowns", "with meshes, s", "shuffled, s", "ratio", "difference of F"]]
    for part, (size, _) in SIZES.items():
        levels = 2 - settings.coarser
        both = (
            part_solver(part, meshed(part, size), "--levels", levels),
            part_solver(part, shuffled(part, size, levels)),
        )
        in_turn(1, *both)  # fills the cache
        nested, alone = in_turn(settings.repeat, *both)
        times = solve_time(nested), solve_time(alone), solve_time(alone) / solve_time(nested)
        difference = abs(alone[0]["energy"] / nested[0]["energy"] - 1)
        table.append(
            [part, f"{alone[0]['unknowns']:,}", *(f"{x:.2f}" for x in times), f"{difference:.0e}"]
        )
    yield table


def contact(settings: Settings) -> Tables:
    """The lug against the best that we could make of PETSc."""
    mesh, peer = fine_mesh("lug", settings), PEERS["contact"][0]
    ours = part_solver("lug", mesh)
    task: tuple = "contact", 0, str(problem_file("lug")), {}, str(mesh), 0, False
    exact = ours("--tol", 1e-10)["energy"]
    runs, peer_runs = in_turn(settings.repeat, ours, partial(measure, "peer", *task))
    yield comparison("lug", {"proxnewton": [*map(as_peer, runs)], peer.name: [*peer_runs]}, exact)


def hard(settings: Settings) -> Tables:
    """Each case with coarser meshes and without, against the first of its kind."""
    square, cube = ((1, 1), (1, 1), "triangle"), ((1, 1, 1), (3, 3, 3), "tetrahedron")
    beam, plate = ((50, 1, 1), (50, 1, 1), "tetrahedron"), ((30, 1, 30), (3, 3, 3), "hexahedron")
    membranes = [
        {},
        {"contrast": 1e3},
        {"contrast": 1e6},
        {"anisotropy": 1e-2},
        {"anisotropy": 1e-4},
    ]
    membranes.append({"contrast": 1e6, "anisotropy": 1e-4})
    kinds: list[tuple[str, int, list]] = [
        (
            "membrane",
            8,
            [*((square, p) for p in membranes), (((1, 0.003), (1, 1), "quadrilateral"), {})],
        ),
        ("cantilever", 7, [(square, p) for p in ({}, {"poisson": 0.4999}, {"contrast": 1e4})]),
        ("cantilever", 3, [(cube, {}), (cube, {"poisson": 0.499}), (beam, {}), (plate, {})]),
    ]
    columns = "levels from", "TNNMG", "s", "/ first"
    table = [
        [
            "problem",
            "box",
            "parameters",
            *(f"{side}: {c}" for side in ("meshes", "none") for c in columns),
        ]
    ]
    for name, finest, cases in kinds:
        levels, measurements = finest - settings.coarser, []
        for (upper, divisions, cell), parameters in cases:
            for n in (levels, 0):
                grid = upper, [d * 2 ** (levels - n) for d in divisions], cell
                measurements.append(partial(measure, "hard", name, grid, n, parameters))
        results = in_turn(settings.repeat, *measurements)
        times = [median(run["seconds"] for run in runs) for runs in results]
        for k, ((upper, _, _), parameters) in enumerate(cases):
            row = [
                name,
                " × ".join(map(str, upper)),
                ", ".join(f"{p} {v:g}" for p, v in parameters.items()),
            ]
            for side in (0, 1):
                run, seconds = results[2 * k + side][0], times[2 * k + side]
                row += [run["multigrid"]["method"], str(run["inner_iterations"])]
                row += [f"{seconds:.2f}", f"{seconds / times[side]:.1f}"]
            table.append(row)
    yield table


def growth(settings: Settings) -> Tables:
    """The lug at nine times the unknowns, on one rank and on two.

    Two separate runs at once show what the machine loses when both cores work, without messages.
    """
    large = meshed("lug", LARGE_LUG * 2**settings.coarser)

    def slower_of_two() -> Run:
        with ThreadPoolExecutor(2) as pool:
            runs = pool.map(lambda _: part_solver("lug", large)(), range(2))
            return max(runs, key=lambda run: run["seconds"]["solve"])

    cases = (
        part_solver("lug", fine_mesh("lug", settings)),
        part_solver("lug", large),
        part_solver("lug", large, ranks=2),
    )
    table = [["unknowns", "ranks", "TNNMG", "solve, s", "all else, s", "peak GiB", "kB/unknown"]]
    labels = "1", "1", "2", "1, twice at once"
    for ranks, runs in zip(labels, in_turn(settings.repeat, *cases, slower_of_two), strict=True):
        run, times = runs[-1], (f"{solve_time(runs):.2f}", f"{other_time(runs):.2f}")
        memory = f"{run['bytes'] / 2**30:.2f}", f"{run['bytes'] / run['unknowns'] / 1000:.2f}"
        facts = f"{run['unknowns']:,}", ranks, str(run["inner_iterations"])
        table.append([*facts, *times, *(memory if ranks == "1" else ("", ""))])
    yield table


def ranks(settings: Settings) -> Tables:
    """The messages of a whole solve of the large lug, set-up included."""
    table = [["ranks", "steps", "TNNMG", "reductions", "exchanges", "ranks with nodes, by level"]]
    mesh = meshed("lug", LARGE_LUG * 2**settings.coarser)
    for count in (1, 8, 32):
        run = measure("messages", str(problem_file("lug")), str(mesh), ranks=count)
        sent = (f"{run[kind]:.0f}" for kind in ("reductions", "exchanges"))
        holders = ", ".join(map(str, run["multigrid"]["ranks"]))
        table.append([str(count), *counts(run)[1:], *sent, holders])
    yield table
