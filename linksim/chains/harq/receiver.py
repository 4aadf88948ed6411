"""A user's side of HARQ: soft combining, and cancelling what it decodes late."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from blocks.block import Block, zero_copy
from blocks.coding import SoftBuffer
from blocks.coding.framing import DECIDED, encode_payloads, sent_posterior
from blocks.demapping import SoftMapper
from blocks.matrices import Sic
from blocks.modulation import Mapper
from blocks.ports import SAMPLES, Input, Output
from linksim.chains.detectors import standard_detector
from linksim.chains.harq.signalling import (
    DECISIONS,
    FEEDBACK,
    GIVEN_UP,
    GRANTS,
    SEND_AGAIN,
    UNFINISHED,
    WAITING,
    Decision,
    Grant,
    as_frame,
)
from linksim.chains.plan import Plan, StagePlan
from linksim.chains.settings import LinkSettings


class _Heard:
    """A grant's codewords in one frame, with a row for each.

    Attributes:
        payloads, posterior: the latest decisions, and for soft SIC the LLRs of the sent bits.
        has: whether a codeword has passed, in this frame or in any other.
        unused: whether this transmission has yet to be combined with the others.
    """

    def __init__(self, grant: Grant, is_soft: bool) -> None:
        self.grant, words = grant, len(grant.numbers)
        self.payloads = np.zeros((words, grant.code.payload), np.uint8)
        self.posterior = np.zeros((words, grant.code.n if is_soft else 0), np.float32)
        self.has, self.unused = np.zeros(words, bool), np.ones(words, bool)

    def learn(self, decoded: dict[int, np.ndarray]) -> bool:
        """Take up the codewords that have passed elsewhere. Returns whether there were any."""
        numbers = self.grant.numbers
        rows = [row for row in np.flatnonzero(~self.has).tolist() if numbers[row] in decoded]
        for row in rows:
            self.payloads[row] = decoded[numbers[row]]
            self.has[row], self.unused[row] = True, False
        return bool(rows)

    def meets(self, uses: np.ndarray) -> Any:
        """For each codeword, whether it has any of the channel uses that are marked."""
        return self.by_word(uses).any(axis=1)

    def by_word(self, per_use: np.ndarray) -> np.ndarray:
        """A view (words, uses) of an array over the frame."""
        return per_use[self.grant.span].reshape(len(self.has), -1)


@dataclass(eq=False)
class _Frame:
    samples: np.ndarray
    stages: dict[str, tuple[StagePlan, list[_Heard]]]

    def learn(self, decoded: dict[int, np.ndarray]) -> bool:
        return sum(each.learn(decoded) for _, heard in self.stages.values() for each in heard) > 0

    def waiting(self, lacking: Collection[int]) -> Iterator[int]:
        """The codewords that lie under one which is not cancelled, but may still come."""
        covered = np.zeros(self.samples.shape[1], bool)
        for _, heard in self.stages.values():
            for each in heard:
                if each.unused.any():
                    rows = each.unused & each.meets(covered)
                    yield from (n for n in compress(each.grant.numbers, rows) if n in lacking)
            for each in heard:
                if not each.has.all():
                    each.by_word(covered)[[n in lacking for n in each.grant.numbers]] = True


@dataclass
class ReceiverState:
    """`lacking` has, by codeword, the latest decision and whether it was sent for the last time."""

    buffer: SoftBuffer = field(default_factory=SoftBuffer)
    decoded: dict[int, np.ndarray] = field(default_factory=dict)
    lacking: dict[int, tuple[np.ndarray, bool]] = field(default_factory=dict)
    stored: list[_Frame] = field(default_factory=list)


class HarqReceiver(Block):
    """Detects, decodes and cancels stage by stage, and goes back to frames that it has stored.

    Under a common codeword that failed, the next stage's LLRs are tried once but not kept, since
    they are wrong about the interference. The samples are kept instead. Once the common codeword
    passes, it is cancelled from them, and what lay under it is detected and combined.
    """

    received = Input(SAMPLES)
    grants = Input(GRANTS)
    unfinished = Input(UNFINISHED)
    feedback = Output(FEEDBACK)
    decisions = Output(DECISIONS)

    def __init__(self, user: int, settings: LinkSettings) -> None:
        self.user = user
        self._settings, self.state = settings, ReceiverState()
        if settings.sic == "genie":
            self.sent_symbols = self.add_port("sent_symbols", SAMPLES, is_input=True)
        self._is_soft = settings.sic == "soft"
        decoder = settings.framing.coding.decoder
        self._decoders = {
            is_soft: decoder(**settings.decoder_options, posterior=is_soft)
            for is_soft in {False, self._is_soft}
        }
        self._made: list[Decision] = []  # in the present frame
        self._parts: dict[str, tuple[StagePlan | None, Block, Block, Block]] = {}

    def configure(self, plan: Plan) -> None:
        stages = {"joint": plan.joint(self.user)} if self._settings.is_joint else None
        self._stages = {
            name: stage
            for name, stage in (stages or plan.stages[self.user]).items()
            if stage.streams
        }

    @zero_copy
    def work(
        self, received: np.ndarray, grants: np.ndarray, unfinished: np.ndarray, *genie: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        state, stages = self.state, {}
        state.decoded = {n: state.decoded[n] for n in unfinished.tolist() if n in state.decoded}
        for name, stage in self._stages.items():
            is_soft = self._is_soft and name != "private"
            stages[name] = stage, [_Heard(g, is_soft) for g in grants if g.stream in stage.streams]
        frame, self._made = _Frame(received.copy(), stages), []
        frame.learn(state.decoded)
        self._go_through(frame, *genie, is_new=True)
        state.stored.append(frame)
        while changed := [each for each in state.stored if each.learn(state.decoded)]:
            for each in changed:
                if any(h.unused.any() for _, heard in each.stages.values() for h in heard):
                    self._go_through(each)
        feedback = self._feedback()
        return np.array(feedback, np.int64).reshape(-1, 2), as_frame(self._made)

    def _go_through(self, frame: _Frame, *genie: np.ndarray, is_new: bool = False) -> None:
        samples, covered = frame.samples, np.zeros(frame.samples.shape[1], bool)
        for count, (name, (stage, heard)) in enumerate(frame.stages.items(), 1):
            detector, remapper, sic = self._configured(name, stage)
            llrs, bit = None, 0
            for each in heard:
                code, clean = each.grant.code, ~each.meets(covered)
                rows = each.unused.copy()
                if not is_new:
                    rows &= clean & [number in self.state.lacking for number in each.grant.numbers]
                if rows.any():
                    llrs = self._call(detector, samples) if llrs is None else llrs
                    own = llrs[bit : bit + len(rows) * code.n].reshape(len(rows), -1)
                    self._decode(each, np.flatnonzero(rows), own, clean, is_new)
                bit += len(rows) * code.n
            if count == len(frame.stages) or not self._settings.cancels:
                continue
            if genie:
                symbols = genie[0][stage.rows]
            else:
                symbols = self._call(remapper, np.concatenate(list(map(self._rebuilt, heard))))
                for each in heard:
                    each.by_word(covered)[~each.has] = True
            samples = self._call(sic, samples, symbols)

    def _decode(
        self, heard: _Heard, rows: np.ndarray, llrs: np.ndarray, clean: np.ndarray, is_new: bool
    ) -> None:
        """Try these `rows` of a grant, each together with its other transmissions."""
        state, grant = self.state, heard.grant
        numbers, llrs, clean = (
            [grant.numbers[row] for row in rows.tolist()],
            llrs[rows],
            clean[rows],
        )
        decoder = self._decoders[heard.posterior.size > 0]
        decoded = decoder.decode(*state.buffer.combined(grant.code, llrs, numbers))
        passed, payloads = np.asarray(decoded.valid), decoded.messages[:, : grant.code.payload]
        heard.payloads[rows], heard.has[rows], heard.unused[rows] = (
            payloads,
            passed,
            ~passed & ~clean,
        )
        if heard.posterior.size:
            heard.posterior[rows] = sent_posterior(grant.code, decoded, llrs)
        if (kept := ~passed & clean).any():
            state.buffer.add(grant.code, llrs[kept], list(compress(numbers, kept)))
        for row in np.flatnonzero(~passed).tolist():
            is_last = grant.is_last if is_new else state.lacking[numbers[row]][1]
            state.lacking[numbers[row]] = payloads[row], is_last
        state.decoded.update(compress(zip(numbers, payloads, strict=True), passed))
        if grant.attempt or not is_new:
            self._forget(list(compress(numbers, passed)))
        self._made.append(Decision(numbers, payloads, passed))

    def _rebuilt(self, heard: _Heard) -> np.ndarray:
        """The bits that were sent, as far as they are known; for soft SIC, their LLRs."""
        bits = encode_payloads(heard.grant.code, heard.payloads)
        if self._is_soft:
            bits = np.where(heard.has[:, None], DECIDED - 2 * DECIDED * bits, heard.posterior)
        return bits.ravel()

    def _feedback(self) -> list[tuple[int, int]]:
        """This also drops the codewords and the frames that nothing can help any more."""
        state, rows = self.state, list[tuple[int, int]]()
        while True:
            by_frame = [set(frame.waiting(state.lacking)) for frame in state.stored]
            state.stored = list(compress(state.stored, by_frame))
            waiting = set().union(*by_frame)
            lost = [n for n, (_, is_last) in state.lacking.items() if is_last and n not in waiting]
            if not lost:
                return rows + [(n, WAITING if n in waiting else SEND_AGAIN) for n in state.lacking]
            rows += [(number, GIVEN_UP) for number in lost]
            self._made += [Decision([n], state.lacking[n][0][None], np.ones(1, bool)) for n in lost]
            self._forget(lost)

    def _forget(self, numbers: list[int]) -> None:
        self.state.buffer.forget(numbers)
        for number in numbers:
            self.state.lacking.pop(number, None)

    def _configured(self, name: str, stage: StagePlan) -> tuple[Block, Block, Block]:
        """A stage's detector, mapper and SIC, set up for the channel of one frame."""
        if name not in self._parts:
            mapper = SoftMapper() if self._is_soft else Mapper()
            self._parts[name] = None, standard_detector(self._settings, name), mapper, Sic()
        present, detector, remapper, sic = self._parts[name]
        if present is not stage:
            detector.update_stacks(
                constellations=stage.constellations,
                channel=stage.channel,
                filters=stage.filters,
                covariance=stage.covariance,
                demapper=self._settings.demapper,
            )
            if name != "private" and self._settings.cancels:
                remapper.update(constellations=stage.constellations)
                sic.update_stacks(channel=stage.subtracted)
            self._parts[name] = stage, detector, remapper, sic
        return detector, remapper, sic

    def _call(self, block: Block, *inputs: np.ndarray) -> Any:
        """The block's first output for this frame."""
        block.symbols, block.frame_position = self.symbols, self.frame_position
        result = block.work(*inputs)
        return result[0] if isinstance(result, tuple) else result
