"""PETSc's operators on our arrays."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc

from app.linear.adapter import ArrayAdapter


def test_each_call_sees_its_own_arrays_and_no_stale_norm():
    like, norms = np.full((3, 2), 7.0), []
    adapter = ArrayAdapter(MPI.COMM_SELF, like)
    for value in (1.0, 2.0):
        x, y = np.full((3, 2), value), np.zeros((3, 2))
        adapter.apply(lambda x, y: (norms.append(x.norm()), x.copy(y)), x, y)
        assert (y == value).all()
    assert norms == pytest.approx([6**0.5, 2 * 6**0.5])
    assert (like == 7).all()


def test_an_error_inside_petsc_keeps_its_cause():
    def fail(*_):
        raise MemoryError("no room")

    x, y = np.ones((2, 3))
    matrix = PETSc.Mat().createPython((3, 3), SimpleNamespace(mult=fail), MPI.COMM_SELF).setUp()
    with pytest.raises(PETSc.Error) as caught:
        ArrayAdapter(MPI.COMM_SELF, x).apply(matrix.mult, x, y)
    assert isinstance(caught.value.__cause__, MemoryError)
