"""Where a refusal gives advice, following it leads to a solution."""

import re
from types import SimpleNamespace

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh

from app import InputError, minimize
from app.posing import size
from app.posing.model import Model
from forms import L1, Box, Contact, Plane, Problem
from meshes.source import Source
from tests.launch import assert_refused, python, solve, summary
from tests.problems import dirichlet_energy, domain_of, membrane, unknown

LEAST = -0.5  # of ∫ ½‖∇u‖² + ½u² − u, at u = 1. No cure below changes it.


class Plate:
    """The parts of that problem, and data that are 1 everywhere."""

    def __init__(self, domain):
        self.domain, self.mesh, self.u = domain, domain.mesh, unknown(domain)
        self.V, self.other = self.u.function_space, domain_of("square")
        self.stored = (dirichlet_energy(self.u) + self.u**2 / 2) * domain.dx(degree=2)
        self.f = self.stored - self.one() * self.u * domain.dx(degree=2)

    def one(self, element=("P", 1), mesh=None, dtype=float):
        function = fem.Function(fem.functionspace(mesh or self.mesh, element), dtype=dtype)
        function.x.array[:] = 1
        return function

    def at_points(self, degree):
        return self.one(basix.ufl.quadrature_element("triangle", degree=degree))

    def tagged(self, dim):
        entities = dolfinx_mesh.locate_entities(self.mesh, dim, lambda x: x[0] < 9)
        return ufl.dx(1, subdomain_data=dolfinx_mesh.meshtags(self.mesh, dim, entities, 1))

    def loaded(self, load, dx=ufl.dx):
        return Problem(self.u, self.stored - load * self.u * dx(degree=2))

    def having(self, *g_and_bcs, **more):
        return Problem(self.u, self.f, *g_and_bcs, **more)


def in_element(p, element):
    p.u = fem.Function(fem.functionspace(p.mesh, element))
    return Problem(p.u, ufl.inner(p.u, p.u) * ufl.dx)


# The advice, and a problem that follows it if `ok`.
ADVICE = {
    "put its real part into one of float64": lambda p, ok: p.loaded(
        p.one(dtype=float if ok else complex)
    ),
    "interpolate it into a space on u's mesh": lambda p, ok: p.having(
        Box(upper=p.one(mesh=None if ok else p.other.mesh))
    ),
    "make it from u.function_space.mesh": lambda p, ok: p.having(
        Box(-ufl.SpatialCoordinate(p.V.mesh if ok else p.other.mesh)[0])
    ),
    "use a dolfinx.fem.Constant": lambda p, ok: p.having(
        Box(fem.Constant(p.mesh, 1.0) if ok else ufl.Constant(p.mesh))
    ),
    "give it a Python float": lambda p, ok: p.having(
        Box(-fem.Constant(p.mesh, 1.0 if ok else np.float32(1)))
    ),
    "at the nodes.*a Function in a Lagrange or DG space": lambda p, ok: p.having(
        Box(upper=p.one() if ok else p.at_points(2))
    ),
    "on the boundary.*a Function in a Lagrange or DG space": lambda p, ok: Problem(
        p.u, p.f + ((p.one() if ok else p.at_points(2)) - 1) * p.u * ufl.ds
    ),
    "give them one degree and scheme": lambda p, ok: p.loaded(
        p.at_points(2) * p.at_points(2 if ok else 1)
    ),
    "dx takes tags of cells": lambda p, ok: p.loaded(p.one(), p.tagged(2 if ok else 1)),
    "give the measure its subdomain_data": lambda p, ok: p.loaded(
        p.one(), p.tagged(2) if ok else ufl.dx(1)
    ),
    "several tags as one tuple": lambda p, ok: p.having(
        Box(0, on=p.domain.ds(("xmin", 2)) if ok else p.domain.ds("xmin", 2))
    ),
    "a measure like domain.ds": lambda p, ok: p.having(
        Box(0, on=p.domain.ds("xmin") if ok else "xmin")
    ),
    "list them": lambda p, ok: p.having([L1(0), Box(0)] if ok else L1(0) + Box(0)),
    "write np.where for if": lambda p, ok: p.having(
        Box(lambda x: np.where(x[0] > 0.5, 1, 0) if ok else 1 if x[0] > 0.5 else 0)
    ),
    "such as u.function_space": lambda p, ok: p.having(
        (), p.domain.dirichlet(p.V if ok else p.u, 1)
    ),
    "leave out fem.form": lambda p, ok: Problem(p.u, p.f if ok else fem.Form(None)),
    "map names to expressions": lambda p, ok: p.having(
        fields={"slope": ufl.grad(p.u)} if ok else [ufl.grad(p.u)]
    ),
    r'use \("Lagrange", 1\)': lambda p, ok: (
        p.having()
        if ok
        else in_element(p, basix.ufl.element("P", "triangle", 1, dof_ordering=[2, 1, 0]))
    ),
}


@pytest.mark.parametrize("advice", ADVICE)
def test_advice_on_a_problem(advice):
    with pytest.raises(InputError, match=advice):
        minimize(lambda domain: ADVICE[advice](Plate(domain), False), "square", 0, divisions=2)
    result = minimize(lambda domain: ADVICE[advice](Plate(domain), True), "square", 0, divisions=2)
    assert result.energy == pytest.approx(LEAST)


def test_advice_on_components():
    def problem(domain, is_indexed=True):
        u = fem.Function(fem.functionspace(domain.mesh, ("P", 1, (2,))))
        first = u[0] if is_indexed else u.sub(0)
        return Problem(u, (dirichlet_energy(u) + ufl.inner(u, u) - first) * domain.dx)

    with pytest.raises(InputError, match=r"u\[i\]"):
        minimize(problem, "square", 1, {"is_indexed": False})
    assert minimize(problem, "square", 1).energy == pytest.approx(-0.25)


def test_advice_on_a_mesh():
    def problem(domain):
        return Plate(domain).having()

    def square(dtype):
        return dolfinx_mesh.create_unit_square(MPI.COMM_WORLD, 2, 2, dtype=dtype)

    prisms = dolfinx_mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1, dolfinx_mesh.CellType.prism)
    own = domain_of("square")
    for arguments, advice in (
        ((problem, square(np.float32), 1), "create it with dtype=np.float64"),
        ((problem, prisms), "prism cells, but must have one of: interval, triangle"),
        ((lambda domain: problem(own), "square", 0), "pass it to minimize as the mesh"),
        ((problem(own), own.mesh, 1), "pass a function problem"),
    ):
        with pytest.raises(InputError, match=advice):
            minimize(*arguments)
    for mesh in (square(np.float64), own.mesh):
        assert minimize(problem, mesh, 1).energy == pytest.approx(LEAST)


def test_advice_on_memory(monkeypatch):
    monkeypatch.setattr(size.psutil, "virtual_memory", lambda: SimpleNamespace(total=10**6))
    for mistake, advice, cure in (
        ({"levels": 6}, "6 levels give.*Use fewer levels", {"levels": 4}),
        ({"divisions": 64}, "the mesh has.*Use a coarser mesh", {"divisions": 16}),
        ({"divisions": 64}, "ignore_memory=True", {"divisions": 64, "ignore_memory": True}),
    ):
        with pytest.raises(InputError, match=advice):
            minimize(membrane, "square", **{"levels": 0} | mistake)
        assert minimize(membrane, "square", **{"levels": 0} | cure).status == "converged"


def test_the_memory_of_pointwise_unknowns_counts(monkeypatch):
    monkeypatch.setattr(size.psutil, "virtual_memory", lambda: SimpleNamespace(total=6 * 10**6))
    assert minimize(membrane, "square", 6, divisions=1).status == "converged"
    with pytest.raises(InputError, match="6 levels give.*GiB of memory"):
        minimize("bingham", "square", 6, divisions=1)


def test_the_memory_of_contact_counts(monkeypatch):
    def block(domain, has_contact):
        u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1, (2,))))
        g = Contact(domain.ds("ymin"), Plane((0, 0), (0, 1))) if has_contact else ()
        f = (ufl.grad(u) ** 2 + u[1]) * domain.dx
        return Problem(u, f, g, domain.dirichlet(u.function_space, 0.0, "ymax"))

    monkeypatch.setattr(size.psutil, "virtual_memory", lambda: SimpleNamespace(total=2 * 10**6))
    assert minimize(block, "square", 5, {"has_contact": False}, divisions=1).status == "converged"
    with pytest.raises(InputError, match="5 levels give.*GiB of memory"):
        minimize(block, "square", 5, {"has_contact": True}, divisions=1)


def test_the_memory_of_a_hessians_steady_part_counts(monkeypatch):
    def bedded(domain, power):
        u = unknown(domain, (3,))
        f = (dirichlet_energy(u) + u[2]) * domain.dx + (u**2) ** power * domain.dx(degree=4)
        return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0, "xmin"))

    monkeypatch.setattr(size.psutil, "virtual_memory", lambda: SimpleNamespace(total=18 * 10**5))
    assert minimize(bedded, "cube", 3, {"power": 1}, divisions=1).status == "converged"
    with pytest.raises(InputError, match="3 levels give.*GiB of memory"):
        minimize(bedded, "cube", 3, {"power": 2}, divisions=1)


def test_the_guard_on_indices_counts_each_entry_of_a_block():
    def check(ranks, components):
        comm = SimpleNamespace(size=ranks, allgather=lambda mine: [mine] * ranks)
        size.check_size(Source(comm, None, "hexahedron", 256**3), 0, 1, components, True)

    check(1, 1)
    with pytest.raises(InputError, match="32-bit") as refusal:
        check(1, 3)
    ranks = int(re.search(r"at least (\d+) ranks", str(refusal.value))[1])
    assert ranks == np.ceil(256**3 * 27 * 9 / 2**31)
    check(ranks, 3)


def test_the_memory_guard_under_ulimit(tmp_path):
    def limited(levels):
        """With 1 GiB more address space than the libraries take."""
        code = (
            "import resource, sys, psutil, meshes, app.cli.job, app.solve\n"
            "limit = psutil.Process().memory_info().vms + 2**30\n"
            "resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))\n"
            f"sys.exit(app.solve.main('torsion --no-plots --levels {levels}'.split()))"
        )
        return python("-c", code, cwd=tmp_path)

    assert_refused(limited(11), "ulimit -v leaves", "Use fewer levels")
    assert limited(3).returncode == 0


def test_the_encoding_of_a_problem_file(tmp_path):
    path, text = tmp_path / "mine.py", 'def problem(domain, name="é"):\r\n    return 1 / 0\r\n'
    identities = set()
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le"):
        path.write_bytes(("\ufeff" + text).encode(encoding))
        assert Model.load(path).parameters({}) == {"name": "é"}
        identities.add(Model.load(path).identity())
    assert len(identities) == 1
    for encoding in ("cp1252", "utf-16-le"):  # without a mark, they cannot be told
        path.write_bytes(text.encode(encoding))
        with pytest.raises(InputError, match="in UTF-8. Save"):
            Model.load(path)

    path.write_bytes("from forms.models.torsion import *".encode("utf-16"))
    assert solve(tmp_path, "mine.py", "--levels", "3").returncode == 0
    assert summary(tmp_path)["status"] == "converged"
