"""Between a row for each bit of a symbol, and the bits of one symbol after those of the other."""

import numpy as np
from numba import types

from blocks.jit import subroutine
from blocks.simd.vectors import Memory, Values, Variable, concatenate, steps, vectorised

_WIDTHS = (1, 2, 4, 6, 8)  # others go item by item
_LANES = 16


@subroutine
def interleave(rows: np.ndarray, stride: int, width: int, symbols: np.ndarray) -> None:
    """symbols[i width + b] = rows[b stride + i], for flat arrays of float32 or of integers."""
    count = len(symbols) // width
    for i in range(_interleave(rows, stride, width, count, symbols), count):
        for b in range(width):
            symbols[np.uintp(i * width + b)] = rows[np.uintp(b * stride + i)]


@subroutine
def deinterleave(symbols: np.ndarray, width: int, rows: np.ndarray, stride: int) -> None:
    """The reverse of `interleave`."""
    count = len(symbols) // width
    for i in range(_deinterleave(rows, stride, width, count, symbols), count):
        for b in range(width):
            rows[np.uintp(b * stride + i)] = symbols[np.uintp(i * width + b)]


@vectorised(returns=types.int64)
def _interleave(rows: Memory, stride: Values, width: Values, count: Values, out: Memory) -> Values:
    """Does whole vectors only, and returns how many symbols those hold."""
    done = Variable(count.like(0))
    for bits in width.cases(_WIDTHS):
        done.set(count & -_LANES)
        for i in steps(0, done.get(), _LANES):
            own = [rows.until(None).load(stride * b + i, rows.dtype, _LANES) for b in range(bits)]
            order = np.arange(bits * _LANES).reshape(bits, -1).T.reshape(bits, -1)
            for part, lanes in enumerate(order):
                out.until(None).store(i * bits + part * _LANES, concatenate(own)[lanes])
    return done.get()


@vectorised(returns=types.int64)
def _deinterleave(rows: Memory, stride: Values, width: Values, count: Values, of: Memory) -> Values:
    done = Variable(count.like(0))
    for bits in width.cases(_WIDTHS):
        done.set(count & -_LANES)
        for i in steps(0, done.get(), _LANES):
            own = [
                of.until(None).load(i * bits + b * _LANES, of.dtype, _LANES) for b in range(bits)
            ]
            for b in range(bits):
                rows.until(None).store(stride * b + i, concatenate(own)[b : bits * _LANES : bits])
    return done.get()
