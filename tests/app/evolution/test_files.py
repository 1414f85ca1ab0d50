"""What an evolution writes, and how it resumes."""

import csv
import shutil
import signal
import time
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest
import pyvista as pv

from proxnewton import minimize
from tests.launch import assert_refused, contents, kill, on_ranks, solve, started, summary

NAMES = ['=1+1, "so"', "<a & b>\n$x^$ é", "force"]
PROBLEM = f"""
import os, resource
import basix.ufl, numpy as np, ufl
from dolfinx import fem
from proxnewton import *

MESH, LEVELS = "square", 3

def problem(domain):
    V = fem.functionspace(domain.mesh, ("Lagrange", 1, (2,)))
    elements = basix.ufl.quadrature_element("triangle", degree=2), ("DG", 1, (2, 2)), ("P", 2)
    u, (wear, mean, age) = fem.Function(V), (
        fem.Function(fem.functionspace(domain.mesh, e)) for e in elements
    )
    steps = Steps(domain.mesh, np.linspace(0, 2, int(os.environ.get("COUNT", 40)) + 1))
    stored, x = ufl.inner(ufl.grad(u), ufl.grad(u)), ufl.SpatialCoordinate(domain.mesh)
    steps.update(wear, ufl.max_value(wear, stored * (1 + x[0])))
    steps.update(mean, (mean + ufl.outer(u, x)) / 2)
    steps.update(age, age + steps.dt * u[0] ** 2)
    cut = ufl.sqrt(ufl.conditional(abs(steps.t - 0.99) < 0.02, 0.02 - steps.dt, 1))
    f = (stored / (1 + wear) + ufl.inner(mean * x, u) + age * u[1] + cut) * domain.dx
    g = Norm(0.3, at=steps.previous(u), on=domain.ds("ymin"))
    bc = domain.dirichlet(V, (ufl.sin(4 * steps.t) / 2, float(os.environ.get("LIFT", 0))), "ymax")
    outputs = dict(zip({NAMES!r}, [wear * domain.dx, age * domain.dx, Reaction("ymax")]))
    if "ROOM" in os.environ:
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(os.environ["ROOM"]),) * 2)
    fields = {{"move": u - steps.previous(u)}}
    return Problem(u, f, g, bc, steps=steps, outputs=outputs, fields=fields)
"""
RUN = ["cycle.py", "--tol", "1e-9"]


def table(folder):
    with (folder / "results/steps.csv").open(newline="") as file:
        names, *rows = csv.reader(file)
    return names, np.array(rows, float).reshape(-1, len(names))


def frames(folder):
    entries = ElementTree.parse(folder / "results/solution.pvd").iter("DataSet")
    return {float(e.get("timestep")): folder / "results" / e.get("file") for e in entries}


def assert_same_run(folder, unbroken):
    ours, theirs = (np.delete(table(f)[1], [3, 4, 5, 6], axis=1) for f in (folder, unbroken))
    assert ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=1e-7)
    assert list(frames(folder)) == ours[:, 1].tolist()
    assert sorted(frames(folder).values()) == sorted((folder / "results/steps").iterdir())


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "cycle.py").write_text(PROBLEM)
    run = solve(folder, *RUN, plots=True)
    assert run.returncode == 0, run.stderr
    assert "cut in half" in run.stdout and "100%" in run.stdout and "time left" in run.stdout
    return folder


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "cycle.py").write_text(PROBLEM)
    return tmp_path


def test_the_files(unbroken):
    names, rows = table(unbroken)
    assert names[:7] == [
        "step",
        "t",
        "energy",
        "accepted",
        "declined",
        "inner_iterations",
        "seconds",
    ]
    assert names[7:] == ["'" + NAMES[0], *NAMES[1:]]
    assert set(np.linspace(0, 2, 41)[1:]) < set(rows[:, 1])
    assert rows[:, 0].tolist() == list(range(1, len(rows) + 1))
    assert summary(unbroken)["outputs"] == dict(zip(NAMES, rows[-1, 7:], strict=True))
    assert summary(unbroken)["inner_iterations"] == rows[:, 5].sum()
    assert (unbroken / "results/steps.png").stat().st_size > 10**4

    reader = pv.get_reader(unbroken / "results/solution.pvd")
    assert reader.time_values == pytest.approx(rows[:, 1])
    before, last = (pv.read(path) for path in list(frames(unbroken).values())[-2:])
    final = pv.read(unbroken / "results/solution.vtu")
    assert np.array_equal(final["u"], last["u"]) and np.array_equal(final["move"], last["move"])
    move = (last["u"] - before["u"])[last.cells_dict[5]].mean(axis=1)[:, :2]
    assert move.any() and np.allclose(last["move"], move)


@pytest.mark.slow
def test_a_rerun_keeps_every_nth_and_leaves_nothing_stale(unbroken, tmp_path):
    folder = shutil.copytree(unbroken, tmp_path / "copy")
    assert solve(folder, *RUN, "--resume", ranks=2).returncode == 0  # there is nothing left to do
    assert_same_run(folder, unbroken)
    assert summary(folder)["outputs"] == pytest.approx(summary(unbroken)["outputs"])

    before = contents(folder)
    assert_refused(solve(folder, *RUN, "--resume", env={"COUNT": "7"}), "other steps")
    assert_refused(solve(folder, *RUN, "--resume", env={"LIFT": "1"}), "supports differ")
    assert_refused(solve(folder, *RUN, "--iterates"), "--iterates does not work with steps")
    assert contents(folder) == before

    solve(folder, *RUN, "--save-every", "3", env={"COUNT": "7"})
    assert list(frames(folder)) == table(folder)[1][[2, 5, 6], 1].tolist()
    assert len(list((folder / "results/steps").iterdir())) == 3
    solve(folder, "torsion", "--levels", "2")
    assert not list((folder / "results").glob("steps*")) + list(folder.glob("results/*.pvd"))
    (folder / "results/steps.csv").write_text("mine")
    assert_refused(solve(folder, *RUN), "steps.csv was not written by proxnewton")


def test_the_last_step_before_a_failure_has_a_frame(unbroken, folder):
    for more in ([], ["--resume"]):
        solve(folder, *RUN, "--max-cuts", "0", "--save-every", "10", *more)
        assert list(frames(folder)) == table(folder)[1][[9, 18], 1].tolist()
    t, last = frames(folder).popitem()
    assert np.allclose(pv.read(last)["move"], pv.read(frames(unbroken)[t])["move"], atol=1e-8)


def test_a_failure_keeps_its_steps_and_resumes(unbroken, folder):
    run = solve(folder, *RUN, "--max-cuts", "0")
    assert run.returncode == 1 and "from t = 0.95 to t = 1 failed" in run.stdout
    assert summary(folder)["status"] == "not_finite" and len(table(folder)[1]) == 19
    last, final = (
        pv.read(frames(folder)[0.9500000000000001]),
        pv.read(folder / "results/solution.vtu"),
    )
    assert np.array_equal(last["move"], final["move"])
    assert solve(folder, *RUN, "--resume", ranks=3).returncode == 0
    assert_same_run(folder, unbroken)


def wait_for_rows(folder, process, count):
    path = folder / "results/steps.csv"
    while process.poll() is None and not (path.exists() and path.read_bytes().count(b"\n") > count):
        time.sleep(0.001)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))]
)
def test_a_killed_evolution_resumes_on_other_ranks(unbroken, folder, seed):
    rng = np.random.default_rng(seed)
    first, second = rng.permutation([1, 2, 3])[:2]
    interval = ["--checkpoint-interval", str(rng.choice([0, 0, 0.05, 1000]))]
    with started(["-m", "app.solve", *RUN, *interval], ranks=first, cwd=folder) as process:
        wait_for_rows(folder, process, rng.integers(0, 35))
        time.sleep(rng.uniform(0, 0.02))
        kill(process)
    assert not (folder / "results/summary.json").exists()
    assert len(frames(folder)) - len(table(folder)[1]) in (0, 1)
    assert all(pv.read(path).n_cells == 128 for path in frames(folder).values())
    assert solve(folder, *RUN, "--resume", ranks=second).returncode == 0
    assert_same_run(folder, unbroken)


def test_a_signal_saves_the_last_step(unbroken, folder):
    with started(["-m", "app.solve", *RUN, "--no-plots"], cwd=folder) as process:
        wait_for_rows(folder, process, 5)
        process.send_signal(signal.SIGTERM)
        process.communicate(timeout=60)
    assert process.returncode == 1 and summary(folder)["status"] == "interrupted"
    assert solve(folder, *RUN, "--resume").returncode == 0
    assert_same_run(folder, unbroken)


@pytest.mark.slow
def test_a_disk_that_fills_up_tears_no_row(folder, tmp_path_factory):
    arguments, long = [*RUN, "--levels", "0", "--divisions", "2"], {"COUNT": "200"}
    other = shutil.copytree(folder, tmp_path_factory.mktemp("other") / "run")
    assert solve(other, *arguments, env=long).returncode == 0
    run = solve(folder, *arguments, "--checkpoint-interval", "0", env=long | {"ROOM": "12000"})
    assert_refused(run, "cannot write to the output folder")
    assert 20 < len(table(folder)[1]) < 200 and len(frames(folder)) >= len(table(folder)[1])
    assert solve(folder, *arguments, "--resume", ranks=2, env=long).returncode == 0
    assert_same_run(folder, other)


def many_steps():
    sizes = []

    def measure(_):
        sizes.append(psutil.Process().memory_info().rss if len(sizes) % 1000 == 0 else 0)

    result = minimize("american_put", levels=6, parameters={"count": 10_000}, callback=measure)
    assert len(result.steps) == 10_000
    return sizes[2000], sizes[9000]


@pytest.mark.slow
def test_ten_thousand_steps_leak_nothing():
    early, late = on_ranks(2, many_steps)
    assert late - early < 2e6
