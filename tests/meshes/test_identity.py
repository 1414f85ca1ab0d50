"""Checkpoints of release 0.1 resume on the files that they were written for, and on no others."""

import shutil
from pathlib import Path

from mpi4py import MPI

import pytest

from app.output.folder import CHECKPOINT
from meshes.source import is_same_mesh, open_mesh
from tests.launch import assert_refused, solve, summary
from tests.meshes.exported_files import VTK, VTU
from tests.meshes.mesh_files import ABAQUS, MEDIT, gmsh_bytes, rectangle, write

WITH_SURFACE = f"{ABAQUS}*Surface, name=Base\n1, S1\n3, S1\n"
ONE_INSTANCE = (
    f"*Part, name=P\n{WITH_SURFACE}*End Part\n"
    "*Instance, name=I, part=P\n1., 2., 0.\n*End Instance\n"
    "*Nset, nset=TOP, instance=I\n1, 2\n*Elset, elset=Top, instance=I\n1\n"
    "*Node\n1, 9.\n2, 8.\n*Nset, nset=RP, generate\n1, 2\n"
)
LATTICE = (
    "# vtk DataFile Version 3.0\nA box\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 4 3 1\n"
    "ORIGIN 0 0 0\nSPACING 0.1 0.3 1\n"
)
FILES = {
    "surface.inp": WITH_SURFACE,
    "instance.inp": ONE_INSTANCE,
    "abbreviated.inp": ABAQUS.replace("generate\n1, 2", "gen\n1, 3"),
    "plain.msh": gmsh_bytes(rectangle()),
    "windows.msh": gmsh_bytes(rectangle()).replace(b"steel", "l’acier".encode("cp1252")),
    "plain.mesh": MEDIT,
    "signs.vtk": VTK,
    "lattice.vtk": LATTICE,
    "voltage.vtu": VTU,
}
# What release 0.1 wrote into its checkpoints for these files, the last with a facet file.
RELEASED = {
    "surface.inp": "90e2c19ae77cf2f4dcf5143f0706df0d9feae1a46f7c0dab443dbc69629a3b09",
    "instance.inp": "4ffc8ab9ec0e2d5f74dbe38f261edd7e9d42756ea7d8bddbb6ee4f3df327a34e",
    "abbreviated.inp": "db2e67754b2a944c0210161882ac6093bb9b1c5df2c5ca95824db5c6ae762205",
    "plain.msh": "0ce2de8a2bffd1eff0c4760ffd69e34a9d72c819bfde2ea407169a5bea626076",
    "windows.msh": "7940a48b133ee67ceda605acd286affd49cd694ac4f0f6aca7dd611a29df1211",
    "plain.mesh": "ef297f9377e180f1cc14928f7da3d051956d88a37059bf1c6c08c7a406303080",
    "signs.vtk": "11201b5bf29ce782ba4e769b9580c06c4f2a8d3bdb8d0b31a083e614adc1edbf",
    "lattice.vtk": "828ec86bb06b13e8fac21ae5534e28de8e1e2c99d25c3cac6e708df463589ec5",
    "voltage.vtu": "493b54d9f5d4c3e316334acbbaf70090bf7af65a0944214456a0610d8d02e928",
    "surface.inp signs.vtk": "318245e1f2d43e1a9db75dfa9c4276ab067e77405983d49db916e91fff5f0774",
}
ENERGY = -2387.8405444291393  # to which it converged in the last test


def identity(folder, name, content, facets=None):
    facet_file = facets and write(folder / facets, FILES[facets])
    return open_mesh(MPI.COMM_SELF, write(folder / name, content), facets=facet_file).identity


@pytest.mark.parametrize("names", RELEASED)
def test_a_file_is_still_the_mesh_that_it_was(tmp_path, names):
    name, *facets = names.split()
    ours = identity(tmp_path, name, FILES[name], *facets)
    assert is_same_mesh(RELEASED[names], ours)


@pytest.mark.parametrize(
    ("old", "new"),
    [("2., 1.", "2., 1.000000001"), ("Pin\n3", "Pin\n2"), ("Pin", "Peg"), ("1, 2, 15", "2, 15, 1")],
)
def test_any_change_makes_another_mesh(tmp_path, old, new):
    changed = identity(tmp_path, "a.inp", WITH_SURFACE.replace(old, new))
    assert not is_same_mesh(RELEASED["surface.inp"], changed)


def test_new_checkpoints_know_the_surfaces_too(tmp_path):
    stored = identity(tmp_path, "a.inp", WITH_SURFACE)
    assert is_same_mesh(stored, identity(tmp_path, "b.inp", WITH_SURFACE))
    assert not is_same_mesh(stored, identity(tmp_path, "c.inp", WITH_SURFACE.replace("S1", "S2")))


def test_a_released_checkpoint_resumes_on_a_deck_with_a_surface(tmp_path):
    """The release wrote it for this command."""
    command = ["paper", "--mesh", "a.inp", "--levels", "3", "--set", "rho=-1000", "--resume"]
    (tmp_path / "results").mkdir()
    checkpoint = tmp_path / "results" / Path(CHECKPOINT).name
    shutil.copy(Path(__file__).with_name("surface.checkpoint"), checkpoint)
    write(tmp_path / "a.inp", WITH_SURFACE.replace("Pin\n3", "Pin\n2"))
    assert_refused(solve(tmp_path, *command), "another mesh")
    write(tmp_path / "a.inp", WITH_SURFACE)
    assert solve(tmp_path, *command).returncode == 0
    assert summary(tmp_path)["energy"] == pytest.approx(ENERGY, rel=1e-8)
