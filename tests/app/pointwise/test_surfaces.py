"""Several yield surfaces at a point, which elasticity couples far more stiffly than they harden."""

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem

from proxnewton import L1, Grid, Norm, Problem, Steps, minimize

YIELD = np.array([1.0, 1.01, 1.02, 1.5])
SOFTENING = 3.0 ** -np.arange(len(YIELD))
STRESSES = [0.0, 0.9, 1.015, 2.0, -0.5, -1.7, 1.2]
DIRECTION = 0.6, 0.8


def sheared_strip(domain, hardening, term):
    mesh = domain.mesh
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    points = fem.functionspace(mesh, basix.ufl.quadrature_element("interval", (2,), degree=1))
    slips, steps = [fem.Function(points) for _ in YIELD], Steps(mesh, range(len(STRESSES)))
    moduli, load = fem.Constant(mesh, hardening * SOFTENING), steps.amplitude(STRESSES)
    f = (u.dx(0) - sum(slips[1:], slips[0])) ** 2 / 2
    f += sum(moduli[k] / 2 * p**2 for k, p in enumerate(slips))
    f -= load * sum(share * u[i].dx(0) for i, share in enumerate(DIRECTION))
    g = [term(limit, of=p, at=steps.previous(p)) for limit, p in zip(YIELD, slips, strict=True)]
    support = domain.dirichlet(u.function_space, 0.0, "xmin")
    outputs = {"strain": u[1].dx(0) * domain.dx}
    return Problem((u, *slips), f * domain.dx, g, support, steps=steps, outputs=outputs)


@pytest.mark.parametrize("hardening", [1e-2, 1e-5])
@pytest.mark.parametrize(("term", "share"), [(Norm, DIRECTION[1]), (L1, 1.0)])
def test_each_surface_follows_the_stress_as_a_play(hardening, term, share):
    law = {"hardening": hardening, "term": term}
    rows = minimize(sheared_strip, Grid((0.0,), (1.0,), 2), 0, law, max_cuts=0, tol=1e-10).steps
    centres = np.zeros(len(YIELD))
    for row, stress in zip(rows, DIRECTION[1] * np.array(STRESSES[1:]), strict=True):
        centres = np.clip(centres, stress - share * YIELD, stress + share * YIELD)
        strain = stress + (centres / (hardening * SOFTENING)).sum()
        assert row["strain"] == pytest.approx(strain, rel=1e-8)
