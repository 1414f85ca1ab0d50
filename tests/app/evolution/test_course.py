"""Branches, cuts, failures and bad input."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app.discrete.problem import DiscreteProblem
from app.evolution.clock import Clock
from meshes.wrap import wrap
from proxnewton import Box, InputError, NotConverged, Problem, Reaction, Solver, Steps, minimize
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, domain_of, membrane, unknown

# A potential, its slope, the start, and the loads.
LANDSCAPES = {
    "two wells": (
        lambda u: (u * u - 1) ** 2 / 4,
        lambda u: u**3 - u,
        -1.0,
        [0, 0.1, 0.2, 0.3, 0.38, 0.39, 0.4, 0, -0.38, 0.2, -0.38, -0.39, 0.38],
    ),
    "washboard": (
        lambda u: u * u / 40 - ufl.cos(u),
        lambda u: u / 20 + np.sin(u),
        0.0,
        [*np.arange(0, 3, 0.12), *np.arange(3, -2, -0.31)],
    ),
}


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
@pytest.mark.parametrize("name", LANDSCAPES)
def test_a_step_ends_where_steepest_descent_does(name, strategy):
    potential, slope, place, loads = LANDSCAPES[name]

    def tilted(domain):
        u, steps = unknown(domain), Steps(domain.mesh, range(len(loads)))
        u.x.array[:] = place
        f = (dirichlet_energy(u) + potential(u) - steps.amplitude(loads) * u) * domain.dx(degree=2)
        return Problem(u, f, steps=steps, outputs={"u": u * domain.dx})

    for row, load in zip(
        minimize(tilted, "interval", 4, strategy=strategy).steps, loads[1:], strict=True
    ):
        while abs(force := load - slope(place)) > 1e-10:
            place += 0.1 * force
        assert row.u == pytest.approx(place, abs=1e-4), row.step


def test_one_large_step_stops_in_the_first_well():
    def pulled(domain, k=0.1, a=0.0):
        u, steps = unknown(domain), Steps(domain.mesh, [0, 1])
        k, a = fem.Constant(domain.mesh, (k, a))
        f = (dirichlet_energy(u) - ufl.cos(u) + k / 2 * (u - a) ** 2) * domain.dx(degree=2)
        return Problem(u, f, steps=steps)

    rng = np.random.default_rng(0)
    with Solver(pulled, "interval", 2) as solver:
        for k, a in [
            (0.2, 10.5449),
            *zip(rng.uniform(0.05, 0.4, 30), rng.uniform(5, 30, 30), strict=True),
        ]:
            way = np.linspace(0, a + 10, 10**5)
            first = way[np.argmax(np.sin(way) + k * (way - a) > 0)]
            assert solver.solve(k=k, a=a).u.x.array[0] == pytest.approx(first, abs=1e-2), (k, a)


@pytest.mark.parametrize("levels", [2, 6])
def test_an_unloaded_body_rests(levels):
    def released(domain):
        u, steps = unknown(domain), Steps(domain.mesh, range(60))
        f = (dirichlet_energy(u) - steps.amplitude(np.arange(60) == 1) * u) * domain.dx
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0), steps=steps)

    result = minimize(released, "square", levels)
    assert len(result.steps) == 59 and abs(result.u.x.array).max() < 1e-30
    with Solver(membrane, "square", levels) as solver:
        solver.solve()
        assert abs([solver.solve(load=0.0) for _ in range(30)][-1].energy) < 1e-30


def test_no_prediction_carries_a_free_body_away():
    def on_ice(domain):
        u, steps = unknown(domain, (2,)), Steps(domain.mesh, range(80))
        f = ufl.sym(ufl.grad(u)) ** 2 * 50 * domain.dx
        f += (6 + 5 * ufl.sin(steps.t / 5)) * u[1] * domain.ds("ymax")
        return Problem(u, f, Box(0.0, on=domain.ds("ymin"), components=1), steps=steps)

    assert abs(minimize(on_ice, "square", 5).u.x.array).max() < 1


@pytest.mark.parametrize("has_others", [False, True])
def test_steps_that_are_left_out_get_a_notice(has_others):
    def forgetful(domain):
        u, steps = unknown(domain), Steps(domain.mesh, [0, 1])
        others = Steps(domain.mesh, [0, 2]) if has_others else None
        return Problem(u, (u - steps.t) ** 2 * domain.dx, steps=others)

    with pytest.warns(UserWarning, match="t stands still; its Problem lacks steps= for them"):
        minimize(forgetful, "interval", 1)


def test_a_metastable_phase_stays_until_its_barrier_is_gone():
    loads = [0, 0.5, 0.99, 1.01, 1.5, 0, -0.99, -1.01, -0.5]

    def phases(domain):
        u, steps = unknown(domain), Steps(domain.mesh, range(len(loads)))
        u.x.array[:] = -1
        f = (dirichlet_energy(u) - u * u / 2 - steps.amplitude(loads) * u) * domain.dx
        return Problem(u, f, Box(-1.0, 1.0), steps=steps, outputs={"u": u * domain.dx})

    rows = minimize(phases, "square", 6).steps
    assert [row.u for row in rows] == pytest.approx([-1, -1, 1, 1, 1, 1, -1, -1])


def test_supports_that_move_by_many_cells_invert_none():
    rows = minimize("friction_cycle", levels=3, parameters={"count": 1, "press": 0.01}).steps
    assert [row.t for row in rows] == [1, 2, 3, 4, 5]


def fragile(domain, longest=0.3, end=9.0, times=(0, 1, 2, 2.5)):
    """u = t, but f is not finite for a long step across t = 1/2, or beyond the `end`."""
    u, steps, count = unknown(domain), Steps(domain.mesh, times), unknown(domain)
    steps.update(count, count + 1)
    t, dt = steps.t, steps.dt
    room = ufl.conditional(ufl.And(t - dt < 0.5, t >= 0.5), longest - dt, end - t)
    f = ((u - t) ** 2 + ufl.sqrt(room)) * domain.dx
    outputs = {"count": count * domain.dx, "gain": (u - steps.previous(u)) / dt * domain.dx}
    return Problem(u, f, steps=steps, outputs=outputs, fields={"count": count})


def cuts_and_failures():
    rows = minimize(fragile, "square", 2).steps
    assert [row.t for row in rows] == [0.25, 0.5, 1, 2, 2.5]
    assert np.allclose([[row["count"], row.gain] for row in rows], [[k, 1] for k in range(5)])

    with Solver(fragile, "square", 2, {"end": 1.7}) as solver:
        with pytest.raises(
            NotConverged, match=r"from t = 1.699.* to t = 1.700.* 1/1024"
        ) as failure:
            solver.solve()
        result, problem = failure.value.result, solver.problem
        assert result.status == "not_finite" and 1.7 - 2**-10 < result.steps[-1].t <= 1.7
        assert np.allclose(result.u.x.array, result.steps[-1].t)
        assert np.allclose(problem.fields["count"].x.array, len(result.steps))
        assert result.outputs == pytest.approx({k: result.steps[-1][k] for k in ("count", "gain")})
        assert problem.steps.t.value == result.steps[-1].t

    with pytest.raises(NotConverged, match="from t = 0 to t = 1 failed") as failure:
        minimize(fragile, "square", 2, max_cuts=0)
    assert not failure.value.result.steps and not failure.value.result.u.x.array.any()


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_failed_step_is_undone_and_cut(ranks):
    assert on_ranks(ranks, cuts_and_failures) is None


def test_cuts_meet_all_times_exactly():
    rng = np.random.default_rng(0)
    times, clock, met = np.cumsum(rng.random(30)) - 3, Clock(), []
    while clock.progress(times) < 1:
        if rng.random() > 0.3 or not clock.cut(times, 6):
            met.append(clock.target(times))
            clock.advance()
    assert set(times[1:]) < set(met) and np.all(np.diff(met) > 0)


def test_bounds_that_cross_and_a_load_beyond_collapse_say_when():
    def squeezed(domain):
        u, steps = unknown(domain), Steps(domain.mesh, [0, 1, 2])
        return Problem(u, u * u * domain.dx, Box(steps.t, 1.5), steps=steps)

    def collapsing(domain):
        u, steps = unknown(domain), Steps(domain.mesh, [0, 0.6, 1.2])
        f = (dirichlet_energy(u) + ufl.sqrt(1 + u * u) - steps.t * u) * domain.dx(degree=2)
        return Problem(u, f, steps=steps)

    with pytest.raises(NotConverged, match="bad_data.*from t = 1.5 .*lower bound exceeds"):
        minimize(squeezed, "square", 2)
    with pytest.raises(NotConverged, match="unbounded") as failure:
        minimize(collapsing, "interval", 2)
    assert 0.999 < failure.value.result.steps[-1].t < 1


def test_an_unchanged_hessian_is_not_assembled_again(monkeypatch):
    calls, hessian = [], DiscreteProblem.hessian
    monkeypatch.setattr(DiscreteProblem, "hessian", lambda *a: (calls.append(0), hessian(*a)))

    def heat(domain):
        u = unknown(domain)
        steps = Steps(domain.mesh, [*np.linspace(0, 1, 31), *np.linspace(1.1, 2, 10)])
        change = (u - steps.previous(u)) ** 2 / (2 * steps.dt)
        f = (change + dirichlet_energy(u) - ufl.sin(steps.t) * u) * domain.dx
        return Problem(u, f, Box(upper=steps.t / 4), steps=steps)

    assert len(minimize(heat, "square", 6).steps) == 40 and len(calls) == 2


def test_the_prediction_saves_iterations(monkeypatch):
    def iterations():
        return minimize("american_put", levels=11, parameters={"count": 100}).inner_iterations

    predicted = iterations()
    monkeypatch.setattr("app.evolution.loop.Extrapolation.at", lambda *_: None)
    assert predicted < 0.9 * iterations()


def test_short_steps_trust_their_fast_cycle_and_stay_right():
    def drop(**options):
        return minimize("allen_cahn_flow", parameters={"count": 20, "end": 0.004}, **options)

    result, exact = drop(), drop(tol=1e-11)
    assert result.inner_iterations < 2.5 * 20  # a rate shows only in the third
    assert abs(result.u.x.array - exact.u.x.array).max() < 1e-7


def test_a_long_step_does_not_suffer_from_the_rate_of_short_ones():
    def layered(domain, times):
        u, steps = unknown(domain), Steps(domain.mesh, times)
        x = ufl.SpatialCoordinate(domain.mesh)
        conductivity = ufl.conditional(ufl.sin(37 * x[0]) * ufl.sin(29 * x[1]) > 0.3, 1e3, 1.0)
        change = (u - steps.previous(u)) ** 2 / steps.dt / 2
        f = (change + conductivity * dirichlet_energy(u) - 10 * u) * domain.dx(degree=2)
        bcs = domain.dirichlet(u.function_space, 0.0)
        return Problem(u, f, Box(upper=0.05), bcs, steps=steps)

    times = [*np.arange(6) * 1e-10, 1e9]
    result = minimize(layered, "square", 6, {"times": times})
    at_once = minimize(layered, "square", 6, {"times": [0, 1e9]}, tol=1e-11)
    assert result.steps[-1].accepted <= 3
    assert abs(result.u.x.array - at_once.u.x.array).max() < 1e-6 * 0.05


def posed(u, **more):
    return minimize(Problem(u, u * u * ufl.dx, **more))


def updating(steps, function, expression):
    steps.update(function, expression)
    return steps


BAD = {
    "must increase": lambda u, s: Steps(s.mesh, [0, 1, 1]),
    "must be finite": lambda u, s: Steps(s.mesh, [0, np.nan]),
    "two or more": lambda u, s: Steps(s.mesh, [0]),
    "list of real numbers": lambda u, s: Steps(s.mesh, 10),
    "domain.mesh first": lambda u, s: Steps(u, [0, 1]),
    "has 2 values, but needs one for each of the 3": lambda u, s: s.amplitude([0, 1]),
    "entry 1 is inf": lambda u, s: s.amplitude([0, np.inf, 1]),
    r"shape \(2,\), but": lambda u, s: s.update(u.copy(), ufl.grad(u)),
    "a value at each point": lambda u, s: s.update(u.copy(), u * ufl.dx),
    "takes a Function": lambda u, s: s.previous(2 * u),
    "updated already": lambda u, s: s.update(s.previous(u), u),
    "assign to the unknown": lambda u, s: posed(u, steps=updating(s, u, 1.0)),
    "another mesh": lambda u, s: posed(u, steps=Steps(domain_of("square").mesh, [0, 1])),
    "depends on u": lambda u, s: posed(
        u, steps=s, bcs=wrap(s.mesh).dirichlet(u.function_space, u + 1)
    ),
    "must be Steps": lambda u, s: posed(u, steps=[0, 1]),
    "'a' is no scalar": lambda u, s: posed(u, outputs={"a": u}),
    "'b' is no scalar": lambda u, s: posed(u, outputs={"b": ufl.derivative(u * u * ufl.dx, u)}),
    "cannot be called 'energy'": lambda u, s: posed(u, outputs={"energy": u * ufl.dx}),
    "component 1": lambda u, s: posed(u, outputs={"c": Reaction("xmin", 1)}),
    "the output 'd'.*top": lambda u, s: posed(u, outputs={"d": Reaction("top")}),
}


@pytest.mark.parametrize("words", BAD)
def test_bad_input_is_refused(words):
    domain = domain_of("square", 1)
    with pytest.raises(InputError, match=words):
        BAD[words](unknown(domain), Steps(domain.mesh, [0, 1, 2]))


def test_outputs_without_steps_agree_with_dolfinx():
    domain = domain_of("square", 3, cell="quadrilateral")
    u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
    outputs = {"fourth": (u * x[0]) ** 4 * domain.dx, "edge": u * domain.ds("xmax")}
    f, bc = (dirichlet_energy(u) - 3 * u) * domain.dx, domain.dirichlet(u.function_space, 0, "xmin")
    result = minimize(Problem(u, f, bcs=bc, outputs=outputs | {"force": Reaction("xmin")}))
    expected = {name: fem.assemble_scalar(fem.form(form)) for name, form in outputs.items()}
    assert result.outputs == pytest.approx(expected | {"force": -3}, rel=1e-8) and not result.steps
