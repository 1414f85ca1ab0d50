"""The tables on plasticity, fracture and terms of ∇u. Peers that take minutes run once."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from shutil import which
from statistics import median

from benchmarks.meshing import meshed
from benchmarks.processes import measure, solve
from benchmarks.tables import Run, Settings, Tables, in_turn, solve_time

PLASTIC_LUG = str(Path(__file__).with_name("plastic_lug.py"))
LUG_SIZES = 3.2, 1.35  # mesh widths; the second has ten times the unknowns
SETTLED = "3e-6"  # the change of damage at which the peer must stop for F to be right to 1e-7


@dataclass(frozen=True)
class Case:
    problem: str
    file: str | None = None
    divisions: int | None = None
    levels: int = 0
    parameters: dict = field(default_factory=dict)

    def ours(self, ranks: int = 1) -> Run:
        mesh = ("--mesh", self.file) if self.file else ("--divisions", self.divisions)
        settings = (f"--set={name}={value}" for name, value in self.parameters.items())
        words = *mesh, "--levels", self.levels, *settings, "--save-every", 1000
        return solve(self.problem, *words, ranks=ranks)

    def peer(self, kind: str, tuning: str = "") -> Run:
        mesh = self.file, self.divisions, self.levels, 2 if self.file else 1
        return measure("material_peer", kind, self.problem, mesh, self.parameters, tuning)


def plasticity(settings: Settings) -> Tables:
    """The value is the last force."""
    lug = _lug(LUG_SIZES[0], settings)
    peers = [("SNES", "CG, the elastic factorisation")] + [("CalculiX", "")] * bool(which("ccx"))
    yield _comparison("plastic lug", lug, peers)
    solvers = ["CG, tuned GAMG", "block CG, ILU"]
    seconds = measure("linear", PLASTIC_LUG, lug.file, 0, 2, solvers)
    yield [["linear solve", "seconds"], *([name, f"{seconds[name]:.1f}"] for name in solvers)]


def fracture(settings: Settings) -> Tables:
    plate = Case("fracture", None, 17, 4 - settings.coarser, {"length": 0.02 * 2**settings.coarser})
    yield _comparison("notched plate", plate, [("alternate minimisation", SETTLED)])


def gradient_terms(settings: Settings) -> Tables:
    for name in ("bingham", "denoising"):
        case = Case(name, None, 1, 9 - settings.coarser)
        yield _comparison(name, case, [("Clarabel", "faer")], settings.repeat)


def material_growth(settings: Settings) -> Tables:
    """Each at two sizes, of which the second has about ten times the unknowns, and on two ranks."""
    small, large = (_lug(size, settings) for size in LUG_SIZES)
    cases = [(small, 1), (small, 2), (replace(small, parameters={"hardening": 0.0}), 1), (large, 1)]
    for name, levels in (("fracture", 4), ("bingham", 5), ("denoising", 5)):
        small, large = (Case(name, None, n, levels - settings.coarser) for n in (5, 16))
        cases += [(small, 1), (large, 1), (large, 2)]
    table = [["problem", "unknowns", "ranks", "steps", "TNNMG", "local", "solve, s", "kB/unknown"]]
    turns = in_turn(settings.repeat, *(partial(case.ours, ranks) for case, ranks in cases))
    for (case, ranks), runs in zip(cases, turns, strict=True):
        run = runs[-1]
        name = Path(case.problem).stem + ", no hardening" * bool(case.parameters)
        counts = ranks, run["accepted"] + run["declined"], run["inner_iterations"]
        local = str(run["levels"][-1]["local_steps"] or "")
        memory = f"{run['bytes'] / run['unknowns'] / 1000:.1f}" * (ranks == 1)
        seconds = f"{solve_time(runs):.1f}"
        table.append([name, f"{run['unknowns']:,}", *map(str, counts), local, seconds, memory])
    yield table


def _lug(size: float, settings: Settings) -> Case:
    return Case(PLASTIC_LUG, str(meshed("lug", size * 2**settings.coarser, order=2)))


def _comparison(
    title: str, case: Case, peers: list[tuple[str, str]], repeat: int = 1
) -> list[list[str]]:
    """Ours runs before the peers and after each of their turns. The medians count."""
    first = case.ours()
    *theirs, later = in_turn(repeat, *(partial(case.peer, *peer) for peer in peers), case.ours)
    ours, steps = solve_time((first, *later)), first["accepted"] + first["declined"]
    rows = [
        ("proxnewton", ours, first["outputs"]["force"] if case.file else first["energy"], steps)
    ]
    for (name, _), runs in zip(peers, theirs, strict=True):
        seconds = median(run["seconds"] for run in runs)
        rows.append((name, seconds, runs[0]["value"], runs[0]["steps"]))
    return [[title, "seconds", "/ first row", "value", "steps"]] + [
        [name, f"{seconds:.1f}", f"{seconds / ours:.1f}", f"{value:.9g}", f"{steps:.0f}"]
        for name, seconds, value, steps in rows
    ]
