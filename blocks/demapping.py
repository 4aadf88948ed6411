"""From samples to log-likelihood ratios, and from those to soft symbols."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy import float32, uintp

from blocks.block import zero_copy
from blocks.constellations import Constellation
from blocks.errors import InputError
from blocks.jit import kernel
from blocks.modulation import Modem
from blocks.parameters import Parameter
from blocks.ports import LLRS, SAMPLES, Input, Output
from blocks.simd.float32 import as_rows, lane_numbers
from blocks.simd.interleaving import deinterleave, interleave
from blocks.simd.vectors import Memory, Values, steps, vectorised

METHODS = ("exact", "max-log")
_LEAST_VARIANCE = 1e-15  # keeps LLRs finite on a noiseless link
_TILE = 64  # symbols demapped at once
_LANES = (0,) * _TILE
_QAM_WIDTHS = (2, 4, 6, 8, 10)
# A polynomial, from its highest power, whose eighth power fits ln(1 + exp(-x)) from 0 to _FAR.
_FAR = 15
_ROOT = np.array(
    [
        *(1.211268e-10, -8.685354e-09, 2.589335e-07, -4.1735702e-06, 3.9226237e-05),
        *(-0.00020873487, 0.000454456, 0.0011697224, -0.005586609, -0.08613935, 0.9552197),
    ],
    float32,
)


class Demapper(Modem):
    """Gives ln P(bit = 0 | y) / P(bit = 1 | y) for y = x + z, with z ~ CN(0, `noise_variance`).

    `noise_variance` is a number, one per stream, or one per sample (streams, symbols). The method
    "exact" sums over all points, and "max-log" keeps the nearest point for either bit value.

    >>> print(Demapper("bpsk", noise_variance=2)([0.5, -1]).round(2))  # 4 Re(y) / variance
    [ 1. -2.]
    """

    samples = Input(SAMPLES)
    llrs = Output(LLRS)

    noise_variance = Parameter(1.0, at_least=0, array=True)
    method = Parameter("exact", choices=METHODS)

    def prepare(self) -> None:
        super().prepare()
        variance = np.asarray(self.noise_variance, float)
        if variance.ndim > 2 or variance.shape[:1] not in ((), (1,), (len(self._streams),)):
            raise InputError(
                f"noise_variance has shape {variance.shape} for {len(self._streams)} streams; "
                "give a number, one per stream, or one per sample."
            )
        precision = np.asarray(1 / np.maximum(variance, _LEAST_VARIANCE), float32)
        precision = precision if precision.ndim == 2 else precision.reshape(-1, 1)
        if len(precision) != len(self._streams):
            precision = precision.repeat(len(self._streams), axis=0)
        self._precision = np.ascontiguousarray(precision)
        self._rows = 3 + max([each.bits + each.size for each in self._streams], default=0)

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        _, symbols = samples.shape
        self._require_row_per_stream(samples)
        if self._precision.shape[1] not in (1, symbols):
            raise InputError(
                f"noise_variance covers {self._precision.shape[1]} symbols, but the frame has "
                f"{symbols}; give a number, one per stream, or one per sample."
            )
        out = self.buffer("llrs", (self._bits_per_use * symbols,), float32)
        axes = np.ascontiguousarray(samples, np.complex64).view(float32)
        memory = self.buffer("memory", (self._rows * _TILE,), float32)
        exact, end = self.method == "exact", 0
        for each, row, weights in zip(self._streams, axes, self._precision, strict=True):
            start, end = end, end + each.bits * symbols
            _demap(row, weights, _factors(each), exact, memory, out[start:end])
        return out


class SoftMapper(Modem):
    """Gives the mean of each symbol, shape (streams, symbols), for independent bits' LLRs.

    >>> print(SoftMapper("bpsk")([2, -30]).real.round(2))  # tanh(LLR / 2)
    [[ 0.76 -1.  ]]
    """

    llrs = Input(LLRS)
    output = Output(SAMPLES)

    @zero_copy
    def work(self, llrs: np.ndarray) -> np.ndarray:
        symbols = self._symbols_filled(len(llrs), "LLRs")
        out = self.buffer("output", (len(self._streams), symbols), np.complex64)
        signs, start = self.buffer("signs", llrs.shape, float32), 0
        np.tanh(np.multiply(llrs, 0.5, out=signs), out=signs)  # the mean of 1 - 2 bit
        for each, row in zip(self._streams, out, strict=True):
            own = signs[start : start + each.bits * symbols]
            if each.is_square and each.bits in _QAM_WIDTHS:
                _mean_of_qam(own, each.bits, row)
            else:
                row[:] = _mean_of_points(own.reshape(symbols, each.bits).T, each.points)
            start += own.size
        return out


@kernel
def _mean_of_qam(signs: np.ndarray, bits: int, out: np.ndarray) -> None:
    _unfold(signs, bits, out)


@vectorised
def _unfold(signs: Memory, width: Values, out: Memory) -> None:
    """An amplitude is linear in each of its bits, so the mean signs give the mean amplitude."""
    for bits in width.cases(_QAM_WIDTHS):
        pairs = np.arange(8 * bits).reshape(8, -1, 2)
        for first in steps(0, out.size, len(pairs)):
            own = signs.load(first * bits, float32, pairs.size)
            axes = own[pairs[:, -1]]
            for depth in range(1, bits // 2):
                axes = own[pairs[:, -1 - depth]] * (2**depth - axes)
            out.store(first, axes * math.sqrt(1.5 / (2**bits - 1)))


def _mean_of_points(signs: np.ndarray, points: np.ndarray) -> np.ndarray:
    means = points[:, None]
    for sign in signs[::-1]:
        means = ((1 + sign) * means[0::2] + (1 - sign) * means[1::2]) / 2
    return means[0]


@cache
def _factors(constellation: Constellation) -> np.ndarray:
    """Rows of points that can be demapped apart: a QAM's two axes, else the whole constellation.

    With F rows, row f holds the label bits f, f + F, f + 2F and so on.
    """
    if not constellation.is_square:
        return constellation.points[None].astype(np.complex64)
    axis = constellation.axis
    return np.array([axis, 1j * axis], np.complex64)


@kernel
def _demap(
    axes: np.ndarray,
    precision: np.ndarray,
    factors: np.ndarray,
    exact: bool,
    memory: np.ndarray,
    out: np.ndarray,
) -> None:
    """`axes` has the samples' real and imaginary parts, and `precision` one entry or one for each.

    `memory` has rows for a tile: those parts, the precision, the LLRs, and a metric per label.
    """
    symbols, labels = len(axes) // 2, factors.shape[1]
    bits, rows = len(out) // max(symbols, 1), as_rows(memory, _LANES)
    llrs, metrics = rows + 3, rows + 3 + bits
    for start in range(0, symbols, _TILE):
        end = min(start + _TILE, symbols)
        deinterleave(axes[2 * start : 2 * end], 2, memory, _TILE)
        if len(precision) == 1:
            rows[2] = lane_numbers(rows) * 0 + precision[0]
        else:
            for t in range(end - start):
                memory[uintp(2 * _TILE + t)] = precision[uintp(start + t)]
        for factor in range(len(factors)):
            # -|y - x|² / variance, without the term in |y|² that all points share
            for label in range(labels):
                a, b = factors[factor, label].real, factors[factor, label].imag
                metrics[label] = (a * (2 * rows[0] - a) + b * (2 * rows[1] - b)) * rows[2]
            # Take the labels' first bit, sum it out, and go on with half as many metrics.
            half = labels // 2
            for place in range(factor, bits, len(factors)):
                zero, one = metrics[0], metrics[half]
                for label in range(1, half):
                    zero = _log_add(zero, metrics[label], exact)
                    one = _log_add(one, metrics[half + label], exact)
                llrs[place] = zero - one
                for label in range(half if half > 1 else 0):
                    metrics[label] = _log_add(metrics[label], metrics[half + label], exact)
                half //= 2
        interleave(memory[3 * _TILE :], _TILE, bits, out[start * bits : end * bits])


@kernel(inline=True)
def _log_add(a: Any, b: Any, exact: bool) -> Any:
    """ln(exp(a) + exp(b)) within 2e-6, or else the maximum."""
    if not exact:
        return max(a, b)
    gap = min(abs(a - b), _FAR)
    root = _ROOT[0] * gap + _ROOT[1]
    for i in range(2, len(_ROOT)):
        root = root * gap + _ROOT[i]
    square = root * root
    return max(a, b) + (square * square) * (square * square)
