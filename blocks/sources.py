"""Where bits come from."""

from typing import Any

import numpy as np

from blocks.block import Block, zero_copy
from blocks.errors import InputError
from blocks.frames import new_frame
from blocks.parameters import Parameter
from blocks.ports import BITS, Output
from blocks.simd.vectors import vector_kernel


class _Source(Block):
    bits = Output(BITS)

    bits_per_symbol: Any

    def __call__(self, count: int) -> np.ndarray:
        """The next `count` bits, outside a flowgraph."""
        return self._next(count).copy()

    @zero_copy
    def work(self) -> np.ndarray:
        if self.bits_per_symbol is not None:
            return self._next(self.bits_per_symbol * self.symbols)
        if self.bits_due is None:
            raise InputError(
                "No block downstream says how many bits it takes; give the source bits_per_symbol."
            )
        return self._next(self.bits_due)

    def _next(self, count: int) -> np.ndarray:
        raise NotImplementedError


class BitSource(_Source):
    """Random bits: as many as the blocks downstream take, or else `bits_per_symbol` a channel use.

    >>> from blocks import ByteSink
    >>> from linksim import Flowgraph
    >>> graph, sink = Flowgraph(), ByteSink()
    >>> graph.connect(BitSource(bits_per_symbol=4), sink)
    >>> graph.run(symbols=10), len(sink.data)
    (10, 5)
    """

    draws_per_symbol = True
    bits_per_symbol = Parameter(whole=True, at_least=0)

    def _next(self, count: int) -> np.ndarray:
        words = self.rng.bit_generator.random_raw(-(-count // 64))
        bits = new_frame((64 * len(words),), np.uint8)
        _spread(words, bits)
        return bits[:count]


@vector_kernel
def _spread(words: np.ndarray, bits: np.ndarray) -> None:
    """One bit per byte, eight bytes at a time."""
    octets = bits.view(np.uint64)
    for shift in range(8):
        row = octets[shift * len(words) :]
        for i in range(len(words)):
            row[i] = words[i] >> np.uint64(shift) & np.uint64(0x0101010101010101)


class ByteSource(_Source):
    """The bits of `payload`, most significant first, and then zeros.

    It gives as many as the blocks downstream take, or else `bits_per_symbol` a channel use.

    >>> from blocks import ByteSink
    >>> from linksim import Flowgraph
    >>> graph, sink = Flowgraph(), ByteSink()
    >>> graph.connect(ByteSource(b"hi", bits_per_symbol=8), sink)
    >>> graph.run(symbols=3), sink.data
    (3, b'hi\\x00')
    """

    payload = Parameter()
    draws_per_symbol = True
    bits_per_symbol = Parameter(whole=True, at_least=0)
    _position = 0

    def prepare(self) -> None:
        if self.payload is None or isinstance(self.payload, str):
            raise InputError("payload must be bytes; call .encode() on text.")

    def reset(self) -> None:
        self._position = 0

    def _next(self, count: int) -> np.ndarray:
        first, skipped = divmod(self._position, 8)
        self._position += count
        bits = np.unpackbits(np.frombuffer(self.payload, np.uint8)[first : first + count // 8 + 2])
        bits = bits[skipped : skipped + count]
        return np.pad(bits, (0, count - len(bits)))
