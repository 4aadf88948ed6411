"""The polar code of TS 38.212, and its blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from blocks.coding.framing import Decoder, Encoder
from blocks.coding.interface import Code, Decoded, as_rows
from blocks.coding.polar.construction import LONGEST_MOTHER, Layout, code_layout, parity_checks
from blocks.coding.polar.decoder import LONGEST_LIST, decode
from blocks.coding.polar.encoder import encode
from blocks.errors import InputError
from blocks.parameters import Parameter

SHORTEST = 12  # k
MOST_SENT = 8192  # n
_CRC = 11
_SEGMENTED = 360  # from this payload on, section 6.3.1.2.1 splits a word and does not repeat it


@dataclass(frozen=True)
class PolarCode(Code):
    """An uplink polar code of TS 38.212 that turns `k` bits into `n`.

    The last `crc` of the k bits (0, 6, 11, 16 or 24) are a checksum. They all go to the most
    reliable places of u, and x = u G is a mother codeword of `length` bits, a power of two. It is
    punctured, shortened or repeated to n bits, and interleaved. `bits_per_symbol` must divide n,
    but does not change the code: the standard has one interleaver for all constellations.

    >>> code = PolarCode(k=139, n=300)
    >>> code.payload, code.length
    (128, 512)
    """

    bits_per_symbol: int = field(default=1, kw_only=True)
    crc: int = _CRC

    has_posterior = True
    equal_segments = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k < SHORTEST:
            raise InputError(f"k must be at least {SHORTEST}, not {self.k}.")
        if self.k > LONGEST_MOTHER:
            raise InputError(
                f"k = {self.k} exceeds the {LONGEST_MOTHER} bits of a polar codeword; "
                "split the message into several, as PolarCode.segment does."
            )
        step, checks = self.bits_per_symbol, parity_checks(self.k)
        if self.n > MOST_SENT:
            raise InputError(
                f"n = {self.n} is too long for a polar codeword; lower it to "
                f"{MOST_SENT // step * step}, or use several, as PolarCode.segment does."
            )
        if self.k + checks > self.n:
            also = f" and their {checks} parity-check bits" if checks else ""
            raise InputError(
                f"n = {self.n} is too short for k = {self.k} bits{also}; "
                f"raise n to {ceil((self.k + checks) / step) * step}."
            )

    @cached_property
    def layout(self) -> Layout:
        return code_layout(self.k, self.n, self.crc)

    @property
    def length(self) -> int:
        """The bits of the mother code: 32 to 1024."""
        return self.layout.length

    @property
    def positions(self) -> np.ndarray:
        return self.layout.sent

    def encode(self, messages: np.ndarray) -> np.ndarray:
        return encode(self.layout, as_rows("messages", messages, self.k, np.uint8))

    def decode(
        self, soft: np.ndarray, list_size: int = 8, posterior: bool = False, adaptive: bool = True
    ) -> Decoded:
        """As `Code.decode`. Unless `adaptive`, every word gets the whole list at once."""
        soft = as_rows("soft", soft, self.length, np.float32)
        if list_size not in range(1, LONGEST_LIST + 1):
            raise InputError(f"list_size must be one of 1 to {LONGEST_LIST}, not {list_size}.")
        return decode(self.layout, soft, int(list_size), adaptive, posterior)

    @classmethod
    def message_length(cls, n: int, rate: float, crc: int = _CRC, **others: Any) -> int | None:
        """No word has more than 1024 bits, unless its payload is below 360 bits.

        >>> [(code.k, code.n) for code in PolarCode.segment(2600, 0.5, bits_per_symbol=4)]
        [(434, 868), (434, 868), (432, 864)]
        """
        k, fewest = round(rate * n), max(SHORTEST, crc + 1)
        if n > MOST_SENT or (n > LONGEST_MOTHER and k - crc >= _SEGMENTED):
            return None
        if k < fewest:
            raise InputError(
                f"At rate {rate}, a codeword of {n} bits carries less than the {fewest} "
                f"that a polar code needs; raise the rate to {fewest}/{n}, or raise n."
            )
        return k


class PolarEncoder(Encoder):
    """The `Encoder` for `PolarCode`: CRC, encoding, rate matching and interleaving.

    >>> PolarEncoder(PolarCode(31, 64))(np.ones(40, np.uint8)).shape
    (128,)
    """

    code_type = PolarCode


class PolarDecoder(Decoder):
    """The `Decoder` for `PolarCode`: CRC-aided successive cancellation with `list_size` paths.

    A single path is tried first, and stands if its CRC holds and it is nearly sure to be right.
    A codeword has `passed` if its CRC holds or, without one, if it is likelier right than wrong.
    `posterior` weighs the decided word, by its chance of being right, against the channel's LLRs.

    >>> code = PolarCode(16, 32, crc=6)
    >>> llrs = 4 - 8.0 * PolarEncoder(code)([1, 0, 1, 1, 0, 0, 1, 0, 1, 1])
    >>> llrs[:6] = 0
    >>> bits, passed, _ = PolarDecoder(code)(llrs)
    >>> print(bits, passed)
    [1 0 1 1 0 0 1 0 1 1] [1]
    """

    code_type = PolarCode
    list_size = Parameter(8, whole=True, at_least=1, at_most=LONGEST_LIST)

    def options(self) -> Mapping[str, Any]:
        return {"list_size": self.list_size}
