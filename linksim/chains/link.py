"""The standard link: one flowgraph that carries any design."""

import math
from typing import Any

import numpy as np

from blocks.channel import MimoChannel
from blocks.errors import InputError
from blocks.noise import Awgn
from blocks.selection import RowSelector
from blocks.sources import BitSource
from linksim.chains.counts import LinkCounts, UserCounters
from linksim.chains.mcs import BLOCK_USES
from linksim.chains.plan import Plan, plan_slots
from linksim.chains.receiver import UserReceiver
from linksim.chains.settings import LinkSettings
from linksim.chains.slots import Slots
from linksim.chains.transmitter import Transmitter
from linksim.channels.state import Channel
from linksim.design import Design
from linksim.flowgraph.graph import Flowgraph, Seed, entropy
from linksim.validation import validate_design


class Link:
    """Sources, transmitter, channel, and a receiver with counters for each of `users`.

    The keyword arguments are the keys of a scenario's [link] table. `graph` is the flowgraph,
    for probes, drawings and times; a new design or channel only updates its parameters.
    """

    def __init__(self, users: int, **settings: Any) -> None:
        self.settings = LinkSettings(**settings)
        self.graph = Flowgraph(frame=BLOCK_USES) if self.settings.coded else Flowgraph()
        slots = Slots(self.settings.blocks)
        self._sources = [slots.fill(f"source{user}", BitSource()) for user in range(users)]
        self.transmitter = Transmitter(users, self.settings, slots)
        self._channel = slots.fill("channel", MimoChannel())
        self._noise = slots.fill("noise", Awgn())
        self._antennas = [slots.fill(f"antennas{user}", RowSelector()) for user in range(users)]
        self.receivers = [UserReceiver(user, self.settings, slots) for user in range(users)]
        self._counters = [UserCounters(user, self.settings.coded, slots) for user in range(users)]
        slots.require_all_used()
        self._wire()

    def _wire(self) -> None:
        connect, transmitter = self.graph.connect, self.transmitter
        for source, message in zip(self._sources, transmitter.messages, strict=True):
            connect(source, message)
        connect(transmitter, self._channel, self._noise)
        for source, antennas, receiver, counters in zip(
            self._sources, self._antennas, self.receivers, self._counters, strict=True
        ):
            connect(self._noise, antennas, receiver.received, counters.message)
            connect(receiver.common_bits, counters.common_bits)
            connect(receiver.private_bits, counters.private_bits)
            connect(source, counters.sent_message)
            connect(transmitter.stream_bits, counters.sent_bits)
            if self.settings.sic == "genie":
                connect(transmitter.stream_symbols, receiver.sent_symbols)

    def run(
        self, design: Design, channel: Channel, *, seed: Seed = 0, estimate: Channel | None = None
    ) -> LinkCounts:
        """Send `channel_uses` over the true `channel`; a coded link rounds up to whole frames.

        `estimate` is needed only with `sinr_source = "estimate"`.
        """
        if channel.users != len(self.receivers):
            raise InputError(
                f"This link has {len(self.receivers)} users, but the channel {channel.users}."
            )
        validate_design(design, channel)
        counts = LinkCounts(channel.users, design.streams)
        for plan in plan_slots(design, channel, estimate, self.settings):
            self._send(plan, seed, counts)
        return counts

    def _load(self, plan: Plan) -> None:
        self.transmitter.configure(plan)
        self._channel.update(matrix=plan.channel.matrix)
        self._noise.update(variance=plan.channel.noise)
        for user, rows in enumerate(plan.channel.rows):
            self._sources[user].update(user=user)
            self._antennas[user].update(indices=range(rows.start, rows.stop))
            self.receivers[user].configure(plan)
            self._counters[user].configure(plan)

    def _send(self, plan: Plan, seed: Seed, counts: LinkCounts) -> None:
        self._load(plan)
        self.graph.reset((plan.slot, *entropy(seed)))
        counts.plans.append(plan)
        np.add.at(counts.attempted, plan.segment_streams, np.multiply(plan.loads, plan.duration))
        unit = BLOCK_USES if self.settings.coded else 1
        self.graph.run(math.ceil(self.settings.channel_uses * plan.duration / unit) * unit)
        counts.seconds.update(self.graph.seconds)
        for counters in self._counters:
            counters.add_to(counts, plan)
