"""Small positive definite systems, too small for a call into LAPACK to pay."""

import numpy as np

from blocks.jit import kernel


@kernel(inline=True)
def find_support(rows: np.ndarray, row: int, support: np.ndarray) -> int:
    """List the places where rows[row] is not zero in `support`, and return their number."""
    count = 0
    for a in range(rows.shape[1]):
        support[count] = a
        count += rows[row, a] != 0
    return count


@kernel(fast=True, inline=True)
def add_outer(
    matrix: np.ndarray, weight: float, rows: np.ndarray, row: int, support: np.ndarray, count: int
) -> None:
    """Add weight · v vᵀ to the lower triangle, for v = rows[row] with this support."""
    dense = 2 * count > rows.shape[1]
    for place in range(count):
        a = support[place]
        scaled = weight * rows[row, a]
        if dense:
            for b in range(rows.shape[1]):  # whole rows vectorise better than the triangle
                matrix[a, b] += scaled * rows[row, b]
        else:
            for other in range(place + 1):
                matrix[a, support[other]] += scaled * rows[row, support[other]]


@kernel(fast=True)
def factorise(matrix: np.ndarray, repair: bool) -> bool:
    """Overwrite the lower triangle with its Cholesky factor, whose diagonal is stored inverted.

    Returns False if the matrix is not positive definite. With `repair` it is known to be, and
    a pivot that rounding has wiped out freezes its variable instead.
    """
    for a in range(len(matrix)):
        pivot = matrix[a, a]
        for k in range(a):
            pivot -= matrix[a, k] ** 2
        if pivot > 1e-15 * abs(matrix[a, a]):
            matrix[a, a] = 1 / np.sqrt(pivot)
        elif repair:
            matrix[a, a] = 0.0
        else:
            return False
        for b in range(a + 1, len(matrix)):
            entry = matrix[b, a]
            for k in range(a):
                entry -= matrix[a, k] * matrix[b, k]
            matrix[b, a] = entry * matrix[a, a]
    return True


@kernel(fast=True)
def substitute(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite the right-hand side `vector` with the solution."""
    for a in range(len(vector)):
        entry = vector[a]
        for k in range(a):
            entry -= factor[a, k] * vector[k]
        vector[a] = entry * factor[a, a]
    for a in range(len(vector) - 1, -1, -1):
        entry = vector[a] * factor[a, a]
        vector[a] = entry
        for k in range(a):
            vector[k] -= factor[a, k] * entry
