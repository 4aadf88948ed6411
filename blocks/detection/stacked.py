"""Covariances and linear filters for a stack of channels, eight channels at a time.

Channels and filters come and go in single precision, as the samples do. All between is double.
"""

from typing import Any

import numpy as np

from blocks.detection.batched import LEAST_RIDGE, TINY
from blocks.detection.detector import LEAST_VARIANCE, LOADING, MOST_SKEW
from blocks.jit import kernel, subroutine
from blocks.simd.complex128 import (
    WIDTH,
    any_above,
    as_complex,
    conj,
    energy,
    gather,
    lanes,
    load,
    real,
    scatter,
    store,
    where_above,
    workspaces,
)
from blocks.simd.whole_matrices import gather_matrices, scatter_matrices
from blocks.stacks import as_stack, read_only

_NO_FILTERS = np.empty((0, 0, 0), np.complex64)


def covariances(channels: np.ndarray, powers: np.ndarray, noise: Any) -> np.ndarray:
    """A diag(powers) Aᴴ + noise I, for a stack A. The noise is one number, or one for each."""
    count, antennas, streams = channels.shape
    heard = np.flatnonzero(powers)
    out = np.empty((count, antennas, antennas), complex)
    noises = np.array(noise, float).reshape(-1, 1, 1)
    rooms = workspaces((antennas, streams), (antennas, antennas))
    _covariances(read_only(as_stack(channels, 2, np.complex64)), heard, powers, noises, rooms, out)
    return out


@kernel
def _covariances(
    channels: np.ndarray,
    heard: np.ndarray,
    powers: np.ndarray,
    noises: np.ndarray,
    rooms: tuple[np.ndarray, ...],
    out: np.ndarray,
) -> None:
    channel, covariance = rooms
    for first in range(0, len(out), WIDTH):
        gather_matrices(channels, lanes(first, len(out), len(out)), 0, channel)
        noise = gather(noises, lanes(first, len(noises), len(out)), 0, 0)
        for i in range(len(channel)):
            for j in range(i + 1):
                total = as_complex(0.0)
                for s in heard:
                    total = total + load(channel, i, s) * conj(load(channel, j, s)) * powers[s]
                store(covariance, j, i, conj(total))
                store(covariance, i, j, as_complex(real(total) + noise) if i == j else total)
        scatter_matrices(out, first, covariance)


def equalizers(
    channels: np.ndarray,
    covariance: np.ndarray,
    filters: np.ndarray | None,
    ridge: float,
    soft: bool,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Filters of gain 1, and the variances of noise and crosstalk behind them, (channels, streams).

    Without `filters`, they are (AᴴC⁻¹A + ridge I)⁻¹ AᴴC⁻¹. A stream that is unheard gets a filter
    of zeros and an infinite variance. Variances are only for `soft` decisions. None means
    that a covariance is not a proper one.
    """
    count, antennas, streams = channels.shape
    out = np.empty((count, streams, antennas), np.complex64)
    variances = np.empty((count if soft else 0, streams))
    shapes = [(antennas, antennas)] * 2 + [(antennas, streams)] * 2
    shapes += [(streams, streams), (streams, antennas)]
    is_proper = _equalizers(
        as_stack(channels, 2, np.complex64),
        as_stack(covariance),
        _NO_FILTERS if filters is None else as_stack(filters, 2, np.complex64),
        float(ridge),
        workspaces(*shapes),
        out,
        variances[..., None],
    )
    return (read_only(out), variances) if is_proper else None


@kernel
def _equalizers(
    channels: np.ndarray,
    covariances: np.ndarray,
    given: np.ndarray,
    ridge: float,
    rooms: tuple[np.ndarray, ...],
    out: np.ndarray,
    variances: np.ndarray,
) -> bool:
    count, antennas, streams = channels.shape
    covariance, loaded, channel, matched, gram, filters = rooms
    for first in range(0, count, WIDTH):
        gather_matrices(channels, lanes(first, count, count), 0, channel)
        gather_matrices(covariances, lanes(first, len(covariances), count), 0, covariance)
        if not _load_diagonal(covariance, loaded):
            return False
        for i in range(antennas):
            for s in range(streams):
                store(matched, i, s, load(channel, i, s))
        if not _solve(loaded, matched, 0 if len(given) else streams):
            return False

        if len(given):
            gather_matrices(given, lanes(first, len(given), count), 0, filters)
        else:
            for s in range(streams):
                for i in range(antennas):
                    store(filters, s, i, conj(load(matched, i, s)))
                # Both triangles, so that rounding in C⁻¹A leaves no crosstalk.
                for t in range(streams):
                    store(gram, s, t, _entry(filters, s, channel, t))
                least = LEAST_RIDGE * real(load(gram, s, s)) + TINY
                store(gram, s, s, load(gram, s, s) + where_above(least, ridge, least, ridge))
            _solve(gram, filters, antennas)

        for s in range(streams):
            gain = _entry(filters, s, channel, s)
            inverse = conj(gain) * where_above(energy(gain), 0.0, 1.0 / energy(gain), 0.0)
            for i in range(antennas):
                store(filters, s, i, load(filters, s, i) * inverse)
            if not len(variances):
                continue
            noise = as_complex(0.0)
            for i in range(antennas):
                noise = noise + _entry(filters, s, covariance, i) * conj(load(filters, s, i))
            total = where_above(real(noise), 0.0, real(noise), 0.0)
            for t in range(streams):
                if t != s:
                    total = total + energy(_entry(filters, s, channel, t))
            scatter(variances, first, s, 0, where_above(energy(gain), 0.0, total, np.inf))
        scatter_matrices(out, first, filters)
    return True


@subroutine
def _entry(left: np.ndarray, row: int, right: np.ndarray, column: int) -> Any:
    """Of the product of two matrices."""
    total = as_complex(0.0)
    for i in range(len(right)):
        total = total + load(left, row, i) * load(right, i, column)
    return total


@subroutine
def _load_diagonal(covariance: np.ndarray, out: np.ndarray) -> bool:
    """The covariance with a little added to its diagonal. False if it is not Hermitian."""
    trace = worst = real(as_complex(0.0))
    for i in range(len(out)):
        trace = trace + real(load(covariance, i, i))
        for j in range(i + 1):
            entry = load(covariance, i, j)
            skew = energy(entry - conj(load(covariance, j, i)))
            worst = where_above(skew, worst, skew, worst)
            store(out, j, i, conj(entry))
            store(out, i, j, entry)
    for i in range(len(out)):
        store(out, i, i, as_complex(real(load(out, i, i)) + (LOADING * trace + LEAST_VARIANCE)))
    return not any_above(worst, MOST_SKEW**2 * trace * trace)


@subroutine
def _solve(matrix: np.ndarray, columns: np.ndarray, width: int) -> bool:
    """Multiply so many columns by the inverse of `matrix`, which Gaussian elimination spoils.

    False if the matrix is not positive definite.
    """
    size, is_definite = len(matrix), True
    for k in range(size):
        pivot = load(matrix, k, k)
        reciprocal = conj(pivot) * (1.0 / energy(pivot))
        usable = where_above(real(reciprocal), 0.0, real(pivot), 0.0)  # 0 for NaN and infinity too
        is_definite &= not any_above(TINY**3, usable)
        store(matrix, k, k, reciprocal)
        for i in range(k + 1, size):
            factor = load(matrix, i, k) * reciprocal
            for j in range(k + 1, size):
                store(matrix, i, j, load(matrix, i, j) - factor * load(matrix, k, j))
            for s in range(width):
                store(columns, i, s, load(columns, i, s) - factor * load(columns, k, s))
    for k in range(size - 1, -1, -1):
        for s in range(width):
            store(columns, k, s, load(columns, k, s) * load(matrix, k, k))
        for i in range(k):
            factor = load(matrix, i, k)
            for s in range(width):
                store(columns, i, s, load(columns, i, s) - factor * load(columns, k, s))
    return is_definite
