"""A Solver that is used again gives what a new one gives."""

import numpy as np
import psutil
import pytest
import ufl
from dolfinx import fem

from app.energy.groundwork import Groundwork
from meshes.runtime.jit import cache_folder
from proxnewton import (
    L1,
    MCP,
    Box,
    Contact,
    InputError,
    Norm,
    NotConverged,
    Problem,
    Solver,
    minimize,
)
from tests.launch import on_ranks, python
from tests.problems import dirichlet_energy, membrane, unknown


class Data:
    """Each kind of datum, in each place where one can be."""

    def __init__(self, domain, values):
        self.constants = [fem.Constant(domain.mesh, 1.0) for _ in range(7)]
        self.fields = [unknown(domain) for _ in range(3)]
        self.fields.append(fem.Function(fem.functionspace(domain.mesh, ("DG", 0))))
        (c, w), u = (self.constants, self.fields), unknown(domain, (2,))
        self.l1, x = L1(1.0, at=c[6] / 50), ufl.SpatialCoordinate(domain.mesh)
        self.set(values)
        f = (c[0] * w[0] * dirichlet_energy(u) - 9 * w[1] * u[0] - 5 * c[1] * u[1]) * domain.dx
        g = [self.l1, Norm(c[2] * x[0], at=(w[2] / 9, 0.1)), Box(upper=(w[3] / 2, c[3] / 9 + x[1]))]
        g.append(MCP(lambda x: c[4].value + 0 * x[0], 30.0))
        bc = domain.dirichlet(u.function_space, (c[5] * x[1] / 9, 0.0), "xmin")
        self.problem = Problem(u, f, g, bc)
        self.problem.data = self

    def set(self, values):
        *numbers, self.l1.weight = values
        for datum, value in zip(self.constants + self.fields, numbers, strict=True):
            (datum.value if isinstance(datum, fem.Constant) else datum.x.array)[...] = value


def all_data_are_read_afresh(levels):
    values = np.ones(12)

    def problem(domain):
        return Data(domain, values).problem

    with Solver(problem, "square", levels) as solver:
        energies = []
        for k in range(len(values)):  # the first change comes before any solve
            values[k] = 0.6
            solver.problem.data.set(values)
            energies.append(solver.solve().energy)
            assert energies[-1] == pytest.approx(minimize(problem, "square", levels).energy, 1e-10)
        assert abs(np.diff(energies)).min() > 1e-6


@pytest.mark.parametrize(
    ("ranks", "levels"), [(1, 3), (1, 5), pytest.param(3, 5, marks=pytest.mark.slow)]
)
def test_all_data_are_read_afresh(ranks, levels):
    assert on_ranks(ranks, all_data_are_read_afresh, levels) is None


@pytest.mark.parametrize(
    ("model", "levels"), [("ball", 5), ("bingham", 5), ("plastic_torsion", 5), ("hertz", 1)]
)
def test_the_first_solve_starts_from_the_coarser_meshes(model, levels):
    with Solver(model, levels=levels) as solver:
        results = solver.solve(), minimize(model, levels=levels)
    ours, expected = ([level.counts for level in result.levels] for result in results)
    assert ours == expected and len(ours) > 1


@pytest.mark.parametrize("change", [0, 1, 2])
def test_coarser_meshes_with_outdated_contact_data_are_left_out(change):
    def pressed(domain):
        u, data = unknown(domain, (2,)), [fem.Constant(domain.mesh, 0.1) for _ in range(3)]
        floor = Contact(
            domain.ds("ymin"), lambda x: x[1] + data[0], friction=data[1], shift=(0, data[2])
        )
        support = domain.dirichlet(u.function_space, (0.0, -0.1), "ymax")
        problem = Problem(u, ufl.sym(ufl.grad(u)) ** 2 * domain.dx, floor, support)
        problem.data = data
        return problem

    with Solver(pressed, "square", 4) as solver:
        solver.problem.data[change].value = 0.12
        assert len(solver.solve().levels) == 1


def kernels_in_use():
    """By this process, as others may be filling the cache."""
    return {m.path for m in psutil.Process().memory_maps() if str(cache_folder()) in m.path}


def test_parameters_pose_anew_but_build_and_compile_nothing(monkeypatch):
    def plate(domain, load=1.0, stiffness=1.0, side="xmin"):
        u, (p, k) = unknown(domain), (fem.Constant(domain.mesh, v) for v in (load, stiffness))
        f = (k * dirichlet_energy(u) + p * k * u**4 - p * u) * domain.dx(degree=2)
        return Problem(u, f, Box(upper=k / 9), domain.dirichlet(u.function_space, p / 99, side))

    changes = [{"load": 2}, {"stiffness": 3.0}, {"side": "ymax"}, *({"load": k} for k in range(9))]
    given, expected = {}, []
    for change in changes:
        given |= change
        expected.append(minimize(plate, "square", 6, given).energy)
    with Solver(plate, "square", 6) as solver:
        first, mesh = solver.solve(), solver.domain.mesh
        compiled, kept = kernels_in_use(), first.u.x.array.copy()
        monkeypatch.delattr(Groundwork, "__init__")
        assert [solver.solve(**c).energy for c in changes] == pytest.approx(expected, rel=1e-9)
        assert solver.domain.mesh is mesh and kernels_in_use() == compiled
        assert np.array_equal(first.u.x.array, kept)
        with pytest.raises(InputError, match="unknown parameter"):
            solver.solve(lode=1)
        with pytest.raises(InputError, match="outside the bounds"):
            solver.solve(load=99.0)
        assert solver.solve().energy == pytest.approx(expected[-1], rel=1e-9)
    with pytest.raises(InputError, match="closed"):
        solver.solve()


def test_each_solve_starts_from_the_present_u():
    def wells(domain, tilt=0.0):
        u = unknown(domain)
        u.x.array[:] = 0.9
        f = dirichlet_energy(u) + (u * u - 1) ** 2 + fem.Constant(domain.mesh, tilt) * u
        return Problem(u, f * domain.dx)

    with Solver(wells, "square", 3) as solver:
        assert np.allclose(solver.solve().u.x.array, 1)
        solver.problem.u.x.array[:] = -0.5
        assert np.allclose(solver.solve().u.x.array, -1)
        assert solver.solve(tilt=-1.0).u.x.array.max() < -0.8


def taking_turns():
    """min ∫ ½‖∇u‖² + ½‖∇v‖² + ½(u − v)² − u, by one field after the other."""

    def first(domain):
        u, v = unknown(domain), unknown(domain)
        f = (dirichlet_energy(u) + dirichlet_energy(v) + (u - v) ** 2 / 2 - u) * domain.dx
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0, "xmin"), fields={"v": v})

    def both(domain):
        w = unknown(domain, (2,))
        f = (dirichlet_energy(w) + (w[0] - w[1]) ** 2 / 2 - w[0]) * domain.dx
        return Problem(w, f, bcs=domain.dirichlet(w.function_space, 0, "xmin"))

    def second(domain):
        v = one.problem.fields["v"]
        return Problem(v, one.problem.f, bcs=domain.dirichlet(v.function_space, 0, "xmin"))

    with Solver(first, "square", 3) as one, Solver(second, one.domain.mesh) as other:
        energies = [solver.solve().energy for _ in range(8) for solver in (one, other)]
    assert energies[-1] == pytest.approx(minimize(both, "square", 3).energy, rel=1e-10)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_two_solvers_take_turns(ranks):
    assert on_ranks(ranks, taking_turns) is None


def solves_around_a_run_away():
    def bratu(domain, load=0.3):
        u, heat = unknown(domain), fem.Constant(domain.mesh, load)
        f = (dirichlet_energy(u) - heat * ufl.exp(u)) * domain.dx
        problem = Problem(u, f, (), domain.dirichlet(u.function_space, 0.0, "xmin"))
        problem.heat = heat
        return problem

    with Solver(bratu, "square", 4) as solver:
        energies = [solver.solve().energy]
        for poses_anew in (False, True):
            with pytest.raises(NotConverged, match="unbounded"):
                solver.solve(load=1.0)
            solver.problem.heat.value = 0.3
            energies.append((solver.solve(load=0.3) if poses_anew else solver.solve()).energy)

        with pytest.raises(NotConverged, match="unbounded"):
            solver.solve(load=1.0)
        solver.problem.u.x.array[:] *= 2  # the user's own u counts
        with pytest.raises(NotConverged, match="unbounded"):
            solver.solve(load=0.3)
    return energies


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_run_away_is_not_the_next_start(ranks):
    first, *later = on_ranks(ranks, solves_around_a_run_away)
    assert later == pytest.approx([first] * 2, rel=1e-10)


def test_it_follows_or_refuses_what_else_may_change():
    with Solver(membrane, "square", 3) as solver:
        free, (load,) = solver.solve().energy, solver.problem.f.constants()
        solver.problem.g.append(Box(upper=0.01))
        assert solver.solve().u.x.array.max() == 0.01
        load.value = np.nan
        with pytest.raises(NotConverged, match="not_finite"):
            solver.solve()
        load.value = 1.0
        solver.problem.g.clear()
        assert solver.solve().energy == pytest.approx(free, rel=1e-10)
        solver.domain.mesh.geometry.x[:] *= 2
        with pytest.raises(InputError, match="the mesh has moved"):
            solver.solve()


def test_another_space_is_refused():
    def field(domain, components=2):
        u = unknown(domain, (components,))
        return Problem(u, dirichlet_energy(u) * domain.dx)

    with Solver(field, "square", 1) as solver, pytest.raises(InputError, match="another space"):
        solver.solve(components=3)


def test_a_kink_in_f_is_not_taken_for_a_quadratic():
    def kinked(domain):
        u = unknown(domain)
        u.x.array[:] = 1
        target = fem.Constant(domain.mesh, 3.0)
        return Problem(
            u, (dirichlet_energy(u) + (u - target) ** 2 / 2 + abs(u)) * domain.dx(degree=2)
        )

    with Solver(kinked, "square", 2) as solver:
        solver.solve()
        solver.problem.f.constants()[0].value = -3.0
        assert np.allclose(solver.solve().u.x.array, -2)


def test_one_import_loads_mpi_and_names_what_hides_it(tmp_path):
    code = "import proxnewton, dolfinx, app; assert proxnewton.minimize is app.minimize"
    (tmp_path / "meshes").mkdir()  # a folder of data hides nothing
    assert python("-c", code, cwd=tmp_path).returncode == 0
    (tmp_path / "forms.py").write_text("raise SystemExit('mine')")
    assert "forms.py hides proxnewton's own" in python("-c", code, cwd=tmp_path).stderr
