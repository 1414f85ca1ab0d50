"""One scalar problem whose Constants switch on what a test needs, so that it compiles once."""

from mpi4py import MPI

import ufl
from dolfinx import fem

from app import NotConverged, minimize
from forms import Problem
from tests.problems import dirichlet_energy, owned, total, unknown

DEFAULTS = {
    "offset": 0.0,  # w = u − offset
    "hidden": 0.0,  # f adds it to w, and takes it off again
    "constant": 0.0,
    "tension": 1.0,
    "mass": 0.0,
    "load": 0.0,
    "tilt": 0.0,  # a load without a net force
    "quartic": 0.0,
    "power": 0.0,  # 1 adds ‖∇w‖⁸/8
    "area": 0.0,
    "wall": 0.0,  # a thin step up in the energy, at w = 0.1
    "kink": 0.0,
}


def membrane(domain, g=(), held=None, guess=0.0, **numbers):
    """On the unit square. `held` names the sides on which w = 0."""
    u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
    numbers = DEFAULTS | numbers
    c = dict(zip(numbers, fem.Constant(domain.mesh, [*map(float, numbers.values())]), strict=True))
    u.x.array[:] = numbers["offset"] + guess
    w, s = u - c["offset"], 2 * dirichlet_energy(u)
    f = (
        c["constant"]
        + c["tension"] * s / 2
        + (c["power"] * s) ** 4 / 8
        + c["area"] * ufl.sqrt(1 + s)
    )
    level = c["hidden"] * (1 + x[1])
    f += c["mass"] * ((w + level) ** 2 / 2 - level * w) + c["quartic"] * w**4 / 4
    f += c["wall"] * (w - 0.1) / ufl.sqrt(1e-7 + (w - 0.1) ** 2) + c["kink"] * abs(w - 0.3)
    f -= (c["load"] + c["tilt"] * (x[0] - 0.5)) * w
    bcs = [domain.dirichlet(u.function_space, numbers["offset"], held)] if held else []
    return Problem(u, f * domain.dx(degree=2), g, bcs)


def attempt(problem, *arguments, **options):
    try:
        return minimize(problem, *arguments, **options)
    except NotConverged as failure:
        return failure.result


def solve(options=None, **parameters):
    """On 16 × 16 squares, with the meshes below."""
    return attempt(lambda domain: membrane(domain, **parameters), "square", 4, **(options or {}))


def distance(result, exact):
    """The largest nodal difference from a number or a function of x."""
    x, u = owned(result.u)
    return total(abs(u[:, 0] - (exact(x) if callable(exact) else exact)).max(initial=0), MPI.MAX)
