"""Problems with steps, whose contact sets grow and shrink all the time."""

import numpy as np
from dolfinx import fem
from ufl import SpatialCoordinate, grad, inner, sin

from forms import Box, Problem, Steps
from forms.models.allen_cahn_flow import problem as drop
from forms.models.american_put import problem as american_put
from meshes import Domain

__all__ = ["allen_cahn_flow", "american_put", "heat"]


def allen_cahn_flow(domain: Domain, end: float = 0.01, count: int = 50) -> Problem:
    """Without the model's outputs, which the peer does not integrate either."""
    model = drop(domain, end=end, count=count)
    return Problem(model.u, model.f, model.g, steps=model.steps)


def heat(domain: Domain, count: int = 50) -> Problem:
    """A parabolic obstacle problem on the unit box, through one period of its source."""
    V = fem.functionspace(domain.mesh, ("Lagrange", domain.degree))
    u, x = fem.Function(V), SpatialCoordinate(domain.mesh)
    steps = Steps(domain.mesh, np.linspace(0, 1, count + 1))
    source = -10 * (1 + sin(2 * np.pi * steps.t)) * (1 + x[0])
    change = (u - steps.previous(u)) ** 2 / steps.dt
    f = ((change + inner(grad(u), grad(u))) / 2 - source * u) * domain.dx
    floor = -0.1 - sum((coordinate - 0.5) ** 2 for coordinate in x)
    return Problem(u, f, Box(lower=floor), domain.dirichlet(V, 0.0), steps=steps)
