"""From bits to symbols and back, with one constellation per stream."""

import math

import numpy as np

from blocks.block import Block
from blocks.constellations import Constellation, ConstellationsLike, per_stream
from blocks.errors import InputError
from blocks.jit import kernel
from blocks.ports import BITS, SAMPLES, Input, Output


class _Modem(Block):
    def __init__(self, constellations: ConstellationsLike = ()) -> None:
        self.constellations = constellations
        self.prepare()

    def prepare(self) -> None:
        streams = self._streams = per_stream(self.constellations)
        self._widths = np.array([each.bits for each in streams], np.int64)
        self._bits_per_use = int(self._widths.sum())
        largest = max((each.size for each in streams), default=0)
        self._points = np.zeros((len(streams), largest), np.complex64)
        for row, each in zip(self._points, streams, strict=True):
            row[: each.size] = each.points

    def rows(self, port: str) -> int | None:
        return len(self._streams)


class Mapper(_Modem):
    """Maps bits to symbols of unit mean energy, shape (streams, symbols)."""

    bits = Input(BITS)
    output = Output(SAMPLES)

    def bits_wanted(self, port: str, symbols: int, downstream: int | None) -> int:
        return self._bits_per_use * symbols

    def work(self, bits: np.ndarray) -> np.ndarray:
        symbols = len(bits) // self._bits_per_use if self._bits_per_use else self.symbols
        if len(bits) != symbols * self._bits_per_use:
            raise InputError(
                f"{len(bits)} bits do not fill whole symbols; "
                f"give a multiple of {self._bits_per_use}."
            )
        out = self.buffer("output", (len(self._streams), symbols), np.complex64)
        # As 64-bit words, the table look-up is a single load.
        _map_streams(bits, self._widths, self._points.view(np.uint64), out.view(np.uint64))
        return out


class Slicer(_Modem):
    """Gives the bits of the constellation point nearest to each sample."""

    samples = Input(SAMPLES)
    bits = Output(BITS)

    def prepare(self) -> None:
        super().prepare()
        self._scales = np.array([_grid_scale(each) for each in self._streams], np.float32)

    def work(self, samples: np.ndarray) -> np.ndarray:
        if len(samples) != len(self._streams):
            raise InputError(
                f"Samples of {len(samples)} streams met {len(self._streams)} constellations; "
                "give one constellation per stream."
            )
        out = self.buffer("bits", (self._bits_per_use * samples.shape[1],), np.uint8)
        _slice_streams(samples.view(np.float32), self._widths, self._scales, self._points, out)
        return out


def _grid_scale(constellation: Constellation) -> float:
    """What puts a QAM's points on the odd integers; 0 for any other constellation."""
    return math.sqrt(2 * (constellation.size - 1) / 3) if constellation.is_square else 0.0


# The branches on `width` below look redundant, but a loop over interleaved bits only
# vectorises when the compiler knows their number.


@kernel
def _map_streams(bits: np.ndarray, widths: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    start = 0
    for stream, width in enumerate(widths):
        own = bits[start : start + width * out.shape[1]]
        start += len(own)
        if width == 2:
            _map(own, 2, points[stream], out[stream])
        elif width == 4:
            _map(own, 4, points[stream], out[stream])
        elif width == 6:
            _map(own, 6, points[stream], out[stream])
        else:
            _map(own, width, points[stream], out[stream])


@kernel(inline=True)
def _map(bits: np.ndarray, width: int, points: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(out)):
        label = 0
        for place in range(width):
            label = label << 1 | bits[np.uintp(t * width + place)] & 1
        out[t] = points[np.uintp(label)]


@kernel
def _slice_streams(
    axes: np.ndarray, widths: np.ndarray, scales: np.ndarray, points: np.ndarray, out: np.ndarray
) -> None:
    start = 0
    for stream, width in enumerate(widths):
        own = out[start : start + width * axes.shape[1] // 2]
        start += len(own)
        if scales[stream] == 0:
            _slice_nearest(axes[stream], width, points[stream], own)
        elif width == 2:
            _slice_grid(axes[stream], 2, scales[stream], own)
        elif width == 4:
            _slice_grid(axes[stream], 4, scales[stream], own)
        elif width == 6:
            _slice_grid(axes[stream], 6, scales[stream], own)
        elif width == 8:
            _slice_grid(axes[stream], 8, scales[stream], own)
        else:
            _slice_grid(axes[stream], width, scales[stream], own)


@kernel(inline=True)
def _slice_grid(axes: np.ndarray, width: int, scale: float, out: np.ndarray) -> None:
    """Gray labels fold an axis around its middle once per bit, so each bit is a sign."""
    for t in range(len(axes) // 2):
        real, imag = -scale * axes[np.uintp(2 * t)], -scale * axes[np.uintp(2 * t + 1)]
        for depth in range(width // 2):
            out[np.uintp(t * width + 2 * depth)] = real > 0
            out[np.uintp(t * width + 2 * depth + 1)] = imag > 0
            middle = np.float32(1 << (width // 2 - 1 - depth))
            real, imag = abs(real) - middle, abs(imag) - middle


@kernel
def _slice_nearest(axes: np.ndarray, width: int, points: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(axes) // 2):
        nearest, best = 0, -np.inf
        for label in range(1 << width):
            real, imag = np.float64(points[label].real), np.float64(points[label].imag)
            closeness = real * (2 * axes[2 * t] - real) + imag * (2 * axes[2 * t + 1] - imag)
            if closeness > best:
                nearest, best = label, closeness
        for place in range(width):
            out[t * width + place] = nearest >> (width - 1 - place) & 1
