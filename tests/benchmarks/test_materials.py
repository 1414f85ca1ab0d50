"""The peers for plasticity, fracture and terms of ∇u solve the problems that we do."""

import shutil

import pytest

from benchmarks.material_sections import PLASTIC_LUG, SETTLED, Case
from benchmarks.meshing import meshed

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["bingham", "denoising"])
def test_clarabel(name):
    case = Case(name, None, 1, 6)
    assert case.ours()["energy"] == pytest.approx(case.peer("Clarabel", "faer")["value"], rel=2e-7)


def test_alternate_minimisation():
    case = Case("fracture", None, 2, 4, {"length": 0.08})
    theirs = case.peer("alternate minimisation", SETTLED)["value"]
    assert case.ours()["energy"] == pytest.approx(theirs, rel=1e-6)


def test_the_force_on_the_plastic_lug():
    pytest.importorskip("gmsh")
    case = Case(PLASTIC_LUG, str(meshed("lug", 8.0, order=2)))
    ours = case.ours()["outputs"]["force"]
    assert ours == pytest.approx(case.peer("SNES", "CG, GAMG")["value"], rel=1e-7)
    if shutil.which("ccx"):
        assert ours == pytest.approx(case.peer("CalculiX")["value"], rel=1e-5)
