"""Vector operations for kernels. These compile in a fraction of the time of array expressions."""

import numpy as np

from blocks.jit import kernel


@kernel(fast=True)
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel(fast=True)
def add_multiple(out: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * vector[i]
