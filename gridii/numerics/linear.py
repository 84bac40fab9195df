"""Linear algebra for a handful of unknowns, where a call to LAPACK would cost more than the work."""

import numpy as np

from gridii.numerics.jit import inner, summing


@inner
def solve_symmetric(system: np.ndarray, solution: np.ndarray) -> None:
    """Solve Ax = b for a positive definite A. ``system`` is A's upper triangle with b beside it, and is overwritten.

    Each innermost loop is a sum, which LLVM does not spend half a second vectorising.
    """
    size = len(solution)
    for row in range(size):
        for column in range(row, size + 1):
            total = system[row, column]
            for pivot in range(row):
                total -= system[pivot, row] / system[pivot, pivot] * system[pivot, column]
            system[row, column] = total
    for row in range(size - 1, -1, -1):
        total = system[row, size]
        for column in range(row + 1, size):
            total -= system[row, column] * solution[column]
        solution[row] = total / system[row, row]


def lower_inverses(triangles: np.ndarray) -> np.ndarray:
    """Invert lower triangles (count, row, column) all at once, by substitution. ``inv`` would factorise each one."""
    lower = np.ascontiguousarray(triangles.transpose(1, 2, 0))
    inverses = np.zeros_like(lower)
    for row in range(len(lower)):
        inverses[row, :row] = -np.einsum("kn,kcn->cn", lower[row, :row], inverses[:row, :row])
        inverses[row, row] = 1
        inverses[row, : row + 1] /= lower[row, row]
    return inverses.transpose(2, 0, 1)


def bounded(values: np.ndarray, limit: float) -> np.ndarray:
    """Clip to ±limit, in a fraction of the time that ``clip`` takes to set up."""
    return np.minimum(np.maximum(values, -limit), limit)


@summing
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """For kernels, in which ``np.dot`` would import ``scipy.linalg``."""
    found = 0.0
    for k in range(len(a)):
        found += a[k] * b[k]
    return found


@summing
def total(values: np.ndarray) -> float:
    found = 0.0
    for k in range(len(values)):
        found += values[k]
    return found
