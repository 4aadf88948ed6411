"""Blocks that keep what reaches them."""

import numpy as np

from blocks.block import Block
from blocks.ports import BITS, SAMPLES, Input, Kind


class Probe(Block):
    """Keeps the first `limit` channel uses of a port (None: all) as `data`."""

    def __init__(self, kind: Kind = SAMPLES, limit: int | None = 10_000) -> None:
        self.input = self.add_port("input", kind, is_input=True)
        self.limit = limit
        self._time_axis = kind.axes.index("symbols") if "symbols" in kind.axes else None
        self.reset()

    def reset(self) -> None:
        self._frames: list[np.ndarray] = []
        self._kept = 0

    def work(self, frame: np.ndarray) -> None:
        """Bits lie stream after stream within a frame, so they are kept in whole frames."""
        room = self.symbols if self.limit is None else min(self.symbols, self.limit - self._kept)
        if room > 0:
            self._kept += room
            whole = self._time_axis is None
            self._frames.append(frame.copy() if whole else frame.take(range(room), self._time_axis))

    @property
    def data(self) -> np.ndarray:
        if not self._frames:
            return np.empty((0,) * len(self.input.kind.axes), self.input.kind.dtype)
        return np.concatenate(self._frames, axis=self._time_axis or 0)


class ByteSink(Block):
    """Collects bits, most significant first, into `data`: the first `length` bytes, or all."""

    bits = Input(BITS)

    def __init__(self, length: int | None = None) -> None:
        self.length = length
        self.reset()

    def reset(self) -> None:
        self._bytes = bytearray()
        self._spare_bits = np.empty(0, np.uint8)

    def work(self, bits: np.ndarray) -> None:
        if self.length is None or len(self._bytes) < self.length:
            bits = np.concatenate([self._spare_bits, bits])
            whole = len(bits) // 8 * 8
            self._bytes += np.packbits(bits[:whole]).tobytes()
            self._spare_bits = bits[whole:]

    @property
    def data(self) -> bytes:
        return bytes(self._bytes[: self.length])
