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
from app.driver.nested import solve_levels
from app.driver.point import Point
from app.driver.report import LevelReport, Observer
from app.newton.options import Options
from app.newton.run import State
from benchmarks.peers import PEERS
from benchmarks.peers.linear import linear_solve
from forms.models import paper
from meshes.partition import fills_all_ranks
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


def messages(levels: int) -> dict[str, Any]:
    """What the default problem sends on its finest level, by PETSc's log. The level's set-up
    counts with the warm-up, and Newton's method with TNNMG."""
    PETSc.Log.begin()
    stages = {phase: PETSc.Log.Stage(phase) for phase in ("warm-up", "TNNMG")}
    whole = PETSc.Log.Event("Phase")

    def begin(phase: str) -> None:
        stages[phase].push()
        whole.begin()

    def end(phase: str) -> None:
        whole.end()
        stages[phase].pop()

    class Counter(Observer):
        def coarse_level_done(self, report: LevelReport) -> None:
            if report.level == levels - 1:
                begin("warm-up")

        def finest_level_begins(self, point: Point, state: State) -> None:
            end("warm-up")
            begin("TNNMG")

    def sent(phase: str, count: int) -> dict[str, float]:
        def logged(event: str, quantity: str = "count") -> float:
            local = PETSc.Log.Event(event).getPerfInfo(stages[phase].id)[quantity]
            return COMM.allreduce(local, MPI.MAX)

        return {
            "count": count,
            "reductions": logged("Reduction") + logged("Phase", "numReductions"),
            "exchanges": sum(map(logged, ["SFBcastBegin", "SFReduceBegin", "VecScatterBegin"])),
        }

    with ExitStack() as cleanup:
        posed = pose_levels(
            open_mesh(COMM, paper.MESH), levels, paper.problem, cleanup, on_coarse_levels=True
        )
        outcome = solve_levels(posed, Options(), Counter(), cleanup)
        end("TNNMG")
    return {
        "steps": len(outcome.state.history),
        "warm-up": sent("warm-up", outcome.levels[-1].warm_up_steps),
        "TNNMG": sent("TNNMG", outcome.state.inner_iterations),
    }


if __name__ == "__main__":
    task: Any = globals()[sys.argv[1]]
    result = task(*json.loads(sys.argv[2]))
    if COMM.rank == 0:
        print(json.dumps(result))
