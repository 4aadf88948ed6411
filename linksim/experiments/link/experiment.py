"""One scheme at one point: draw a channel, design for its estimate, and judge the design."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import ceil, prod
from typing import Any

import numpy as np

from linksim.chains.counts import LinkCounts
from linksim.chains.link import Link
from linksim.chains.settings import LinkSettings
from linksim.chains.shared_codes import without_shared_codes
from linksim.chains.snapshot import constellation_samples
from linksim.channels.draws import LINK, draw_pieces
from linksim.channels.settings import ChannelSettings, System
from linksim.channels.state import Channel, Estimate
from linksim.design import Design
from linksim.experiments.link.designing import as_received, design_for, design_for_one_frame
from linksim.experiments.link.entries import Entry
from linksim.experiments.link.evaluation import capacity_record, design_record, joined
from linksim.stacks import Designs, parts
from linksim.study.experiment import RANDOM_CHANNEL, Experiment, Realization, Record

_standard_link = lru_cache(maxsize=16)(Link)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkExperiment(Experiment):
    """Experiments with one `channel_key` meet the same channels and estimates, and those with one
    `design_key` differ only at the receivers.
    """

    seed: int
    system: System
    channel: ChannelSettings
    link: LinkSettings | None
    entry: Entry
    file_key: str | None
    is_random: bool
    has_csi_error: bool
    channel_key: str
    design_key: str

    def measure(self, realization: Realization) -> Record:
        records = self._records(realization)
        record, channels = next(records)
        for later, more in records:
            channels += more
            record = joined(record, later, more / channels)
        if realization.number == 0:
            record = replace(record, arrays=record.arrays | self._pictures(realization))
        if self.is_random:
            record = replace(record, traits=(*record.traits, RANDOM_CHANNEL))
        return record

    def first_channels(self, number: int) -> tuple[Any, Estimate]:
        """The first that a realisation works on, with their estimates."""
        return next(self._pieces(self._alone(number)))

    def _alone(self, number: int) -> Realization:
        recordings = {self.data.fingerprint: self.data.recording(number)} if self.data else {}
        return Realization(number, recordings)

    @cached_property
    def _link_keys(self) -> dict[str, Any]:
        return self.link.chosen() if self.link else {}

    def _pieces(self, realization: Realization) -> Iterator[tuple[Channel, Estimate]]:
        recording = realization.recordings.get(self.file_key or "")
        memo = realization.shared.setdefault("decompositions", {})
        pieces = draw_pieces(
            self.system, self.channel, self.seed, realization.number, recording, memo
        )
        if self.code or self.channel.fading_blocks > 1:  # a user's code might write to the channel
            return pieces
        if self.channel_key not in realization.shared:
            realization.shared[self.channel_key] = list(pieces)
        return iter(realization.shared[self.channel_key])

    def _records(self, realization: Realization) -> Iterator[tuple[Record, int]]:
        """For each set of fading blocks that is worked on at once, its record and its size."""
        done, shared, counts = 0, realization.shared, None
        for channel, estimate in self._pieces(realization):
            if self.entry.is_capacity:
                yield self._capacity(channel, estimate.power, shared), prod(channel.shape)
                continue
            kept = {} if done else shared  # to keep the designs of all would not keep memory flat
            if self.design_key not in kept:
                kept[self.design_key] = self._design(estimate)
            designs = as_received(self.entry, kept[self.design_key])
            if self.link and not (self.code or channel.shape):
                yield self._record_once(designs, channel, estimate, realization), 1
                continue
            for own, design, true in parts(designs, channel):
                blocks = range(done, done + prod(true.shape))
                known = estimate if true is channel else estimate[own]
                counts = self._send(design, true, known, blocks, realization, counts)
                yield design_record(design, true, counts, self.link), len(blocks)
                done = blocks.stop

    def _record_once(
        self, design: Design, channel: Channel, estimate: Channel, realization: Realization
    ) -> Record:
        """A scheme often makes the very design of a simpler one, which gives the same counts."""
        key = self.channel_key, frozenset(self._link_keys.items()), design.powers.tobytes()
        alike = realization.shared.setdefault(key, [])
        for other, record in alike:
            if pickle.dumps(other) == pickle.dumps(design):
                return record
        counts = self._send(design, channel, estimate, range(1), realization, None)
        alike.append((design, record := design_record(design, channel, counts, self.link)))
        return record

    def _design(self, estimate: Estimate) -> Designs:
        if not (self.link and self.link.coded and estimate.shape):
            return design_for(self.entry, estimate, self.link)
        uses = estimate.shape[0] * self.link.channel_uses // self.channel.fading_blocks
        frames = ceil(uses / self.link.frame_uses)
        return design_for_one_frame(self.entry, estimate, self.link, frames)

    def _capacity(self, channel: Channel, power: float, shared: dict[Any, Any]) -> Record:
        """Points that differ in the CSI error alone have the same capacity."""
        if channel.shape:  # to keep a stack would not keep memory flat
            return capacity_record(self.entry, channel, power)
        key = repr(self.entry.options), power, channel.noise, channel.user_antennas
        known = shared.setdefault(key, {})
        if (matrix := channel.matrix.tobytes()) not in known:
            known[matrix] = capacity_record(self.entry, channel, power)
        return known[matrix]

    def _send(
        self,
        design: Design,
        channel: Channel,
        estimate: Channel,
        blocks: range,
        realization: Realization,
        after: LinkCounts | None,
    ) -> LinkCounts | None:
        if self.link is None:
            return None
        first, stop = (
            block * self.link.channel_uses // self.channel.fading_blocks
            for block in (blocks.start, blocks.stop)
        )
        seed = (LINK, realization.number, self.seed, *([blocks.start] if channel.shape else []))
        counts = self._link(channel.users, design.stages, None).run(
            design,
            channel,
            seed=seed,
            estimate=estimate,
            channel_uses=stop - first,
            validate=False,
            after=after,
        )
        realization.seconds.update(counts.seconds)
        return counts

    def _link(self, users: int, stages: int, domain: str | None) -> Link:
        """A user's block may keep state, which must not outlive a record."""
        assert self.link is not None
        if domain is None and self.link.coded and self.channel.fading_blocks > 1:
            domain = "frequency"
        make = _standard_link if self.link.is_standard else Link
        return make(users, stages=stages, domain=domain, **self._link_keys)

    def _pictures(self, realization: Realization) -> dict[str, np.ndarray]:
        """For the constellation figure, on the first fading block. It takes true channels."""
        if self.link is None or self.link.estimates:
            return {}
        channel, estimate = next(self._pieces(realization))
        design: Any = as_received(self.entry, realization.shared[self.design_key])
        if channel.shape:
            design, channel, estimate = design[0], channel[0], estimate[0]
            design = without_shared_codes(design) if self.link.coded else design
        samples = constellation_samples(self.link, design, channel, estimate)
        return {"samples": samples.astype(np.complex64)} if samples.size else {}
