"""From bits to symbols and back, with one constellation per stream."""

import math
from functools import lru_cache

import numpy as np

from blocks.block import Block, zero_copy
from blocks.constellations import Constellation, per_stream, point_table
from blocks.errors import InputError
from blocks.frames import new_frame
from blocks.jit import subroutine
from blocks.parameters import Parameter
from blocks.ports import BITS, SAMPLES, Input, Output
from blocks.simd.vectors import Memory, Values, concatenate, steps, vector_kernel, vectorised

_GRID_WIDTHS = (2, 4, 6, 8, 10, 12)  # bits per symbol of the QAMs that need no table
_LANES = 16  # symbols at a time


class Modem(Block):
    """A block with one constellation per stream."""

    constellations = Parameter(())

    def prepare(self) -> None:
        self._streams = per_stream(self.constellations)
        self._bits_per_use = sum([each.bits for each in self._streams])

    def rows(self, port: str) -> int | None:
        is_flexible = port == "bits" and self.ports[port].is_input  # bits can be cut anew
        return None if is_flexible else len(self._streams)

    def _symbols_filled(self, count: int, unit: str) -> int:
        """The channel uses that this many bits or LLRs fill."""
        symbols = count // self._bits_per_use if self._bits_per_use else self.symbols
        if count != symbols * self._bits_per_use:
            raise InputError(
                f"{count} {unit} do not fill whole symbols; "
                f"give a multiple of {self._bits_per_use}."
            )
        return symbols

    def _require_row_per_stream(self, samples: np.ndarray) -> None:
        if len(samples) != len(self._streams):
            raise InputError(
                f"Samples of {len(samples)} streams met {len(self._streams)} constellations; "
                "give one constellation per stream."
            )


class _HardModem(Modem):
    def prepare(self) -> None:
        super().prepare()
        self._widths, self._scales, self._points = _tables(self._streams)


class Mapper(_HardModem):
    """Maps bits to symbols of unit mean energy, shape (streams, symbols).

    >>> print(Mapper("qpsk")([0, 0, 0, 1]).round(2))
    [[0.71+0.71j 0.71-0.71j]]
    """

    bits = Input(BITS)
    output = Output(SAMPLES)

    def bits_wanted(self, port: str, symbols: int, downstream: int | None) -> int:
        return self._bits_per_use * symbols

    @zero_copy
    def work(self, bits: np.ndarray) -> np.ndarray:
        symbols = self._symbols_filled(len(bits), "bits")
        out = new_frame((len(self._streams), symbols))
        if self._streams:
            bits = np.ascontiguousarray(bits, np.uint8)  # a subclass may hand on any array
            _map_streams(bits, self._widths, self._scales, self._points, out)
        return out


class Slicer(_HardModem):
    """Gives the bits of the constellation point nearest to each sample.

    >>> print(Slicer("qpsk")([0.2 - 3j]))
    [0 1]
    """

    samples = Input(SAMPLES)
    bits = Output(BITS)

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        self._require_row_per_stream(samples)
        out = new_frame((self._bits_per_use * samples.shape[1],), np.uint8)
        if self._streams:
            samples = np.ascontiguousarray(samples, np.complex64)
            _slice_streams(samples, self._widths, self._scales, self._points, out)
        return out


@lru_cache(maxsize=1024)
def _tables(streams: tuple[Constellation, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each stream's bits per symbol, grid scale and points, as the kernels take them."""
    points = point_table(streams).astype(np.complex64)
    widths = np.array([each.bits for each in streams], np.int64)
    return widths, np.array([_grid_scale(each) for each in streams], np.float32), points


def _grid_scale(constellation: Constellation) -> float:
    """What puts a QAM's points on the odd integers; 0 for any other constellation."""
    is_grid = constellation.bits in _GRID_WIDTHS and constellation.is_square
    return math.sqrt(2 * (constellation.size - 1) / 3) if is_grid else 0.0


@vector_kernel
def _map_streams(
    bits: np.ndarray, widths: np.ndarray, scales: np.ndarray, points: np.ndarray, out: np.ndarray
) -> None:
    start = 0
    for stream in range(len(widths)):
        own = bits[start : start + widths[stream] * out.shape[1]]
        start += len(own)
        if scales[stream]:
            _map_grid(own, widths[stream], scales[stream], out[stream])
        else:
            _map_table(own, widths[stream], points[stream], out[stream])


@vectorised
def _map_grid(bits: Memory, width: Values, scale: Values, out: Memory) -> None:
    """Undoes the folds of `_slice_grid`, from the innermost outwards."""
    unit = (scale.like(1) / scale).repeat(2 * _LANES)
    for count in width.cases(_GRID_WIDTHS):
        pairs = np.arange(_LANES * count).reshape(_LANES, -1, 2)
        for first in steps(0, out.size, _LANES):
            labels, axes = bits.load(first * count, np.uint8, pairs.size), unit.like(0)
            for depth in range(count // 2):
                axes = 2**depth - axes
                axes = (-axes).where(labels[pairs[:, -1 - depth]], axes)
            out.store(first, axes * unit)


@subroutine
def _map_table(bits: np.ndarray, width: int, points: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(out)):
        label = 0
        for place in range(width):
            label = label << 1 | bits[np.uintp(t * width + place)] & 1
        out[t] = points[np.uintp(label)]


@vector_kernel
def _slice_streams(
    samples: np.ndarray, widths: np.ndarray, scales: np.ndarray, points: np.ndarray, out: np.ndarray
) -> None:
    start = 0
    for stream in range(len(widths)):
        own = out[start : start + widths[stream] * samples.shape[1]]
        start += len(own)
        if scales[stream]:
            _slice_grid(samples[stream], widths[stream], scales[stream], own)
        else:
            _slice_nearest(samples[stream], widths[stream], points[stream], own)


@vectorised
def _slice_grid(samples: Memory, width: Values, scale: Values, out: Memory) -> None:
    """Gray labels fold an axis around its middle once per bit, so each bit is a sign."""
    for count in width.cases(_GRID_WIDTHS):
        by_symbol = np.arange(_LANES * count).reshape(-1, _LANES, 2).swapaxes(0, 1)
        for first in steps(0, samples.size, _LANES):
            folds = [samples.load(first, np.float32, 2 * _LANES) * scale + 0]  # -0 + 0 has no sign
            for depth in range(count // 2 - 1, 0, -1):
                folds.append(2**depth - abs(folds[-1]))
            # Only a power of two of lanes is fast. The next store overwrites what is too much.
            signs = concatenate(folds)
            top_bytes = signs.view(np.uint8)[4 * np.resize(by_symbol, len(signs)) + 3]
            out.store(first * count, top_bytes >> 7)


@subroutine
def _slice_nearest(samples: np.ndarray, width: int, points: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(samples)):
        nearest, best = 0, -np.inf
        for label in range(1 << width):
            real, imag = np.float64(points[label].real), np.float64(points[label].imag)
            closeness = real * (2 * samples[t].real - real) + imag * (2 * samples[t].imag - imag)
            if closeness > best:
                nearest, best = label, closeness
        for place in range(width):
            out[t * width + place] = nearest >> (width - 1 - place) & 1
