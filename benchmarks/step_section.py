"""Time steps, beside a SNES that is kept alive."""

import tempfile
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from statistics import median
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from ufl import dx, grad, inner

from app import Solver
from benchmarks import evolutions
from benchmarks.peers.stepping import LINEAR_SOLVERS, Stepping, Tuning
from benchmarks.processes import measure, run
from benchmarks.tables import Settings, Tables, in_turn
from forms.models import american_put
from meshes import Grid
from meshes.source import open_mesh

SQUARE, CUBE = ((0.0, 0.0), (1.0, 1.0)), ((0.0, 0.0, 0.0), (1.0, 1.0, 1.0))
CASES: dict[str, tuple[Any, Grid, int, dict]] = {
    "heat, small": (evolutions.heat, Grid(*SQUARE, 31), 0, {"count": 300}),
    "American put": (evolutions.american_put, american_put.MESH, 8, {}),
    "heat, 2D": (evolutions.heat, Grid(*SQUARE, 5), 6, {}),
    "heat, 3D": (evolutions.heat, Grid(*CUBE, 3), 4, {}),
    "Allen–Cahn, 2D": (evolutions.allen_cahn_flow, Grid(*SQUARE, 5), 6, {}),
}
ACCURACY = 1e-7  # of the last state in H¹, which is what our default tolerance asks of a step
TOLERANCES = [10.0**-k for k in range(4, 12)]
LINEAR_RTOLS = [0.1, 0.01]
TRIAL_STEPS, FINALISTS, SMALL = 3, 4, 10**4


def steps(settings: Settings) -> Tables:
    header = ["problem", "unknowns", "ours, ms", "TNNMG", "error", "SNES, ms", "by", "Newton"]
    table = [[*header, "error", "ours / SNES", "if it extrapolates"]]
    for name in CASES:
        table.append(measure("steps", name, settings.repeat, settings.coarser))
    yield table


def long_run(settings: Settings) -> Tables:
    """Ten thousand steps of the command line on two ranks, with a ParaView file for each."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = "american_put", "--set", "count=10000", "--no-plots", "--output", folder
        run(*arguments, ranks=2)
        rows = np.genfromtxt(Path(folder, "steps.csv"), delimiter=",", names=True)
    thousands = rows["seconds"].reshape(10, -1).mean(axis=1)
    yield [
        ["thousand", *map(str, range(1, 11))],
        ["ms a step", *(f"{1e3 * s:.1f}" for s in thousands)],
    ]


def compare(name: str, repeat: int, coarser: int) -> list[str]:
    """A row of the table. Times and counts are for one step. On one rank."""
    problem, grid, levels, parameters = CASES[name]
    levels = max(levels - coarser, 0)
    *_, domain = open_mesh(MPI.COMM_WORLD, grid).hierarchy(levels)

    def ours(**options: Any) -> Any:
        with Solver(problem, grid, levels, parameters, **options) as solver:
            return solver.solve()

    exact = ours(tol=1e-11).u

    def peer(tuning: Tuning, limit: float = inf, count: int | None = None) -> tuple:
        posed = problem(domain, **parameters)
        return *Stepping(posed).evolve(tuning, limit, count), _error(posed.u, exact)

    tuning = _fastest(peer, exact.x.array.size)
    tunings = (replace(tuning, tolerance=tolerance) for tolerance in TOLERANCES)
    tuning = next(tuning for tuning in tunings if peer(tuning)[2] <= ACCURACY)
    peers = (partial(peer, replace(tuning, extrapolates=flag)) for flag in (False, True))
    results, plain, predicting = in_turn(repeat, ours, *peers)

    result, count = results[0], len(results[0].steps)
    own = median(r.seconds["solve"] for r in results)
    theirs, at_best = (median(r[0] for r in runs) for runs in (plain, predicting))
    return [
        *(name, f"{exact.x.array.size:,}", f"{1e3 * own / count:.3g}"),
        *(f"{result.inner_iterations / count:.1f}", f"{_error(result.u, exact):.0e}"),
        *(f"{1e3 * theirs / count:.3g}", tuning.solver, f"{plain[0][1].newton_steps / count:.1f}"),
        *(f"{plain[0][2]:.0e}", f"{own / theirs:.2f}", f"{own / at_best:.2f}"),
    ]


def _fastest(peer: Any, unknowns: int) -> Tuning:
    """All linear solvers try the first steps, and the best go on through all."""
    trials: dict[Tuning, float] = {}
    for solver, options in LINEAR_SOLVERS.items():
        is_direct = options.get("ksp_type") == "preonly"
        if is_direct and unknowns > SMALL and solver != "MUMPS":
            continue  # PETSc's own factorisation would take minutes to show that it is slower
        limit = 2 * min(trials.values(), default=inf)
        tunings = [Tuning(solver, rtol, 1e-6) for rtol in LINEAR_RTOLS[: 1 if is_direct else None]]
        seconds = {t: peer(t, limit, TRIAL_STEPS if unknowns > SMALL else None)[0] for t in tunings}
        trials[min(seconds, key=seconds.__getitem__)] = min(seconds.values())
    finals: dict[Tuning, float] = {}
    for tuning in sorted(trials, key=trials.__getitem__)[:FINALISTS]:
        finals[tuning] = peer(tuning, min(finals.values(), default=inf))[0]
    return min(finals, key=finals.__getitem__)


def _error(u: fem.Function, exact: fem.Function) -> float:
    """The two have the same numbering."""
    error = fem.Function(exact.function_space)
    error.x.array[:] = u.x.array - exact.x.array
    squares = [fem.assemble_scalar(fem.form(inner(grad(w), grad(w)) * dx)) for w in (error, exact)]
    return float(np.sqrt(squares[0] / squares[1]))
