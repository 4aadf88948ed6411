"""The LDPC code of TS 38.212, and its blocks."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from blocks.coding.base_graphs import LIFTING_SETS, recovers_punctured_bits
from blocks.coding.decoder import decode
from blocks.coding.encoder import encode
from blocks.coding.framing import Decoder, Encoder
from blocks.coding.interface import Code, Decoded, as_rows
from blocks.coding.lifting import Graph, lifted_graph, match, recover
from blocks.errors import InputError
from blocks.parameters import Parameter

SHORTEST = 12
LONGEST = {1: 8448, 2: 3840}  # k, by base graph
HIGHEST_RATE = 0.95
_LIFTINGS = sorted(a << j for a in LIFTING_SETS for j in range(8) if a << j <= 384)


@dataclass(frozen=True)
class LdpcCode(Code):
    """A code block of TS 38.212 that turns `k` bits into `n`, with redundancy version 0.

    The last `crc` of the k bits (0, 6, 11, 16 or 24) are a checksum. `bits_per_symbol` sets the
    bit interleaver, which puts the systematic bits on a QAM's most reliable places.
    `retransmission` gives the other redundancy versions.

    >>> code = LdpcCode(k=1024, n=2048, crc=16)
    >>> code.payload, code.base_graph, code.lifting
    (1008, 2, 104)
    """

    has_posterior = True
    redundancy_versions = (0, 2, 3, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_sizes()

    def _check_sizes(self) -> None:
        if self.k < SHORTEST:
            raise InputError(f"k must be at least {SHORTEST}, not {self.k}.")
        if self.k > HIGHEST_RATE * self.n:
            raise InputError(
                f"k = {self.k} and n = {self.n} give a rate above {HIGHEST_RATE}; "
                f"raise n to {self._least_n()}."
            )
        if self.k > LONGEST[self.base_graph]:
            raise InputError(
                f"k = {self.k} exceeds the {LONGEST[self.base_graph]} bits of a code block at "
                "this rate; split the message into several codewords."
            )
        if not _decodable(self.k, self.n, self.crc):
            raise InputError(
                f"k = {self.k} and n = {self.n} cannot be decoded even without noise: too few "
                f"parity bits are sent to recover the punctured ones. Raise n to {self._least_n()}."
            )

    def _least_n(self) -> int:
        longer = count(self.n, self.bits_per_symbol)
        fitting = (n for n in longer if self.k <= HIGHEST_RATE * n)
        return next(n for n in fitting if self.k > LONGEST[1] or _decodable(self.k, n, self.crc))

    @property
    def base_graph(self) -> int:
        """1 or 2, by section 7.2.2."""
        return choose_base_graph(self.k, self.n, self.crc)

    @property
    def lifting(self) -> int:
        """The lifting size Z, by section 5.2.2."""
        return _lifting(self.k, self.base_graph)

    @property
    def version(self) -> int:
        """The redundancy version."""
        return 0

    @cached_property
    def mother(self) -> Hashable:
        return LdpcCode, self.base_graph, self.k, self.crc

    @cached_property
    def graph(self) -> Graph:
        return lifted_graph(
            self.base_graph, self.lifting, self.k, self.n, self.bits_per_symbol, self.version
        )

    @cached_property
    def length(self) -> int:
        return self.graph.width * self.graph.lifting

    @property
    def positions(self) -> np.ndarray:
        return self.graph.sent

    def rate_match(self, words: np.ndarray) -> np.ndarray:
        words = as_rows("words", words, self.length)
        if words.dtype not in (np.uint8, np.float32):
            return super().rate_match(words)
        sent = np.empty((len(words), self.n), words.dtype)
        match(words, self.bits_per_symbol, self.graph.runs, sent)
        return sent

    def rate_recover(self, llrs: np.ndarray) -> np.ndarray:
        soft = np.zeros((len(llrs), self.length), np.float32)
        recover(
            as_rows("llrs", llrs, self.n, np.float32), self.bits_per_symbol, self.graph.runs, soft
        )
        return soft

    def encode(self, messages: np.ndarray) -> np.ndarray:
        return encode(self.graph, as_rows("messages", messages, self.k, np.uint8))

    def decode(self, soft: np.ndarray, iterations: int = 20, posterior: bool = False) -> Decoded:
        soft = as_rows("soft", soft, self.length, np.float32)
        return decode(self.graph, soft, iterations, self.crc, posterior)

    def _resent(self, version: int, n: int, bits_per_symbol: int) -> Code:
        return LdpcTransmission(self.k, n, bits_per_symbol, self.crc, self.base_graph, version)

    @classmethod
    def message_length(cls, n: int, rate: float, crc: int = 0, **others: Any) -> int | None:
        if rate > HIGHEST_RATE:
            raise InputError(f"An LdpcCode has a rate of at most {HIGHEST_RATE}, not {rate}.")
        k = min(round(rate * n), int(HIGHEST_RATE * n))
        base_graph = choose_base_graph(k, n, crc)
        # Below rate 1/3 base graph 1 only repeats, and shorter words of base graph 2 do better.
        return k if k <= LONGEST[base_graph] and (base_graph == 2 or 3 * k >= n) else None


@dataclass(frozen=True)
class LdpcTransmission(LdpcCode):
    """Any n bits of a code block whose base graph is settled. They need not decode on their own."""

    base_graph: int = 1
    version: int = 0

    def _check_sizes(self) -> None:
        pass


class LdpcEncoder(Encoder):
    """The `Encoder` for `LdpcCode`: CRC, encoding, rate matching and bit interleaving.

    >>> LdpcEncoder(LdpcCode(k=40, n=120))(np.ones(80)).shape
    (240,)
    """

    code_type = LdpcCode


class LdpcDecoder(Decoder):
    """The `Decoder` for `LdpcCode`: layered belief propagation that stops once all checks hold.

    A codeword has `passed` if its CRC holds or, without one, its parity checks.

    `iterations` is the most that it runs.

    >>> code = LdpcCode(k=40, n=120)
    >>> llrs = 4 - 8.0 * LdpcEncoder(code)(np.ones(40))
    >>> llrs[:10] = 0
    >>> bits, passed, _ = LdpcDecoder(code)(llrs)
    >>> print(bits.sum(), passed)
    40 [1]
    """

    code_type = LdpcCode
    iterations = Parameter(20, whole=True, at_least=1)

    def options(self) -> Mapping[str, Any]:
        return {"iterations": self.iterations}


def _lifting(k: int, base_graph: int) -> int:
    columns = 22
    if base_graph == 2:
        columns = 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return next(size for size in _LIFTINGS if columns * size >= k)


def _decodable(k: int, n: int, crc: int) -> bool:
    base_graph = choose_base_graph(k, n, crc)
    return recovers_punctured_bits(base_graph, _lifting(k, base_graph), k, n)


def choose_base_graph(k: int, n: int, crc: int) -> int:
    short = k - crc <= 3824 and k <= LONGEST[2]
    return 2 if k - crc <= 292 or (short and k <= 0.67 * n) or k <= 0.25 * n else 1
