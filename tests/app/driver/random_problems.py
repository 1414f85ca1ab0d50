"""Small random problems in other units and places, and a verdict from DOLFINx's own assembly.

Every number is in a Constant or a Function, so a family compiles once.
"""

from collections import Counter
from dataclasses import dataclass, replace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from app import NotConverged, minimize
from forms import MCP, Box, Kink, Norm, Problem, Term
from meshes import Grid
from tests.problems import total

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
# cell, components, kind of coefficient, the terms of f beyond a quadratic, the choices for g
FAMILIES = [
    ("triangle", 1, "P1", "gradient well", ["kink box"]),
    ("triangle", 2, "DG0", "excess", ["", "norm", "norm box"]),
    ("triangle", 1, "quadrature", "boundary", ["", "box", "kink"]),
    ("interval", 1, "P2", "gradient wave", ["", "box", "kink", "kink box"]),
    ("interval", 2, "x", "well", ["", "norm", "kink box"]),
    ("quadrilateral", 1, "x", "area well", ["", "box", "mcp"]),
    ("quadrilateral", 2, "constant", "", ["", "box", "norm", "norm box"]),
    ("tetrahedron", 1, "DG0", "excess wave", ["", "box", "kink"]),
    ("hexahedron", 1, "P1", "gradient", ["", "kink box"]),
    ("hexahedron", 2, "constant", "", ["box", "norm"]),
]
CLASSES = "strongly convex", "strongly convex", "convex", "nonconvex"
RESIDUAL = 1e-4  # in L², which on these meshes is up to 100 times the dual norm


@dataclass(frozen=True)
class Frame:
    """u = offset + w, F = constant + factor·F₀(w), and the unit box is scaled and moved."""

    offset: float = 0.0
    constant: float = 0.0
    factor: float = 1.0
    length: float = 1.0
    corner: float = 0.0


class KinkAt(Term):
    def __init__(self, weight, at):
        super().__init__()
        self.piece = Kink(weight, at)

    def pieces(self):
        yield self.piece


def assembled(form):
    vector = fem.assemble_vector(fem.form(form))
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array.reshape(-1, vector.block_size)[: vector.index_map.size_local]


class Case:
    """One seed's problem. It remembers what it posed last, which is on the finest mesh."""

    def __init__(self, seed, families):
        rng = np.random.default_rng(seed)
        self.seed = seed
        self.cell, self.components, self.data, self.terms, choices = families[seed % len(families)]
        self.g, self.dim = rng.choice(choices), DIMENSIONS[self.cell]

        def some(low, high, chance=1.0):
            return 10 ** rng.uniform(low, high) * (rng.random() < chance)

        can_bend = "well" in self.terms or "wave" in self.terms
        self.kind = "nonconvex" if self.g == "mcp" else str(rng.choice(CLASSES[: 3 + can_bend]))
        self.is_held = rng.random() < 0.6
        is_degenerate = self.kind == "convex" and "gradient" in self.terms
        needs_mass = self.kind == "strongly convex" and not self.is_held
        self.numbers = {
            "diffusion": some(-40, -3, 0.7) if is_degenerate else some(-2, 0),
            "mass": 0.0 if self.kind == "convex" else some(-2, 2, 1.0 if needs_mass else 0.5),
            "stiffening": some(-1, 1.5, 1.0 if is_degenerate else 0.7),
            "quartic": some(-1, 1, 1.0 if self.kind == "nonconvex" else 0.5),
            "concave": some(-0.5, 1.3) * (self.kind == "nonconvex"),
            "load": some(-1, 1.5, 0.9),
            "cancelling": some(-1, 2, 0.3),
        }
        self.numbers["cancelling"] *= not self.can_run_away()  # far out, it is all noise
        self.waves, self.phases = rng.uniform(-6, 6, 3), rng.uniform(0, 7, 2)
        self.weight, self.value = some(-2, 0.5), rng.uniform(-0.1, 0.1) * rng.integers(2)
        self.lower, self.upper = -some(-0.9, 0.5), some(-0.9, 0.5)
        self.guess = some(-2, 0.5, 0.5)
        self.levels = int(rng.choice([0, 0, 0, 1, 2]))
        cells = rng.integers(*{1: (8, 130), 2: (5, 20), 3: (4, 7)}[self.dim])
        self.divisions = int(max(cells >> self.levels, 1))
        self.strategy = str(rng.choice(["adaptive", "adaptive", "paper"]))
        sign, length = rng.choice([-1, 1]), some(-6, 6)
        factor = some(-12, 12)
        self.frames = {
            "plain": Frame(),
            # A norm has its kink at zero, so its problem cannot be shifted.
            "u shifted": Frame(offset=sign * some(2, 6) * ("norm" not in self.g != "mcp")),
            "F shifted and scaled": Frame(constant=sign * factor * some(0, 9), factor=factor),
            "mesh scaled and moved": Frame(length=length, corner=sign * length * some(-1, 3)),
        }

    def solve(self, frame):
        lower, upper = (frame.corner,) * self.dim, (frame.corner + frame.length,) * self.dim
        grid = Grid(lower, upper, self.divisions, self.cell)
        return self._minimize(lambda domain: self._pose(domain, frame), grid, self.levels)

    def restart(self):
        return self._minimize(self.problem)

    def _minimize(self, *arguments):
        try:
            return minimize(*arguments, strategy=self.strategy)
        except NotConverged as failure:
            return failure.result

    def _pose(self, domain, frame):
        mesh, shape = domain.mesh, (self.components,) * (self.components > 1)
        V = fem.functionspace(mesh, ("Lagrange", 1, shape))
        u, self.frame = fem.Function(V), frame
        wave = self._wave(V.tabulate_dof_coordinates().T, 1)
        u.x.array[:] = frame.offset + self.guess * np.repeat(wave, self.components)

        density = frame.factor / frame.length**self.dim
        values = {**self.numbers, **vars(replace(frame, constant=frame.constant / frame.factor))}
        c = dict(zip(values, fem.Constant(mesh, tuple(map(float, values.values()))), strict=True))
        w = ufl.as_vector([part - c["offset"] for part in (u if shape else [u])])
        s, square = c["length"] ** 2 * ufl.inner(ufl.grad(u), ufl.grad(u)), ufl.inner(w, w)
        a, b = (self._coefficient(mesh, c, k) for k in range(2))
        pull = sum(part / (k + 1) for k, part in enumerate(w))
        f = c["diffusion"] * (1.2 + a) * s / 2 + c["mass"] * square / 2 - c["load"] * b * pull
        f += c["constant"] + c["cancelling"] * ((w[0] + a) ** 2 - w[0] ** 2 - 2 * a * w[0])
        excess = ufl.sqrt(ufl.conditional(s > 1, s, 1)) - 1
        extras = {
            "gradient": c["stiffening"] * s**2 / 4,
            "excess": c["stiffening"] * excess**2,
            "area": c["stiffening"] * ufl.sqrt(1 + s),
            "well": c["quartic"] * square**2 / 4 - c["concave"] * square / 2,
            "wave": c["quartic"] * square**2 / 4 + c["concave"] * ufl.cos(5 * w[0]) / 10,
        }
        f += sum(extras.get(name, 0) for name in self.terms.split())
        scale = c["factor"] / c["length"] ** self.dim
        self.integrals = [scale * f * domain.dx(degree=2)]
        if "boundary" in self.terms:
            spring = c["stiffening"] * ufl.max_value(w[0], 0) ** 2 - c["quartic"] * w[0]
            self.integrals.append(scale * c["length"] * spring * domain.ds("xmax", degree=2))

        terms = {
            "box": Box(frame.offset + self.lower, frame.offset + self.upper),
            "kink": KinkAt(density * self.weight, frame.offset + 0.05),
            "norm": Norm(density * self.weight),
            "mcp": MCP(density * self.weight, 2 / density),
        }
        bcs = [domain.dirichlet(V, frame.offset + self.value, "xmin")] * self.is_held
        g = [terms[name] for name in self.g.split()]
        self.problem = Problem(u, sum(self.integrals[1:], self.integrals[0]), g, bcs)
        return self.problem

    def _wave(self, x, k):
        place = (x[: self.dim] - self.frame.corner) / self.frame.length
        return np.sin(self.waves[: self.dim] @ place + self.phases[k])

    def _coefficient(self, mesh, c, k):
        """Between −1 and 1, or a little beyond."""
        if self.data == "constant":
            return fem.Constant(mesh, np.sin(self.phases[k]))
        if self.data == "x":
            waves = fem.Constant(mesh, (*self.waves, self.phases[k]))
            place = [(x - c["corner"]) / c["length"] for x in ufl.SpatialCoordinate(mesh)]
            return ufl.sin(sum(waves[i] * x for i, x in enumerate(place)) + waves[3])
        elements = {"P1": ("P", 1), "P2": ("P", 2), "DG0": ("DG", 0)}
        at_points = basix.ufl.quadrature_element(self.cell, degree=2)
        function = fem.Function(fem.functionspace(mesh, elements.get(self.data, at_points)))
        function.interpolate(lambda x: self._wave(x, k))
        return function

    def solution(self):
        """w at the owned nodes."""
        V = self.problem.u.function_space
        nodal = self.problem.u.x.array.reshape(-1, self.components)
        return nodal[: V.dofmap.index_map.size_local] - self.frame.offset

    def residual(self):
        """The L² norm of the least element of ∂F₀, relative to the forces."""
        u, frame, w = self.problem.u, self.frame, self.solution()
        v = ufl.TestFunction(u.function_space)
        volume = assembled(sum(v if v.ufl_shape else [v]) * ufl.dx) / frame.length**self.dim
        force = sum(assembled(ufl.derivative(f, u)) for f in self.integrals) / frame.factor / volume

        def place(value):  # as the solver has it, after rounding
            return frame.offset + value - frame.offset

        low, high = force.copy(), force.copy()  # the ends of the subdifferential
        if "kink" in self.g or "mcp" in self.g:
            at = place(0.05) * ("kink" in self.g)
            weight = np.maximum(self.weight - abs(w) / 2 * ("mcp" in self.g), 0)
            low += weight * np.where(w > at, 1, -1)
            high += weight * np.where(w < at, -1, 1)
        if "norm" in self.g:
            norm, pull = (np.linalg.norm(y, axis=1, keepdims=True) for y in (w, force))
            stuck = -force / np.maximum(pull, self.weight)
            low = high = force + self.weight * np.where(norm > 0, w / (norm + (norm == 0)), stuck)
        if "box" in self.g:
            if total(int(((w < place(self.lower)) | (w > place(self.upper))).sum())):
                return np.inf
            low = np.where(w == place(self.lower), -np.inf, low)
            high = np.where(w == place(self.upper), np.inf, high)
        least = np.clip(0, low, high)
        for bc in self.problem.bcs:
            dofs, owned = bc.dof_indices()
            least.flat[dofs[:owned]] = w.flat[dofs[:owned]] - place(self.value)
        forces = 1 + self.numbers["load"] + self.numbers["concave"]
        return np.sqrt(total((volume * least**2).sum())) / forces

    def can_run_away(self):
        """Whether nothing but a kink, if anything, keeps u from moving as a whole."""
        has_quartic = self.numbers["quartic"] and ("well" in self.terms or "wave" in self.terms)
        return not (self.is_held or self.numbers["mass"] or has_quartic or "box" in self.g)

    def faults(self, result, plain):
        """What is wrong with the result of the last solve."""
        frame, w = self.frame, self.solution()
        energies = np.array([step.energy for step in result.history]) / frame.factor
        rounding = 1e-12 * (1 + abs(frame.offset) + abs(energies[1:])) + 1e-9 * abs(
            np.diff(energies)
        )
        if (np.diff(energies) > rounding * (1 + self.numbers["cancelling"])).any():
            yield "F rose"
        if result.status == "converged" and not self.residual() <= RESIDUAL:
            yield f"not stationary: {self.residual():.1e}"
        if result.status == "unbounded" and not self.can_run_away():
            yield "not unbounded"
        if self.kind == "strongly convex":
            error, size = (total(abs(y).max(initial=0), MPI.MAX) for y in (w - plain, plain))
            if result.status != "converged":
                yield result.status
            elif error > 1e-5 * size + 1e-9 + 1e-13 * abs(frame.offset):
                yield f"another minimiser: {error:.1e} of {size:.1e}"


def sweep(first, count, families=None):
    """How often each kind of problem ended in each status, and the faults."""
    endings, faults = Counter(), []
    for seed in range(first, first + count):
        case, plain = Case(seed, FAMILIES[:families]), None
        for name in ("plain", "restarted", *list(case.frames)[1:]):
            result = case.restart() if name == "restarted" else case.solve(case.frames[name])
            plain = case.solution() if plain is None else plain
            endings[f"{case.kind}: {result.status}"] += 1
            faults += [f"seed {seed}, {name}: {fault}" for fault in case.faults(result, plain)]
    return dict(sorted(endings.items())), faults
