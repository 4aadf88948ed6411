"""Outer-loop link adaptation."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from linksim.chains.adaptation import bler_target, stream_kinds
from linksim.chains.harq.signalling import Grant
from linksim.chains.mcs import Mcs
from linksim.chains.plan import decoders_of
from linksim.chains.settings import LinkSettings
from linksim.design import Design

_LIMIT_DB = 30.0  # beyond either end of the ladder, an offset would grow for ever


class OuterLoop:
    """Steers each stream's back-off so that first transmissions fail as often as its target says.

    A new codeword that some decoder does not acknowledge adds a step, and any other takes off
    target / (1 - target) of one. The codewords of a frame share a step. A stream that the loop has
    silenced counts as acknowledged, and so returns.
    """

    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._offsets: dict[tuple[frozenset[int], int], float] = defaultdict(float)
        self._names: list[tuple[frozenset[int], int]] = []
        self._sent: Counter[int] = Counter()
        self._failed: Counter[int] = Counter()
        self._places: dict[int, int] = {}  # the codewords in a frame, of each stream that is sent

    def settings_for(self, design: Design) -> LinkSettings:
        """The link's settings for the next frame, with a back-off for each of the streams."""
        if not self._settings.outer_loop_step_db:
            return self._settings
        self._step()
        # A stream goes by its decoders, since its number may change with the design.
        users = decoders_of(design)
        self._names = [(each, users[:stream].count(each)) for stream, each in enumerate(users)]
        self._are_common = [is_common for _, is_common in stream_kinds(design, self._settings)]
        return self._settings.with_offsets(np.array([self._offsets[n] for n in self._names]))

    def hear(
        self, grants: Sequence[Grant], lacking: Collection[int], formats: dict[int, Mcs]
    ) -> None:
        """Take the `grants` of the new codewords of one time slot, and those that users lack."""
        self._places |= {stream: len(each.codes) for stream, each in formats.items()}
        for grant in grants:
            self._sent[grant.stream] += len(grant.numbers)
            self._failed[grant.stream] += sum(number in lacking for number in grant.numbers)

    def _step(self) -> None:
        for stream, name in enumerate(self._names):
            target = bler_target(self._are_common[stream], self._settings)
            if stream in self._places:
                excess = (self._failed[stream] - target * self._sent[stream]) / self._places[stream]
            else:
                excess = -target if self._offsets[name] > 0 else 0.0
            step = self._settings.outer_loop_step_db * excess / (1 - target)
            self._offsets[name] = min(max(self._offsets[name] + step, -_LIMIT_DB), _LIMIT_DB)
        self._sent, self._failed, self._places = Counter(), Counter(), {}
