"""Sides with several faces: stacks, chamfers, steps, slots and teeth."""

from itertools import permutations

import numpy as np
import pytest
import ufl

from app import InputError, minimize
from forms import Contact, Problem, Reaction
from tests.app.contact.solids import Block, box, displacement, everywhere, mesh_of, stored_energy
from tests.launch import on_ranks

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is in", "ignore:two bodies in contact")


def stack(dim, thickness, fit=0.0, top_width=1.0):
    """A shim between two blocks, which lies `fit` deep in each."""

    def block(name, counts, low, high, width=1.0):
        corners = (0, low, 0)[:dim], (width, high, 1)[:dim]
        return Block(name, (*counts, counts[0] - 1)[:dim], box(*corners))

    return [
        block("base", (5, 2), -1, fit),
        block("shim", (8, 1), 0, thickness),
        block("top", (3, 2), thickness - fit, 1, top_width),
    ]


def pressed(domain, sides):
    u = displacement(domain)
    V, ds = u.function_space, domain.ds
    ends = {"base y-": 0.0, "top y+": -0.01}
    bcs = [domain.dirichlet(V.sub(1), value, tag) for tag, value in ends.items()]
    g = [Contact(ds(on), ds(against)) for on, against in sides]
    f = stored_energy(u, poisson=0.0) * domain.dx
    return Problem(u, f, g, bcs, outputs={"force": Reaction("base y-", 1)})


TOPS, BOTTOMS = ("base y+", "shim y+"), ("shim y-", "top y-")
SHIM, BLOCKS = ("shim y-", "shim y+"), ("base y+", "top y-")


def force(path, on, against, degree=1):
    return minimize(pressed, path, 0, {"sides": [(on, against)]}, degree=degree).outputs["force"]


@pytest.mark.parametrize(
    ("cell", "thickness", "degree", "ranks"),
    [
        ("quadrilateral", 0.01, 1, 1),
        ("triangle", 0.06, 2, 1),
        pytest.param("quadrilateral", 0.12, 1, 3, marks=pytest.mark.slow),
        ("tetrahedron", 0.05, 1, 1),
    ],
)
@pytest.mark.parametrize("sides", [(TOPS, BOTTOMS), (BOTTOMS, TOPS), (SHIM, BLOCKS)])
def test_a_stack_passes_a_uniform_pressure(cell, thickness, degree, ranks, sides):
    with mesh_of(cell, stack(2 + (cell == "tetrahedron"), thickness)) as path:
        assert abs(on_ranks(ranks, force, path, *sides, degree)) == pytest.approx(0.005, rel=1e-6)


def test_a_fit_may_be_deeper_than_a_part_is_thick():
    with mesh_of("quadrilateral", stack(2, 0.01, fit=0.05)) as path:
        for sides in (SHIM, BLOCKS), (BLOCKS, SHIM):
            assert abs(force(path, *sides)) == pytest.approx(0.11 / 2.1, rel=1e-6)


def test_tops_that_overhang_or_float_find_their_partners():
    with mesh_of("triangle", stack(2, 0.02, top_width=0.5)) as path:
        apart = minimize(pressed, path, 0, {"sides": list(zip(TOPS, BOTTOMS, strict=True))})
        assert on_ranks(3, force, path, TOPS, BOTTOMS) == pytest.approx(apart.outputs["force"])
    with mesh_of("quadrilateral", stack(2, 0.002, fit=-0.003)) as path:
        assert abs(force(path, TOPS, BOTTOMS)) == pytest.approx(0.004 / 1.994, rel=1e-6)


def profile(name, heights, count, side):
    """A block with one side at these heights over x, and the other at y = ±3."""

    def shape(s):
        edge = np.interp(s[:, 0], np.linspace(0, 1, len(heights)), heights)
        way = s[:, 1] if side > 0 else 1 - s[:, 1]
        return np.column_stack([4 * s[:, 0], edge + way * (3 * side - edge)])

    return Block(name, (count * (len(heights) - 1), 4), shape)


def moved(domain, on, against, move=(0, 0)):
    u = displacement(domain)
    bcs = [domain.dirichlet(u.function_space, *bc) for bc in ((0.0, "base y-"), (move, "top y+"))]
    g = Contact(domain.ds(on), domain.ds(against))
    outputs = {"force": Reaction("base y-", 1)}
    return Problem(u, stored_energy(u) * domain.dx, g, bcs, outputs=outputs)


@pytest.mark.parametrize("degree", [1, 2])
def test_jagged_faces_that_only_touch_have_no_pressure(degree):
    rng = np.random.default_rng(degree)
    for _ in range(8):
        teeth = rng.choice([0, 0, -0.1, -0.6], 12)
        above = teeth if rng.random() < 0.5 else np.zeros(2)
        counts = rng.integers(1, 4), rng.integers(1, 4) * (1 if above is teeth else 7)
        blocks = [profile("base", teeth, counts[0], -1), profile("top", above, counts[1], 1)]
        with mesh_of("triangle", blocks) as path:
            for on, against in permutations(("top y-", "base y+")):
                result = minimize(moved, path, 0, {"on": on, "against": against}, degree=degree)
                assert abs(result.u.x.array).max() < 1e-12


def keyway(clearance, gap, faces=("x-", "x+", "y-")):
    """A key above the floor of a slot. The walls' tag is that of the floor."""
    half = 0.25 + clearance
    slot, key = {"x-": "slot", "x+": "slot"}, dict.fromkeys(faces, "key")
    return [
        Block("base", (3, 2), box((-1, -1), (-half, 0))),
        Block("base", (9, 2), box((-half, -1), (half, 0)), names={"y+": "slot"}),
        Block("base", (3, 2), box((half, -1), (1, 0))),
        Block("base", (3, 16), box((-1, 0), (-half, 1)), names={**slot, "x-": None, "y-": None}),
        Block("base", (3, 16), box((half, 0), (1, 1)), names={**slot, "x+": None, "y-": None}),
        Block("top", (7, 14), box((-0.25, gap), (0.25, 1 + gap)), names=key),
    ]


def test_a_key_reaches_the_floor_between_the_walls():
    forces = []
    for gap in 0.0, 0.4:
        with mesh_of("quadrilateral", keyway(0.02, gap, ["y-"])) as path:
            given = {"on": "key", "against": "slot", "move": (0, -gap - 0.1)}
            forces.append(minimize(moved, path, 0, given).outputs["force"])
    assert forces[0] > 0.02
    assert forces[1] == pytest.approx(forces[0], rel=1e-6)


def test_a_corner_keeps_its_clearance():
    with mesh_of("quadrilateral", keyway(0.02, 0.02)) as path:
        given = {"on": "key", "against": "slot", "move": (0.019, -0.019)}
        assert minimize(moved, path, 0, given).energy == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_face_below_a_step_takes_nothing_from_its_edge(ranks):
    blocks = [
        Block("base", (5, 2), box((0, -1), (1, 0))),
        Block("low", (4, 2), box((1, -1), (2, -0.3)), names={"y-": "base y-"}),
        Block("top", (8, 2), box((0, 0), (2, 1))),
    ]
    with mesh_of("quadrilateral", blocks) as path:
        alone, with_step = on_ranks(ranks, forces_on_a_step, path)
    assert with_step == pytest.approx(alone, rel=1e-6)


def forces_on_a_step(path):
    given = {"on": "top y-", "move": (0, -0.01)}
    sides = "base y+", ("base y+", "low y+")
    return [minimize(moved, path, 0, {**given, "against": s}).outputs["force"] for s in sides]


def test_a_round_face_far_above_has_no_steps():
    x, peaks = np.linspace(-2, 2, 61), []
    for gap in 0.0, 0.3:
        blocks = [profile("base", [0, 0], 47, -1), profile("top", gap + x**2 / 8, 1, 1)]
        with mesh_of("quadrilateral", blocks) as path:
            given = {"on": "top y-", "against": "base y+", "move": (0, -gap - 0.2)}
            peaks.append(minimize(moved, path, 0, given).fields["contact pressure"].x.array.max())
    assert peaks[1] == pytest.approx(peaks[0], rel=0.1)


def test_a_far_wall_leaves_a_corner_to_the_floor():
    def problem(domain):
        u = displacement(domain)
        V, x = u.function_space, ufl.SpatialCoordinate(domain.mesh)
        g = Contact(domain.ds("key"), domain.ds("slot"))
        floor = domain.dirichlet(V, 0.0, lambda x: (x[1] < 1e-9) & (abs(x[0]) > 0.26))
        bcs = [floor, domain.dirichlet(V, (0, -0.01), "top y+")]
        stiffness = ufl.conditional(x[1] < 0, 1e6, 1.0)
        return Problem(u, stiffness * stored_energy(u, poisson=0.0) * domain.dx, g, bcs)

    with mesh_of("quadrilateral", keyway(0.4, 0.0)) as path:
        nodes = everywhere(minimize(problem, path, 0))
    pressures = nodes["contact pressure"]
    assert pressures[pressures > 0] == pytest.approx([0.01] * 8, rel=1e-3)


@pytest.mark.parametrize("scale", [1, 1e-8])
def test_a_deep_fit_of_thin_curved_cells_in_any_units(scale):
    def problem(domain):
        u = displacement(domain)
        g = Contact(domain.ds("top y-"), domain.ds("base y+"))
        held = domain.dirichlet(u.function_space, 0.0, ["base y-", "top y+"])
        return Problem(u, stored_energy(u, poisson=0.0) * domain.dx, g, held)

    def arc(name, count, radius):
        def shape(s):
            ends = np.linspace(0, 1, 7)
            radii = np.interp(s[:, 1], ends, radius(ends))
            return radii[:, None] * np.c_[np.sin(s[:, 0]), np.cos(s[:, 0])]

        return Block(name, (count, 6), shape)

    blocks = [
        arc("base", 5, lambda s: 1.01 - 0.21 * (1 - s) ** 4),
        arc("top", 7, lambda s: 1 + 0.2 * s**4),
    ]
    with mesh_of("quadrilateral", blocks, 2, scale * np.eye(2)) as path:
        nodes = everywhere(minimize(problem, path, 0, degree=2))
    middle = np.linalg.norm(nodes["x"] / scale - [np.sin(0.5), np.cos(0.5)], axis=1).argmin()
    assert nodes["contact pressure"][middle] == pytest.approx(0.01 / 0.41, rel=0.05)


def test_a_face_in_two_contacts_is_refused():
    def problem(domain):
        u, ds = displacement(domain), domain.ds
        g = [Contact(ds("base y+"), ds("shim y-")), Contact(ds("base y+"), ds("top y-"))]
        return Problem(u, stored_energy(u) * domain.dx, g)

    blocks = [
        Block("base", (20, 2), box((0, -1), (2, 0))),
        Block("shim", (4, 1), box((0, 0), (1.2, 0.1))),
        Block("top", (4, 2), box((0.5, 0.1), (2, 1))),
    ]
    with mesh_of("triangle", blocks) as path, pytest.raises(InputError, match="a second Contact"):
        minimize(problem, path, 0)
