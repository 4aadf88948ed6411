"""Blocks that compare received bits with sent ones."""

import math

import numpy as np
from numba import types

from blocks.block import Block, Errors, zero_copy
from blocks.constellations import per_stream
from blocks.errors import InputError
from blocks.jit import subroutine
from blocks.parameters import Parameter
from blocks.ports import BITS, Input
from blocks.simd.vectors import Memory, Values, vector_kernel, vectorised

_WORD = 64  # bits that are compared at a time


class BitErrorCounter(Block):
    """Counts `bit_errors` among `bit_count` bits of a message. `ber` is their ratio.

    >>> counter = BitErrorCounter()
    >>> counter([0, 1, 1, 1], [0, 1, 1, 0])
    >>> print(counter.ber)
    0.25
    """

    received = Input(BITS)
    sent = Input(BITS)

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.bit_count = self.bit_errors = 0

    @zero_copy
    def work(self, received: np.ndarray, sent: np.ndarray) -> None:
        received, sent = _comparable(received, sent)
        self.bit_count += len(sent)
        self.bit_errors += _count_differences(received, sent)

    @property
    def ber(self) -> float:
        return error_rate(self.bit_errors, self.bit_count)

    def report(self) -> dict[str, Errors]:
        return {"ber": Errors(int(self.bit_errors), self.bit_count)}


class ErrorCounter(Block):
    """Counts symbol and bit errors.

    `symbol_count`, `symbol_errors`, `bit_count` and `bit_errors` hold one entry per stream;
    `ser` and `ber` pool them. Without `constellations` there is one stream, and a symbol is the
    bits of one channel use.

    >>> counter = ErrorCounter("qpsk")
    >>> counter([0, 1, 1, 1], [0, 0, 1, 1])
    >>> print(counter.ser, counter.ber)
    0.5 0.25
    """

    received = Input(BITS)
    sent = Input(BITS)

    constellations = Parameter()

    def prepare(self) -> None:
        self._widths = None
        if self.constellations is not None:
            self._widths = np.array([c.bits for c in per_stream(self.constellations)], np.int64)
        self.reset()

    def reset(self) -> None:
        self._counts = np.zeros((4, 1 if self._widths is None else len(self._widths)), np.int64)
        counts = self._counts  # indexing is much quicker than unpacking an array
        self.symbol_count, self.symbol_errors = counts[0], counts[1]
        self.bit_count, self.bit_errors = counts[2], counts[3]

    def rows(self, port: str) -> int | None:
        return len(self.symbol_count)

    @zero_copy
    def work(self, received: np.ndarray, sent: np.ndarray) -> None:
        if not (len(received) or len(sent)):
            return
        received, sent = _comparable(received, sent)
        widths = self._widths
        if widths is None:
            whole = self.symbols and len(sent) % self.symbols == 0
            widths = np.array([len(sent) // self.symbols if whole else 1], np.int64)
        if len(sent) and not _count_streams(received, sent, widths, self._counts):
            raise InputError(f"{len(sent)} bits do not fill symbols of {widths.tolist()} bits.")

    @property
    def ser(self) -> float:
        return error_rate(self.symbol_errors.sum(), self.symbol_count.sum())

    @property
    def ber(self) -> float:
        return error_rate(self.bit_errors.sum(), self.bit_count.sum())

    def report(self) -> dict[str, Errors]:
        symbols, symbol_errors, bits, bit_errors = self._counts.sum(axis=1).tolist()
        return {"ser": Errors(symbol_errors, symbols), "ber": Errors(bit_errors, bits)}


class BlockErrorCounter(Block):
    """Counts blocks that hold any wrong bit.

    `sizes` lists the payload bits of each codeword in the frame, or is one number that repeats.
    `blocks`, `block_errors` and `bit_errors` have an entry for each size; `bler` pools them.

    >>> counter = BlockErrorCounter(sizes=2)
    >>> counter([1, 1, 0, 0], [0, 0, 0, 0])
    >>> print(counter.bler)
    0.5
    """

    received = Input(BITS)
    sent = Input(BITS)

    sizes = Parameter((), whole=True, at_least=1, array=True)

    def prepare(self) -> None:
        if np.ndim(self.sizes) > 1:
            raise InputError(f"sizes must be one number or a flat list, not {self.sizes!r}.")
        self._sizes = np.array(self.sizes, np.int64, ndmin=1)
        self.reset()

    def reset(self) -> None:
        self.blocks, self.block_errors, self.bit_errors = np.zeros((3, len(self._sizes)), np.int64)

    @zero_copy
    def work(self, received: np.ndarray, sent: np.ndarray) -> None:
        repeats = 1 if np.ndim(self.sizes) else len(sent) // int(self._sizes[0])
        if not len(received) == len(sent) == repeats * self._sizes.sum():
            raise InputError(
                f"{len(received)} received and {len(sent)} sent bits do not fill blocks of "
                f"sizes {self.sizes}; give the payload of each codeword."
            )
        bits = _comparable(received, sent)
        _count_blocks(*bits, self._sizes, repeats, self.block_errors, self.bit_errors)
        self.blocks += repeats

    @property
    def bler(self) -> float:
        return error_rate(self.block_errors.sum(), self.blocks.sum())

    def report(self) -> dict[str, Errors]:
        return {
            "bler": Errors(int(self.block_errors.sum()), int(self.blocks.sum())),
            "ber": Errors(int(self.bit_errors.sum()), int(self.blocks @ self._sizes)),
        }


def error_rate(errors: float, count: float) -> float:
    """NaN, and not 0, if nothing was counted."""
    return float(errors / count) if count else math.nan


def _comparable(received: np.ndarray, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(received) != len(sent):
        raise InputError(
            f"{len(received)} bits were received but {len(sent)} sent; "
            "use the same constellations on both sides."
        )
    return np.ascontiguousarray(received, np.uint8), np.ascontiguousarray(sent, np.uint8)


@vector_kernel
def _count_streams(
    received: np.ndarray, sent: np.ndarray, widths: np.ndarray, counts: np.ndarray
) -> bool:
    bits_per_use = 0
    for width in widths:
        bits_per_use += width
    if bits_per_use == 0 or len(sent) % bits_per_use:
        return False
    symbols, start = len(sent) // bits_per_use, 0
    for stream in range(len(widths)):
        stop = start + widths[stream] * symbols
        wrong_symbols, wrong_bits = _errors(received[start:stop], sent[start:stop], widths[stream])
        counts[0, stream] += symbols
        counts[1, stream] += wrong_symbols
        counts[2, stream] += stop - start
        counts[3, stream] += wrong_bits
        start = stop
    return True


@vector_kernel
def _count_blocks(
    received: np.ndarray,
    sent: np.ndarray,
    sizes: np.ndarray,
    repeats: int,
    block_errors: np.ndarray,
    bit_errors: np.ndarray,
) -> None:
    start = 0
    for _ in range(repeats):
        for entry in range(len(sizes)):
            stop = start + sizes[entry]
            errors = _count_differences(received[start:stop], sent[start:stop])
            block_errors[entry] += errors > 0
            bit_errors[entry] += errors
            start = stop


@subroutine
def _errors(received: np.ndarray, sent: np.ndarray, width: int) -> tuple[int, int]:
    """The wrong symbols of `width` bits, and the wrong bits."""
    symbols = bits = 0
    if width > _WORD:
        for at in range(0, len(sent), width):
            wrong = _count_differences(received[at : at + width], sent[at : at + width])
            symbols, bits = symbols + (wrong > 0), bits + wrong
        return symbols, bits
    step, last = _WORD // width * width, 0  # `last` marks the last bit of each symbol in a word
    for place in range(width - 1, step, width):
        last |= 1 << place
    whole = ~(-2 << (step - 1))  # the bits of whole symbols in a word
    for at in range(0, len(sent), step):
        wrong = _differences(received, sent, at) & whole
        # In this sum, any other wrong bit of a symbol carries into its last one.
        symbols += _bit_count(((wrong & ~last) + (whole & ~last) | wrong) & last)
        bits += _bit_count(wrong)
    return symbols, bits


@vector_kernel
def _count_differences(received: np.ndarray, sent: np.ndarray) -> int:
    total = 0
    for at in range(0, len(sent), _WORD):
        total += _bit_count(_differences(received, sent, at))
    return total


@vectorised(returns=types.int64)
def _differences(received: Memory, sent: Memory, at: Values) -> Values:
    """A word whose bit i is set if the bits at `at` + i differ."""
    return (received.load(at, np.uint8, _WORD) ^ sent.load(at, np.uint8, _WORD)).mask()


_bit_count = vectorised(Values.bit_count, returns=types.int64)
