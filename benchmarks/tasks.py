"""Measurements that are made inside an MPI job. Rank 0 prints the result as JSON."""

import json
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from math import inf
from time import perf_counter
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from app import NotConverged, minimize
from app.driver.nested import solve_levels
from app.driver.report import Observer
from app.newton.options import Options
from app.posing.levels import pose_levels
from app.posing.model import Model
from benchmarks import hard as hard_problems
from benchmarks.peers import PEERS, alternate, calculix, conic, getfem_pin, return_mapping
from benchmarks.peers.linear import linear_solve, poisson
from benchmarks.step_section import compare
from meshes import Grid
from meshes.partition import fills_all_ranks
from meshes.shaping import shaped
from meshes.source import Source, open_mesh

COMM = MPI.COMM_WORLD
PEER_TIME_LIMIT = 900.0  # seconds


def linear(
    name: str, mesh: str | int | None, levels: int, degree: int, solvers: list[str]
) -> dict[str, float]:
    """Each solver's seconds on the problem's linear counterpart; infinite if it falls behind."""
    model = Model.load(name)
    source = shaped(_source(model, mesh), degree, levels)
    *_, domain = source.hierarchy(levels)
    counterpart = poisson if name == "paper" else model.function.__globals__.get("linear")
    problem, seconds = (counterpart or model.function)(domain), {"": inf}
    for solver in solvers:
        seconds[solver] = linear_solve(problem, solver, 1.3 * min(seconds.values()))
    return {solver: seconds[solver] for solver in solvers}


def hard(name: str, grid: list, levels: int, parameters: dict) -> dict:
    """The second of two solves, as the first loads the kernels that both need."""
    upper, divisions, cell = grid
    mesh = Grid((0.0,) * len(upper), tuple(upper), tuple(divisions), cell)
    for _ in range(2):
        result = minimize(getattr(hard_problems, name), mesh, levels, parameters)
    return asdict(result.levels[-1]) | {"seconds": result.seconds["solve"]}


def peer(
    kind: str, index: int, name: str, parameters: dict, mesh: str | None, levels: int, nested: bool
) -> dict:
    model = Model.load(name)
    domains = list(open_mesh(COMM, model.mesh_and_levels(mesh, levels)[0]).hierarchy(levels))
    coarser = [d for d in domains[:-1] if fills_all_ranks(COMM, COMM.allreduce(len(d.rows)))]
    problems = [(d, model.function(d, **parameters)) for d in [*coarser * nested, domains[-1]]]
    return asdict(PEERS[kind][index].solve(problems, PEER_TIME_LIMIT))


def steps(name: str, repeat: int, coarser: int) -> list[str]:
    return compare(name, repeat, coarser)


def material_peer(kind: str, name: str, mesh: list, parameters: dict, tuning: str) -> dict:
    """`mesh` has a file or None, the divisions, the levels and the degree."""
    model, (file, divisions, levels, degree) = Model.load(name), mesh
    source = open_mesh(COMM, model.mesh_and_levels(file, levels)[0], None, divisions)
    *_, domain = shaped(source, degree, levels).hierarchy(levels)
    runs: dict[str, Callable[[], dict]] = {
        "SNES": lambda: return_mapping.load_lug(domain, tuning),
        "CalculiX": lambda: calculix.load_lug(domain),
        "alternate minimisation": lambda: alternate.break_plate(
            model.function(domain, **parameters), float(tuning)
        ),
        "Clarabel": lambda: conic.minimise(model.function(domain, **parameters), tuning),
    }
    return runs[kind]()


def contact(name: str, mesh: str | int, degree: int, friction: float) -> dict:
    """From the distributed mesh to the answer, after two steps that have loaded the kernels."""
    model = Model.load(name)
    *_, domain = shaped(_source(model, mesh), degree, 0).hierarchy(0)
    with suppress(NotConverged):
        minimize(model.function(domain, friction), max_iterations=2)
    start = perf_counter()
    result = minimize(model.function(domain, friction))
    facts = {"seconds": perf_counter() - start, "value": next(iter(result.outputs.values()))}
    return asdict(result.levels[-1]) | facts | {"steps": result.accepted + result.declined}


def contact_peer(kind: str, mesh: str, friction: float, method: str) -> dict:
    *_, domain = shaped(open_mesh(COMM, mesh), 2, 0).hierarchy(0)
    return {"CalculiX": calculix, "GetFEM": getfem_pin}[kind].move_pin(domain, friction, method)


def messages(name: str, mesh: str) -> dict[str, Any]:
    """What a solve sends, by PETSc's log, and the report of its level."""
    PETSc.Log.begin()
    stage, whole = PETSc.Log.Stage("solve"), PETSc.Log.Event("Solve")

    def logged(event: str, quantity: str = "count") -> float:
        return COMM.allreduce(PETSc.Log.Event(event).getPerfInfo(stage.id)[quantity], MPI.MAX)

    with ExitStack() as cleanup:
        source, pose = open_mesh(COMM, mesh), Model.load(name).function
        posed = pose_levels(source, 0, pose, cleanup, on_coarse_levels=True)
        with stage, whole:
            outcome = solve_levels(posed, Options(), Observer(), cleanup)
    return asdict(outcome.levels[-1]) | {
        "reductions": logged("Reduction") + logged("Solve", "numReductions"),
        "exchanges": sum(map(logged, ["SFBcastBegin", "SFReduceBegin", "VecScatterBegin"])),
    }


def _source(model: Model, mesh: str | int | None) -> Source:
    """From a file, or the model's own mesh, perhaps with these divisions."""
    file, divisions = (None, mesh) if isinstance(mesh, int) else (mesh, None)
    return open_mesh(COMM, model.mesh_and_levels(file, 0)[0], None, divisions)


if __name__ == "__main__":
    task: Any = globals()[sys.argv[1]]
    result = task(*json.loads(sys.argv[2]))
    if COMM.rank == 0:
        print(json.dumps(result))
