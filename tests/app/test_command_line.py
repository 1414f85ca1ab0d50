import csv
import json

import numpy as np
import pytest
import pyvista as pv
from PIL import Image

from tests.launch import assert_refused, python, solve, summary
from tests.meshes.mesh_files import gmsh_bytes, rectangle, write
from tests.problems import LEVEL_3

PLATE = """
import ufl
from dolfinx import fem
from forms import Box, Problem

def problem(domain, load=8.0, side="left side", label="σ <&> \\"x\\"", twice=False, shift=(0.0, 1)):
    V = fem.functionspace(domain.mesh, ("Lagrange", 1, (2,)))
    u = fem.Function(V)
    f = (ufl.inner(ufl.grad(u), ufl.grad(u)) / 2 - load * u[0]) * domain.dx
    fields = {label: ufl.grad(u), "copy": u}
    return Problem(u, f, Box(upper=1.0), domain.dirichlet(V, 0.0, side), fields=fields)
"""


@pytest.mark.parametrize("ranks", [1, 3])
def test_results_of_the_papers_model(tmp_path, ranks):
    run = solve(tmp_path, "--levels", "3", "--set", "alpha=4e1", "--strategy", "paper", ranks=ranks)
    facts = summary(tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    assert (facts["format"], facts["status"], facts["unknowns"], facts["ranks"]) == (
        1,
        "converged",
        2187,
        ranks,
    )
    assert facts["energy"] == pytest.approx(LEVEL_3, rel=1e-9) and facts["stationarity"] < 1e-6
    assert list(facts["seconds"]) == ["setup", "solve", "output", "total"]
    assert run.stdout.count("converged: F = -3.84394467") == 1

    with (tmp_path / "results/history.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == facts["accepted"] + facts["declined"]
    assert sum(int(row["inner_iterations"]) for row in rows) == facts["inner_iterations"]

    grid = pv.read(tmp_path / "results" / facts["solution"])
    assert len(np.unique(grid.cell_centers().points, axis=0)) == grid.n_cells == 512
    assert np.array_equal(grid["active"], grid["u"] == 0)
    assert np.allclose(grid["multiplier"][grid["u"] > 0], 80)
    assert np.array_equal(grid["tag zmax"], grid.points[:, 2] == 1)


def test_a_problem_file_on_a_mesh_file_with_unusual_names(tmp_path):
    folder = tmp_path / "mes pièces: 1"
    (folder / "meshes").mkdir(parents=True)
    (folder / "meshes/__init__.py").write_text(
        "raise SystemExit('the user has a package so named')"
    )
    sample = rectangle()
    sample.names[1, 1] = "côté <gauche>"
    write(folder / "meshes/Plaque é.MSH", gmsh_bytes(sample).replace(b"\n", b"\r\n"))
    write(folder / "plate é.py", "\ufeff" + PLATE.replace("\n", "\r\n"))
    arguments = ["plate é.py", "--mesh", "meshes/Plaque é.MSH", "--levels", "3"]
    for setting in ("side=côté <gauche>", "twice=yes", "shift=(0.5,2)"):
        arguments += ["--set", setting]

    described = solve(folder, *arguments, "--describe").stdout
    assert (
        "'côté <gauche>' (1)" in described
        and "256 on level 3" in described
        and "load=8.0" in described
    )
    assert not (folder / "results").exists()

    assert solve(folder, *arguments, "--iterates", ranks=3).returncode == 0
    assert summary(folder)["parameters"]["shift"] == [0.5, 2]
    grid = pv.read(folder / "results/solution.vtu")
    assert grid.cell_data['σ <&> "x"'].shape == (256, 4) and grid["tag steel"].sum() == 128
    assert np.array_equal(grid["tag côté <gauche>"], grid.points[:, 0] == 0)
    assert np.allclose(grid["copy"], grid["u"][:, :2]) and grid["u"].max() == 1
    series = pv.get_reader(folder / "results/iterates.pvd")
    assert series.time_values == list(range(summary(folder)["accepted"] + 1))


def test_tetrahedra_are_written_with_positive_volume(tmp_path):
    solve(tmp_path, "--cell", "tetrahedron", "--levels", "2")
    volumes = pv.read(tmp_path / "results/solution.vtu").compute_cell_sizes()["Volume"]
    assert np.allclose(volumes, 1 / 384)


def test_pictures_and_their_absence(tmp_path):
    (tmp_path / "$x_$.py").write_text("from forms.models.torsion import *")
    run = solve(tmp_path, "$x_$.py", "--levels", "4", plots=True, env={"HOME": "/proc"})
    has_gl = "no solution.png" not in run.stdout
    for name in ["convergence.png"] + ["solution.png"] * has_gl:
        assert len(np.unique(Image.open(tmp_path / "results" / name))) > 100

    # A picture process that crashes, as VTK does without GL.
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/pyvista.py").write_text("import os; os.abort()")
    run = solve(tmp_path, "torsion", "--levels", "4", plots=True, env={"PYTHONPATH": "broken"})
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.count("no solution.png: it needs an off-screen GL library") == 1
    assert [path.name for path in (tmp_path / "results").glob("*.png")] == ["convergence.png"]

    (tmp_path / "broken/pyvista.py").write_text("import os; os.kill(os.getpid(), 15)")
    run = solve(tmp_path, "torsion", "--levels", "4", plots=True, env={"PYTHONPATH": "broken"})
    assert "no solution.png: drawing it was stopped by SIGTERM" in run.stdout


def test_list_help_and_petsc_options(tmp_path):
    assert len(solve(tmp_path, "--list", ranks=2).stdout.splitlines()) == 19
    assert "examples:" in solve(tmp_path, "--help").stdout
    petsc = ["-log_view", "-tnnmg_pc_mg_cycle_type", "w", "-riesz_ksp_converged_reason"]
    run = solve(
        tmp_path, "torsion", *petsc, "--levels", "5", env={"PETSC_OPTIONS": "-options_left"}
    )
    assert "MatMult" in run.stdout and "riesz_ solve converged" in run.stdout
    assert "no unused options" in run.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nothing.py"], "neither a file nor a built-in model"),
        (["--set", "alpha=1,5"], "decimal point"),
        (["--set", "alpha"], "NAME=VALUE"),
        (["--set", "\x1b[2J=1"], "\\x1b[2J"),
        (["--level", "3"], "unrecognized"),
        (["--mesh", "empty.msh"], "empty"),
        (["--mesh", "flat.msh"], "flat.msh"),
        (["--levels", "9"], "GiB"),
        (["--output", "empty.msh"], "is a file"),
        (["--output", "/proc/results"], "cannot write"),
        (["--resume"], "no checkpoint"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, arguments, words):
    flat = rectangle()
    flat.points[4] = flat.points[1]
    before = {write(tmp_path / "empty.msh", ""), write(tmp_path / "flat.msh", flat)}
    ranks = 3 if arguments[0] in ("--mesh", "--output") else 1  # these fail on rank 0 alone
    assert_refused(solve(tmp_path, *arguments, ranks=ranks), words)
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("where", "culprits"),
    [("before", "[1, 2]"), ("after", "[2]"), ("after", "[0, 1, 2]")],
)
def test_an_exception_in_a_problem_file_ends_all_ranks(tmp_path, where, culprits):
    mistake = f"    if domain.mesh.comm.rank in {culprits}: {{}}['my mistake']\n"
    lines = ["    result = torsion.problem(domain)\n", mistake][:: 1 if where == "after" else -1]
    source = "from forms.models import torsion\ndef problem(domain):\n" + "".join(lines)
    (tmp_path / "mine.py").write_text(source + "    return result\n")
    run = solve(tmp_path, "mine.py", "--mesh", "square", ranks=3, timeout=60)
    assert run.returncode == 2
    assert run.stderr.count("KeyError") == run.stderr.count("File ") == 1
    assert mistake.strip() in run.stderr


def test_a_syntax_error_shows_its_line(tmp_path):
    (tmp_path / "mine.py").write_text("def problem(domain:\n")
    run = solve(tmp_path, "mine.py", ranks=3)
    assert run.returncode == 2 and run.stderr.count("def problem(domain:") == 1


def test_an_error_in_our_code_on_one_rank_ends_all(tmp_path):
    code = (
        "import sys; from mpi4py import MPI; import app.solve, app.tnnmg.iteration as inner\n"
        "if MPI.COMM_WORLD.rank == 2: inner.truncate = None\n"
        "sys.exit(app.solve.main(['--levels', '3']))"
    )
    run = python("-c", code, ranks=3, cwd=tmp_path, timeout=60)
    assert run.returncode == 1 and run.stderr.count("internal error") == 1


def test_a_failure_to_converge_still_writes_results(tmp_path):
    source = PLATE.replace("- load * u[0]", "+ 0.1 * ufl.sqrt(ufl.dot(u, u))")
    (tmp_path / "root.py").write_text(source)
    run = solve(tmp_path, "root.py", "--mesh", "square", "--set", "side=xmin", ranks=3)
    assert run.returncode == 1 and "unguarded square root" in run.stdout
    assert (summary(tmp_path)["status"], summary(tmp_path)["stationarity"]) == ("not_finite", None)
    assert (
        solve(tmp_path, "--levels", "2", "--set", "rho=-1e5", "--set", "beta=-40").returncode == 1
    )
    assert summary(tmp_path)["status"] == "unbounded"
    assert np.isfinite(pv.read(tmp_path / "results/solution.vtu")["u"]).all()


def test_faults_of_the_installation_are_named(tmp_path):
    other_mpi = {"OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_RANK": "0"}
    assert_refused(solve(tmp_path, env=other_mpi), "another MPI")
    no_compiler = {"CC": "no-such-compiler", "PROXNEWTON_CACHE": str(tmp_path / "cache")}
    assert_refused(
        solve(tmp_path, "--levels", "2", env=no_compiler, ranks=3), "no C compiler", "apt install"
    )
    code = (
        "import sys, meshes, app.solve; from petsc4py import PETSc\n"
        "PETSc.ScalarType = complex; sys.exit(app.solve.main([]))"
    )
    assert_refused(python("-c", code, cwd=tmp_path), "complex128", "real build")


@pytest.mark.slow
def test_the_study_keeps_its_finished_runs(tmp_path):
    def study(*alphas):
        return python("-m", "app.study", "--levels", "3", "--alpha", *alphas, cwd=tmp_path)

    assert study("40").returncode == 0
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    run = study("0", "40")
    assert run.returncode == 0 and "(269)" in run.stdout and "100%" in run.stderr
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert len(list((tmp_path / "study").glob("*.png"))) == 4

    trace = json.loads(next(tmp_path.rglob("*errors.json")).read_text())
    true, estimated = trace["errors"][-1]
    assert true / 30 < estimated <= trace["eta"] and true <= trace["eta"]
