"""A power law has its largest curvature at rest, which is where each step's search begins."""

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem
from scipy.optimize import brentq

from app import minimize
from forms import L1, Problem, Reaction, Steps
from meshes import Grid

YOUNG, STRAIN, RATE, STRESS = 2e11, 2e-3, 1e-9, 1e8
TIMES = np.r_[0, np.geomspace(1e-6, 3e8, 20)]


def held_bar(domain, power, guard, threshold):
    mesh = domain.mesh
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    p = fem.Function(fem.functionspace(mesh, basix.ufl.quadrature_element("interval", degree=1)))
    steps, (n, t) = Steps(mesh, TIMES), fem.Constant(mesh, (power, guard))
    rate = (p - steps.previous(p)) / (steps.dt * RATE)
    law = (rate**2 + t) ** ((n + 1) / (2 * n)) if guard else abs(rate) ** ((n + 1) / n)
    loss = steps.dt * RATE * STRESS * n / (n + 1) * law
    f = (YOUNG / 2 * (u.dx(0) - p) ** 2 + loss) * domain.dx
    g = L1(threshold, of=p, at=steps.previous(p)) if threshold else ()
    bcs = [domain.dirichlet(u.function_space, *end) for end in ((0.0, "xmin"), (STRAIN, "xmax"))]
    return Problem((u, p), f, g, bcs, steps=steps, outputs={"stress": Reaction("xmax")})


def stress_after(stress, dt, power, guard, threshold):
    def misfit(rate):
        drag = rate and STRESS * rate * (rate**2 + guard) ** ((1 - power) / (2 * power))
        return stress - YOUNG * dt * RATE * rate - drag - threshold

    return stress - YOUNG * dt * RATE * brentq(misfit, 0, 1e20, xtol=1e-300, maxiter=2000)


@pytest.mark.parametrize("threshold", [0.0, 5e7])
@pytest.mark.parametrize(
    ("power", "guard"), [(10.0, 1e-8), (10.0, 1e-16), (5.0, 1e-40), (0.2, 1e-60), (3.0, 0.0)]
)
def test_a_held_bar_relaxes_as_its_one_equation_says(power, guard, threshold):
    law = {"power": power, "guard": guard, "threshold": threshold}
    rows = minimize(held_bar, Grid((0.0,), (1.0,), 4), 0, law, max_cuts=0).steps
    stress = YOUNG * STRAIN
    for row, dt in zip(rows, np.diff(TIMES), strict=True):
        stress = stress_after(stress, dt, **law)
        assert row["stress"] == pytest.approx(stress, abs=1e-7 * YOUNG * STRAIN)
