"""One run of the command line: read the input, solve, write the results."""

import ast
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from time import perf_counter

from mpi4py import MPI

from app.cli.arguments import options_from, solve_parser
from app.cli.signals import StopSignals
from app.driver.nested import solve_levels
from app.energy.quadrature import quadrature_notices
from app.newton.status import Status
from app.output.checkpoint import Checkpoints
from app.output.folder import OutputFolder
from app.output.paraview import SolutionWriter
from app.output.recorder import Recorder
from app.output.summary import plain, versions
from app.output.terminal import Terminal
from app.posing.levels import pose_levels
from app.posing.model import Model, built_in_models
from app.posing.size import cell_count
from meshes.grid import Grid
from meshes.runtime.collective import collectively
from meshes.source import Source, open_mesh
from meshes.tags import describe


def run(words: list[str], stop: StopSignals, started: float) -> int:
    """Returns the exit status. Collective."""
    comm, arguments = MPI.COMM_WORLD, solve_parser().parse_args(words)
    terminal = Terminal(comm.rank == 0)
    if arguments.help or arguments.list:
        terminal.say(solve_parser().format_help() if arguments.help else _list_of_models())
        return 0
    terminal.say(", ".join(f"{name} {version}" for name, version in versions().items()))
    if arguments.version:
        return 0
    with terminal.showing_progress():
        return _solve(arguments, terminal, stop, started)


def _solve(arguments: Namespace, terminal: Terminal, stop: StopSignals, started: float) -> int:
    comm, options = MPI.COMM_WORLD, options_from(arguments)
    with collectively(comm):
        model = Model.load(arguments.problem)
        parameters = model.parameters(dict(arguments.set))
        mesh, levels = model.mesh_and_levels(arguments.mesh, arguments.levels)
    source = open_mesh(comm, mesh, arguments.cell, arguments.divisions, arguments.facets)
    mesh_name = f"box from {mesh.lower} to {mesh.upper}" if isinstance(mesh, Grid) else str(mesh)
    terminal.say(f"problem     {arguments.problem}")
    terminal.say(f"parameters  {', '.join(f'{k}={v}' for k, v in parameters.items()) or 'none'}")
    terminal.say(f"mesh        {mesh_name}: {_size(source, levels)}")
    for notice in source.notices:
        terminal.say(f"notice      {notice}")
    if arguments.describe:
        for line in [f"{describe(t)}, of dimension {t.dim}" for t in source.tags] or ["none"]:
            terminal.say(f"tag         {line}")
        return 0

    facts = {
        "problem": arguments.problem,
        "parameters": plain(parameters),
        "mesh": {"name": mesh_name, "cell": source.cell_type, "levels": levels},
        "options": asdict(options),
    }
    identity = {
        "problem": model.identity(),
        "parameters": facts["parameters"],
        "mesh": source.identity,
        "levels": levels,
    }
    with ExitStack() as cleanup:
        folder = OutputFolder(comm, arguments.output, not arguments.no_plots, arguments.iterates)
        cleanup.enter_context(folder)
        checkpoints = Checkpoints(folder, identity, arguments.checkpoint_interval)
        stored = checkpoints.read() if arguments.resume else None
        posed = pose_levels(
            source,
            levels,
            partial(model.pose, **parameters),
            cleanup,
            on_coarse_levels=options.starts_on_coarse_meshes and not stored,
            ignore_memory=arguments.ignore_memory,
        )
        finest = posed[-1]
        checkpoints.attach(finest)
        resume = checkpoints.restore(stored) if stored else None
        recorder = Recorder(terminal, folder, checkpoints, SolutionWriter(finest), stop)
        terminal.say(f"unknowns    {finest.space.unknowns:,}\nranks       {comm.size}\n")

        stop.stop_when_safe()
        solve_started = perf_counter()
        outcome = solve_levels(posed, options, recorder, cleanup, resume)
        seconds = {"setup": solve_started - started, "solve": perf_counter() - solve_started}
        is_converged = outcome.ending.status == Status.CONVERGED
        for notice in quadrature_notices(outcome.ending.point) if is_converged else []:
            terminal.say(f"\nnotice      {notice}")
        recorder.finish(outcome, facts, seconds)
    return 0 if is_converged else 1


def _size(source: Source, levels: int) -> str:
    size = f"{source.cell_count:,} {source.cell_type} cell{'s' * (source.cell_count > 1)}"
    return f"{size}, {cell_count(source, levels):,} on level {levels}" if 0 < levels < 100 else size


def _list_of_models() -> str:
    lines = []
    for name, path in built_in_models().items():
        lines.append(f"{name:<16} {ast.get_docstring(ast.parse(path.read_bytes()))}")
    return "\n".join(lines)
