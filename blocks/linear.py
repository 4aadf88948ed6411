"""Blocks that multiply every sample vector by a matrix."""

import numpy as np

from blocks import simd
from blocks.block import Block
from blocks.errors import InputError
from blocks.jit import kernel
from blocks.ports import SAMPLES, Input, Output

_NO_OFFSET = np.empty((0, 0), np.complex64)
_TILE = 8 * simd.WIDTH


def as_matrix(values: np.ndarray | None) -> np.ndarray:
    """A matrix in the form that `multiply` takes; None gives an empty one."""
    if values is None:
        return np.empty((0, 0), np.complex64)
    return np.array(values, np.complex64, ndmin=2, order="C")


def unit_gain(filters: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Row i of `filters` divided by its gain for column i of `channel`; zero if it has none."""
    gains = np.einsum("sa,as->s", filters, channel)
    return filters / np.where(gains != 0, gains, np.inf)[:, None]


def multiply(
    matrix: np.ndarray, samples: np.ndarray, out: np.ndarray, offset: np.ndarray = _NO_OFFSET
) -> np.ndarray:
    """out = offset + matrix @ samples. BLAS is slow on matrices this thin."""
    if len(samples) != matrix.shape[1]:
        raise InputError(
            f"A matrix of shape {matrix.shape} cannot multiply samples with {len(samples)} rows."
        )
    if offset is not _NO_OFFSET and offset.shape != out.shape:
        raise InputError(f"Expected samples of shape {out.shape}, not {offset.shape}.")
    _multiply(matrix, samples, offset, out)
    return out


@kernel
def _multiply(matrix: np.ndarray, samples: np.ndarray, offset: np.ndarray, out: np.ndarray) -> None:
    rows, columns = matrix.shape
    symbols = samples.shape[1]
    whole = symbols - symbols % simd.WIDTH
    # Rows of a frame lie a power of two apart and would evict each other from the cache.
    tile = np.empty((columns, _TILE), np.complex64)
    for start in range(0, whole, _TILE):
        length = min(_TILE, whole - start)
        for column in range(columns):
            for t in range(0, length, simd.WIDTH):
                simd.store(tile, column, t, simd.load(samples, column, start + t))
        for a in range(0, rows, 4):
            # Four rows at a time; past the end, the last row is simply computed again.
            b, c, d = min(a + 1, rows - 1), min(a + 2, rows - 1), min(a + 3, rows - 1)
            for t in range(0, length, simd.WIDTH):
                at = start + t
                sum_a = sum_b = sum_c = sum_d = simd.zeros()
                if len(offset):
                    sum_a, sum_b = simd.load(offset, a, at), simd.load(offset, b, at)
                    sum_c, sum_d = simd.load(offset, c, at), simd.load(offset, d, at)
                for column in range(columns):
                    values = simd.load(tile, column, t)
                    sum_a = simd.multiply_add(matrix[np.uintp(a), column], values, sum_a)
                    sum_b = simd.multiply_add(matrix[np.uintp(b), column], values, sum_b)
                    sum_c = simd.multiply_add(matrix[np.uintp(c), column], values, sum_c)
                    sum_d = simd.multiply_add(matrix[np.uintp(d), column], values, sum_d)
                simd.store(out, a, at, sum_a)
                simd.store(out, b, at, sum_b)
                simd.store(out, c, at, sum_c)
                simd.store(out, d, at, sum_d)
    for row in range(rows):
        for t in range(whole, symbols):
            total = offset[row, t] if len(offset) else np.complex64(0)
            for column in range(columns):
                total += matrix[row, column] * samples[column, t]
            out[row, t] = total


class LinearFilter(Block):
    """y = A x, for `matrix` A of shape (output rows, input rows)."""

    samples = Input(SAMPLES)
    output = Output(SAMPLES)

    def __init__(self, matrix: np.ndarray | None = None) -> None:
        self.matrix = matrix
        self.prepare()

    def prepare(self) -> None:
        self._matrix = as_matrix(self.matrix)

    def rows(self, port: str) -> int | None:
        return self._matrix.shape[port == "samples"]

    def work(self, samples: np.ndarray) -> np.ndarray:
        out = self.buffer("output", (len(self._matrix), samples.shape[1]), np.complex64)
        return multiply(self._matrix, samples, out)


class Precoder(LinearFilter):
    """x = P s, for `matrix` P of shape (antennas, streams), with the powers inside."""
