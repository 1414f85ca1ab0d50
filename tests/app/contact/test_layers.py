"""One Contact for all the faces of a stack must act as one for each pair of them."""

import pytest

from app import InputError, minimize
from forms import Contact, Problem, Reaction
from tests.app.contact.solids import Block, box, displacement, mesh_of, stored_energy
from tests.launch import on_ranks

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is in")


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
        ("quadrilateral", 0.12, 1, 3),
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


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_face_that_sees_only_its_own_back_is_refused(ranks):
    with mesh_of("triangle", stack(2, 0.02, top_width=0.5)) as path:
        assert "back to back" in on_ranks(ranks, refusal, path)


def refusal(path):
    with pytest.raises(InputError) as error:
        force(path, TOPS, BOTTOMS)
    return str(error.value)
