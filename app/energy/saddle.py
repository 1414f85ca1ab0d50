"""Looks for a direction in which the curvature is negative, or lost in rounding."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from app.energy.operators import Operators
from app.linear.parallel import dot, reduce
from app.newton.thresholds import EPSILON, MARGIN
from app.tnnmg.truncation import Truncation, truncate

FLAT = 1e-14  # of H's diagonal; a smaller curvature may be the rounding error of H
VANISHED = 1e-22  # of a random vector's energy; a negative mode would have been left over
SETTLED = 1e-3  # a relative gain in curvature that is not worth another cycle
DEPENDENT = 1e-12  # an eigenvalue of a Gram matrix with unit diagonal
MOST_CYCLES = 500  # to prove H regular; a user's lower limit would only deny that
FIRST_OMEGA, OMEGA_GROWTH = 1e-3, 4.0  # to make the preconditioner definite, in the stiffness

type Operator = Callable[[np.ndarray], np.ndarray]


def negative_curvature(
    operators: Operators, x: np.ndarray, stiffness: float, most_iterations: int
) -> tuple[np.ndarray, float] | None:
    """A v in which g is smooth at x, and (H + g″)(v, v) < 0. None if none is found. Collective."""
    newton = truncate(operators.matrix(x, 0.0), operators.g, x, np.zeros_like(x))
    mode = _search(-FLAT, operators, x, newton, stiffness, most_iterations)
    return mode if mode is not None and mode[1] < 0 else None


def is_singular_to_rounding(
    operators: Operators, x: np.ndarray, gradient: np.ndarray, stiffness: float
) -> bool:
    """Unless H + g″ proves to have a digit of each curvature, but for rigid motions. Collective."""
    H, level = operators.matrix(x, 0.0), MARGIN * EPSILON
    newton = truncate(H, operators.g, x, np.zeros_like(x))
    # A bound that only rounding presses on is no support.
    newton.free |= (abs(gradient) < level * abs(H.diagonal() * x)) & ~operators.g.terms.fixed
    motions = operators.problem.rigid_motions()
    return _search(level, operators, x, newton, stiffness, MOST_CYCLES, motions) is not None


def _search(
    level: float,
    operators: Operators,
    x: np.ndarray,
    newton: Truncation,
    stiffness: float,
    most_iterations: int,
    harmless: Sequence[np.ndarray] = (),
) -> tuple[np.ndarray, float] | None:
    """`_lowest_mode` of the truncated H, less this share of its diagonal."""
    omega, multigrid = 0.0, operators.multigrid(x, 0.0)
    ratios, free, riesz = operators.nodal_stiffness(x), newton.free, operators.riesz
    diagonal = np.where(ratios > 0, ratios, stiffness) * operators.riesz.diagonal
    while not multigrid.truncate(free, newton.extra):
        omega = omega * OMEGA_GROWTH or FIRST_OMEGA * stiffness
        multigrid = operators.multigrid(x, omega)
    apart = _projection(operators.comm, [motion * free for motion in harmless], diagonal)

    def hessian(v: np.ndarray) -> np.ndarray:
        image = newton.image(v, multigrid.matrix @ v) - level * diagonal * v
        if omega:
            image -= omega * (riesz @ v)
        return image * free

    def cycle(residual: np.ndarray) -> np.ndarray:
        residual = diagonal * apart(residual / diagonal)
        return apart(multigrid.cycle(residual, symmetric=True) * free)

    start = np.random.default_rng(operators.comm.rank).normal(size=x.shape) * free
    start = apart(start / np.sqrt(diagonal))
    return _lowest_mode(operators.comm, hessian, cycle, diagonal, start, most_iterations)


def _projection(comm: MPI.Comm, motions: list[np.ndarray], metric: np.ndarray) -> Operator:
    """Onto what is orthogonal to the motions."""
    if not motions:
        return lambda v: v

    def products(v: np.ndarray) -> list[float]:
        return reduce(comm, *(dot(motion, metric * v) for motion in motions))

    basis = _orthonormal(np.array([products(motion) for motion in motions]))
    return lambda v: v - np.tensordot(basis @ basis.T @ products(v), motions, axes=1)


def _lowest_mode(
    comm: MPI.Comm, A: Operator, cycle: Operator, metric: np.ndarray, v: np.ndarray, limit: int
) -> tuple[np.ndarray, float] | None:
    """Conjugate gradients lower A(v, v), which removes the positive modes from v and leaves the
    null modes alone. Once a negative one shows, LOBPCG lowers A(v, v)/|v|² in the same subspace.

    Returns v and A(v, v), which is 0 unless it is proved negative. None if v has vanished.
    """
    vectors, images = [v], [A(v)]
    first, quotient, energy = reduce(comm, dot(v, images[0]))[0], 0.0, 0.0
    for _ in range(limit):
        correction = cycle(images[0] - quotient * metric * vectors[0])
        vectors, images = [*vectors, correction], [*images, A(correction)]
        products = (dot(a, b) for b in images + [metric * w for w in vectors] for a in vectors)
        energies, gram = np.reshape(reduce(comm, *products), (2, len(vectors), -1))
        if not (np.isfinite([energies, gram]).all() and gram[0, 0] > 0):
            break
        basis = _orthonormal(gram)
        values, modes = np.linalg.eigh(basis.T @ energies @ basis)
        has_settled = quotient < 0 and values[0] > quotient * (1 + SETTLED)
        if values[0] < 0:
            quotient, weights = values[0], basis @ modes[:, 0]
        else:
            basis = _orthonormal(energies[1:, 1:])
            weights = np.array([1, *-basis @ basis.T @ energies[1:, 0]])
        move = np.tensordot(weights[1:], vectors[1:], axes=1)
        vectors = [weights[0] * vectors[0] + move, move]
        images = list(map(A, vectors))  # a recurrence would lose the little energy that is left
        (energy,) = reduce(comm, dot(vectors[0], images[0]))
        if quotient == 0 and abs(energy) <= VANISHED * first:
            return None
        if has_settled:
            break
    return vectors[0], float(energy) if quotient < 0 else 0.0


def _orthonormal(gram: np.ndarray) -> np.ndarray:
    """Combinations of some vectors that are orthonormal, without the dependent ones."""
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > DEPENDENT
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
