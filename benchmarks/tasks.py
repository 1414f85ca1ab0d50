"""Measurements that are made inside an MPI job. Rank 0 prints the result as JSON."""

import json
import sys
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from app.driver.levels import pose_levels
from app.driver.model import Model
from app.driver.nested import Observer, solve_levels
from app.driver.point import Point
from app.newton.options import Options
from app.newton.run import State
from benchmarks.peers import PEERS
from benchmarks.peers.linear import linear_solve
from forms.models import paper
from meshes.distribute import fills_all_ranks
from meshes.source import open_mesh

COMM = MPI.COMM_WORLD
PEER_TIME_LIMIT = 900.0  # seconds


def linear(levels: int) -> float:
    """The seconds of one vector Poisson problem on the paper's mesh."""
    *_, domain = open_mesh(COMM, paper.MESH).hierarchy(levels)
    return linear_solve(domain.mesh, 3)


def peer(kind: str, index: int, name: str, parameters: dict, levels: int, nested: bool) -> dict:
    model = Model.load(name)
    domains = list(open_mesh(COMM, model.mesh_and_levels(None, levels)[0]).hierarchy(levels))
    coarser = [d for d in domains[:-1] if fills_all_ranks(COMM, COMM.allreduce(len(d.rows)))]
    problems = [(d, model.function(d, **parameters)) for d in [*coarser * nested, domains[-1]]]
    return asdict(PEERS[kind][index].solve(problems, PEER_TIME_LIMIT))


def messages(levels: int) -> dict[str, float]:
    """What the default problem sends on its finest level, by PETSc's log."""
    PETSc.Log.begin()
    stage, whole = PETSc.Log.Stage("finest level"), PETSc.Log.Event("Newton")

    class Counter(Observer):
        def finest_level_begins(self, point: Point, state: State, warm_up_steps: int) -> None:
            stage.push()
            whole.begin()

    def logged(event: str, quantity: str = "count") -> float:
        return COMM.allreduce(PETSc.Log.Event(event).getPerfInfo(stage.id)[quantity], MPI.MAX)

    with ExitStack() as cleanup:
        posed = pose_levels(
            open_mesh(COMM, paper.MESH), levels, paper.problem, cleanup, on_coarse_levels=True
        )
        state = solve_levels(posed, Options(), Counter(), cleanup).state
        whole.end()
        stage.pop()
    return {
        "steps": len(state.history),
        "iterations": state.inner_iterations,
        "reductions": logged("Reduction") + logged("Newton", "numReductions"),
        "exchanges": sum(map(logged, ["SFBcastBegin", "SFReduceBegin", "VecScatterBegin"])),
    }


if __name__ == "__main__":
    task: Any = globals()[sys.argv[1]]
    result = task(*json.loads(sys.argv[2]))
    if COMM.rank == 0:
        print(json.dumps(result))
