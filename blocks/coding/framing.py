"""The encoder and the decoder of any `Code`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, ClassVar

import numpy as np

from blocks.block import Block, zero_copy
from blocks.coding.crc import attach_crc, crc_holds
from blocks.coding.harq import ATTEMPTS, SCHEMES, SoftBuffer, require_same_mother, transmission
from blocks.coding.interface import Code, Decoded, unrepeated, without_nan
from blocks.errors import InputError
from blocks.parameters import Parameter
from blocks.ports import BITS, LLRS, Input, Output

_BATCH_BITS = 1 << 16  # so that a batch stays in cache
DECIDED = np.float32(30)  # the LLR of a bit in a word that has passed
_Part = tuple[Any, Code, Decoded]  # some rows of a batch, the code that sent them, and the result


class Framed(Block):
    """`codes` lists the frame's codewords in order, or is one code to repeat as often as fits."""

    codes = Parameter(())
    harq: Any = "none"
    code_type: ClassVar[type[Code]] = Code  # type: ignore[type-abstract]

    def declare_ports(self) -> None:
        if self.harq != "none":
            self.attempts = self.add_port("attempts", ATTEMPTS, is_input=True)

    def prepare(self) -> None:
        codes = self.codes if isinstance(self.codes, Sequence) else [self.codes]
        self._runs = [(code, len(list(run))) for code, run in groupby(codes)]
        if not all(isinstance(unrepeated(code), self.code_type) for code, _ in self._runs):
            name = self.code_type.__name__
            article = "an" if name.startswith("Ldpc") else "a"
            raise InputError(f"codes must be {article} {name}, or a list with one per codeword.")
        for code, _ in self._runs:
            if self.harq == "ir" and len(code.redundancy_versions) == 1:
                raise InputError(
                    f"{type(code).__name__} has no redundancy versions; use harq = 'chase'."
                )

    def _attempts(self, attempts: np.ndarray | None, count: int) -> np.ndarray | None:
        if self.harq == "none":
            return None
        if attempts is None or not len(attempts):  # as a Delay gives in the first frame
            return np.zeros(count, np.uint8)
        if len(attempts) != count:
            raise InputError(f"attempts has {len(attempts)} entries for {count} codewords.")
        return attempts

    def _codewords(self, coded_bits: int) -> list[tuple[Code, int]]:
        """The runs of equal codewords in a frame of so many coded bits."""
        if isinstance(self.codes, Code):
            return [(self.codes, coded_bits // self.codes.n)]
        total = sum(code.n * count for code, count in self._runs)
        if total != coded_bits:
            raise InputError(
                f"The codes have {total} coded bits in all, but the frame has {coded_bits}; "
                "choose the frame length or the codes so that they agree."
            )
        return self._runs


def _batches(runs: list[tuple[Code, int]]) -> Iterator[tuple[Code, slice, slice, slice]]:
    """Each batch's code, and its part of the frame's codewords, payload bits and coded bits."""
    word = bit = coded = 0
    for code, count in runs:
        most = 32 * max(_BATCH_BITS // (32 * code.n), 1)  # decoders take up to 32 side by side
        for done in range(0, count, most):
            size = min(most, count - done)
            ends = word + size, bit + size * code.payload, coded + size * code.n
            yield code, slice(word, ends[0]), slice(bit, ends[1]), slice(coded, ends[2])
            word, bit, coded = ends


def _checked(code: Code, method: str, result: np.ndarray, *shape: int) -> np.ndarray:
    if np.shape(result) != shape:
        raise InputError(
            f"{type(code).__name__}.{method} must give the shape {shape}, not {np.shape(result)}."
        )
    return result


def _encode(code: Code, messages: np.ndarray) -> np.ndarray:
    words = np.asarray(code.encode(messages), np.uint8)
    return code.rate_match(_checked(code, "encode", words, len(messages), code.length))


def encode_payloads(code: Code, payloads: np.ndarray) -> np.ndarray:
    """Bits (words, payload) to those that are sent, (words, n)."""
    return _encode(code, attach_crc(payloads, code.crc))


class Encoder(Framed):
    """Turns payloads into codewords: CRC, encoding and rate matching.

    `codes` lists the frame's codewords in order. A single code is repeated as often as fits the
    frame, and random bits fill the rest.

    With `harq` "chase" or "ir", the input `attempts` says for each codeword how often it has been
    sent before. "ir" takes the redundancy versions in turn. Give the same payload each time.

    >>> from blocks import LdpcCode
    >>> Encoder(LdpcCode(k=40, n=120, crc=16))(np.ones(24)).shape
    (120,)
    """

    bits = Input(BITS)
    coded = Output(BITS)

    harq = Parameter("none", choices=SCHEMES, fixed=True)
    _frame_bits = 0  # what the blocks downstream take; unknown outside a flowgraph
    _has_fitted = False  # once a codeword has, a short frame is just the end of a run

    def bits_wanted(self, port: str, symbols: int, downstream: int | None) -> int | None:
        if port != "bits":
            return None
        if not isinstance(self.codes, Code):
            return sum(code.payload * count for code, count in self._runs)
        if downstream is None:
            return None
        self._frame_bits = downstream
        self._has_fitted |= downstream >= self.codes.n
        if downstream and not self._has_fitted:
            raise InputError(
                f"A frame of {symbols} symbols holds {downstream} bits, too few for a codeword of "
                f"n = {self.codes.n}; give the flowgraph a longer frame."
            )
        return downstream // self.codes.n * self.codes.payload

    @zero_copy
    def work(self, bits: np.ndarray, attempts: np.ndarray | None = None) -> np.ndarray:
        length = self._coded_length(len(bits))
        runs = self._codewords(length)
        wanted = sum(code.payload * count for code, count in runs)
        if wanted != len(bits):
            raise InputError(f"{len(bits)} bits do not fill whole payloads; give {wanted}.")
        out, end = self.buffer("coded", (length,), np.uint8), 0
        attempts = self._attempts(attempts, sum(count for _, count in runs))
        for code, words, own, coded in _batches(runs):
            messages = attach_crc(bits[own].reshape(-1, code.payload), code.crc)
            sent, end = out[coded].reshape(-1, code.n), coded.stop
            if attempts is None:
                sent[:] = _encode(code, messages)
                continue
            for attempt in np.unique(attempts[words]).tolist():
                rows = attempts[words] == attempt
                sent[rows] = _encode(transmission(code, self.harq, attempt), messages[rows])
        if end < length:
            out[end:] = self.rng.integers(2, size=length - end)
        return out

    def _coded_length(self, payload_bits: int) -> int:
        if not isinstance(self.codes, Code):
            return sum(code.n * count for code, count in self._runs)
        count = -(-payload_bits // self.codes.payload)
        fills_frame = count == self._frame_bits // self.codes.n
        return self._frame_bits if fills_frame else count * self.codes.n


class _PosteriorOutput(Output):
    """The port shares its name with a parameter, so assigning to it must not hide the port."""

    def __set__(self, decoder: "Decoder", value: bool) -> None:
        decoder.update(posterior=value)


class Decoder(Framed):
    """Undoes the rate matching, decodes, and checks the CRC. `codes` is as for `Encoder`.

    `bits` gives the payloads, right or wrong, and `passed` a flag per codeword. With
    `posterior=True`, `posterior` gives the LLRs of the sent bits after decoding; otherwise it is
    empty. For a code without soft output these are ±30 in a word that passed, else the input.

    With `harq`, `attempts` is as for `Encoder`. A codeword is combined with what came before at its
    place in the frame, back to the last attempt 0. Once it has passed, it stays decoded.

    >>> from blocks import LdpcCode
    >>> code = LdpcCode(k=40, n=120, crc=16)
    >>> llrs = 4 - 8.0 * Encoder(code)(np.ones(code.payload))
    >>> bits, passed, _ = Decoder(code)(llrs)
    >>> print(bits.sum(), passed)
    24 [1]
    """

    llrs = Input(LLRS)
    bits = Output(BITS)
    passed = Output(BITS, optional=True)
    posterior = _PosteriorOutput(LLRS, optional=True)

    gives_posterior = Parameter(False, fixed=True, name="posterior")
    harq = Parameter("none", choices=SCHEMES, fixed=True)

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass's parameters come right after `codes`: `LdpcDecoder(codes, iterations)`."""
        super().__init_subclass__(**options)
        for name in list(Decoder.declared_parameters)[1:]:
            cls.declared_parameters[name] = cls.declared_parameters.pop(name)
        if signature := vars(cls)["__signature__"]:
            ordered = [signature.parameters[name] for name in cls.declared_parameters]
            cls.__signature__ = signature.replace(parameters=ordered)  # type: ignore[attr-defined]

    def options(self) -> Mapping[str, Any]:
        """The keyword arguments for the codes' `decode`."""
        return {}

    def bits_wanted(self, port: str, symbols: int, downstream: int | None) -> None:
        return None

    def reset(self) -> None:
        vars(self).pop("_history", None)

    @cached_property
    def _history(self) -> tuple[SoftBuffer, dict[int, tuple[Code, np.ndarray]]]:
        """By place in the frame: the LLRs so far, or the code and the message that passed."""
        return SoftBuffer(), {}

    @zero_copy
    def work(
        self, llrs: np.ndarray, attempts: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        llrs = without_nan(llrs)
        runs, end = self._codewords(len(llrs)), 0
        bits = self.buffer("bits", (sum(code.payload * count for code, count in runs),), np.uint8)
        passed = self.buffer("passed", (sum(count for _, count in runs),), np.uint8)
        length = len(llrs) if self.gives_posterior else 0
        posterior = self.buffer("posterior", (length,), np.float32)
        attempts = self._attempts(attempts, len(passed))
        for code, words, own, coded in _batches(runs):
            received, end = llrs[coded].reshape(-1, code.n), coded.stop
            parts: Iterable[_Part]
            if attempts is None:
                parts = [(slice(None), code, self.decode(code, code.rate_recover(received)))]
            else:
                parts = self._combine(code, received, attempts[words], words.start)
            for rows, sent, decoded in parts:
                bits[own].reshape(-1, code.payload)[rows] = decoded.messages[:, : code.payload]
                passed[words][rows] = decoded.valid
                if self.gives_posterior:
                    after = sent_posterior(sent, decoded, received[rows])
                    posterior[coded].reshape(-1, code.n)[rows] = after
        posterior[end:] = llrs[end : len(posterior)]  # the padding
        return bits, passed, posterior

    def _combine(
        self, code: Code, received: np.ndarray, attempts: np.ndarray, first: int
    ) -> Iterator[_Part]:
        """Decode a batch whose places start at `first`, in parts that have the same history."""
        buffer, finished = self._history
        groups: dict[tuple[int, bool], list[int]] = defaultdict(list)
        for place, attempt in enumerate(attempts.tolist(), first):
            if not attempt:
                buffer.forget([place])
                finished.pop(place, None)
            groups[attempt, place in finished].append(place)
        for (attempt, is_finished), places in groups.items():
            sent, rows = transmission(code, self.harq, attempt), np.subtract(places, first)
            if is_finished:
                for place in places:
                    require_same_mother(finished[place][0], sent, place)
                messages = np.array([finished[place][1] for place in places])
                yield rows, sent, Decoded(messages, np.ones(len(rows), bool))
                continue
            decoded = self.decode(*buffer.add(sent, received[rows], places))
            for row in np.flatnonzero(np.asarray(decoded.valid)):
                finished[places[row]] = sent, decoded.messages[row].copy()
                buffer.forget([places[row]])
            yield rows, sent, decoded

    def decode(self, code: Code, soft: np.ndarray) -> Decoded:
        """`code.decode` with this block's options. Only words whose CRC holds are `valid`."""
        code = unrepeated(code)
        wish = {"posterior": self.gives_posterior} if code.has_posterior else {}
        result = code.decode(soft, **self.options(), **wish)
        if not isinstance(result, Decoded):
            raise InputError(f"{type(code).__name__}.decode must return Decoded(messages).")
        messages = np.ascontiguousarray(result.messages, np.uint8)
        _checked(code, "decode", messages, len(soft), code.k)
        # Bits of which nothing is known read as zeros, and zeros satisfy a CRC.
        valid = np.asarray(soft.any(axis=1) if result.valid is None else result.valid, bool)
        if code.crc:
            valid = valid & crc_holds(messages, code.crc)
        return Decoded(messages, valid, result.posterior)


def sent_posterior(code: Code, decoded: Decoded, received: np.ndarray) -> np.ndarray:
    """The LLRs (words, n) of the bits that `code` sent, after decoding."""
    if decoded.posterior is not None:
        return code.rate_match(np.asarray(decoded.posterior, np.float32)[:, : code.length])
    decided = np.where(_encode(code, decoded.messages), -DECIDED, DECIDED)
    return np.where(np.asarray(decoded.valid)[:, None], decided, received)
