"""A term of an expression starts from the mesh below, with its multipliers."""

import pytest

from app import NotConverged, minimize
from app.pointwise.multipliers import Multipliers
from tests.launch import on_ranks


def nested_and_plain(model, cell, degree):
    """Each one's F, and its Newton steps on the finest mesh, which scatter from mesh to mesh."""

    def solved(levels):
        results = [
            minimize(model, "square", levels, cell=cell, divisions=n >> levels, degree=degree)
            for n in (48 // degree, 64 // degree)
        ]
        return [result.energy for result in results], sum(result.accepted for result in results)

    return solved(3), solved(0)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("model", "cell", "degree"),
    [
        ("bingham", "triangle", 1),
        ("bingham", "quadrilateral", 2),
        ("plastic_torsion", "triangle", 1),
    ],
)
def test_coarser_meshes_save_steps_and_leave_the_answer(ranks, model, cell, degree):
    (energy, steps), (plain, plain_steps) = on_ranks(ranks, nested_and_plain, model, cell, degree)
    assert energy == pytest.approx(plain, rel=1e-7) and steps < plain_steps


@pytest.mark.parametrize("misfit", [3.0, 12.0])
def test_a_round_that_may_meet_the_tolerance_is_solved_to_it(monkeypatch, misfit):
    """Or one more would follow, only because this one was rough."""
    errors = iter([1e-3, misfit * 1e-7, 0.9e-7, 0.0])
    monkeypatch.setattr(Multipliers, "errors", lambda *_: [next(errors)])
    monkeypatch.setattr(Multipliers, "drop_outdated", lambda _, is_first: False)
    minimize("bingham", "square", 0, divisions=8)
    assert list(errors) == [0.0]


def test_the_smallest_tolerance_is_missed_without_an_overflow():
    with pytest.raises(NotConverged):
        minimize("bingham", levels=3, tol=5e-324)
