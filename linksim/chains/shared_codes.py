"""The link objectives where a codeword spans many designs: subbands, or fading blocks.

A scheme loads each design as if it had codes of its own. What the band carries with one code for
each stream is worked out here, from the estimate alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from linksim.chains.adaptation import as_detected, bler_target, stream_kinds
from linksim.chains.modelling import link_model
from linksim.chains.pooling import loads_of, pooled_formats
from linksim.chains.settings import LinkSettings
from linksim.channels.state import Estimate
from linksim.design import Design
from linksim.loading.objectives import with_load_checked
from linksim.loading.task import Task, likely_channels
from linksim.theory.per_user import scaled_weights
from linksim.theory.rates import stream_sinr, weakest_sinr
from linksim.units import from_db

_MOST_DESIGNS, _SAMPLES = 64, 64  # that are looked at, where the channel is uncertain
_LUCK = 0.01  # a smaller lead on sampled channels does not count
_MORE_STREAMS = (
    "Designs that share a frame chose different streams, and each of these sends whole codewords. "
    "So the load is higher than designed; see attempted_rate."
)


def best_with_shared_codes(
    designs: Sequence[Design], estimate: Estimate, link: LinkSettings, options: Mapping[str, Any]
) -> Design:
    """The stack that serves the objective of these scheme options best. A tie goes to the first."""
    total = options["total_bits"] if options["objective"] == "error-rate" else None
    weights = scaled_weights(options.get("weights"), estimate.users)
    task = Task(estimate, link_model(link), weights, total)
    lead = 1 if task.is_certain or total else 1 + _LUCK
    (merit, best), *others = map(_LikelyBands(task, link).loaded, designs)
    for other, design in others:
        if other > lead * merit:
            merit, best = other, design
    best = replace(best, notes=tuple(dict.fromkeys(best.notes + task.link.notes)))
    return with_load_checked(best, total) if total else best


def with_fixed_codes(design: Design, options: Mapping[str, Any]) -> Design:
    """Where the link's formats are fixed, there is nothing to choose, but the load may grow."""
    sent = design.powers > 0
    if options["objective"] == "error-rate" and (sent != sent[0]).any():
        return replace(design, notes=(*design.notes, _MORE_STREAMS))
    return design


def without_shared_codes(design: Design) -> Design:
    """With the formats left to the link, since those of a band need not suit one of its parts."""
    return replace(design, bits=None, fixed_load=False)


class _LikelyBands:
    """Channels drawn given the estimate. All its entries get the same errors, which is cautious."""

    def __init__(self, task: Task, link: LinkSettings) -> None:
        self._task, self._link = task, link
        (count,) = task.estimate.shape
        looked_at = count if task.is_certain else min(count, _MOST_DESIGNS)
        self._entries = np.linspace(0, count - 1, looked_at).round().astype(int)
        self._channels = likely_channels(task.estimate[self._entries], _SAMPLES)

    def loaded(self, design: Design) -> tuple[float, Design]:
        """Its merit, and the design with the loads and rates of the whole band."""
        task, (count, streams) = self._task, design.powers.shape
        free = without_shared_codes(design)
        loads, merit = np.zeros(streams), 0.0
        for duration, part in free.time_slots():
            if duration > 0:
                own, margin_db = self._slot_loads(part[self._entries])
                loads, merit = loads + own, merit + duration * margin_db
        rates = design.shares @ (loads * design.airtime)
        free = replace(free, designed_rates=np.tile(rates, (count, 1)))
        if task.total_bits is None:
            merit = float(task.weights @ rates)
            if not task.must_hedge:
                return merit, free
        powers, bits = design.powers * (loads > 0), np.tile(loads, (count, 1))
        return merit, replace(free, powers=powers, bits=bits, fixed_load=True)

    def _slot_loads(self, design: Design) -> tuple[np.ndarray, float]:
        """Each stream's bits, and the margin in dB of a fixed load, less the bits that it lacks."""
        known: dict[bytes, np.ndarray] = {}

        def loads(margin_db: float) -> np.ndarray:
            def sinr_of(sent: Design) -> np.ndarray:
                if (key := sent.powers.tobytes()) not in known:
                    known[key] = self._sinr(sent)
                return known[key] * from_db(-margin_db)

            return loads_of(pooled_formats(design, sinr_of, np.arange(2), self._link))

        if (total := self._task.total_bits) is None:
            return loads(0.0), 0.0
        margin_db = -32.0
        for step in 32 / 2 ** np.arange(10):
            if loads(margin_db + step).sum() >= total:
                margin_db += step
        carried = loads(margin_db)
        return carried, margin_db + min(carried.sum() - total, 0)

    def _sinr(self, design: Design) -> np.ndarray:
        """For each decoder, its SINRs on the band by which its code is chosen.

        If the link adapts, that is the band on which the stream's weakest decoder has its mean
        rate. Otherwise it is a band as poor as the target allows.
        """
        channels, link = self._channels, self._link
        sinr = stream_sinr(as_detected(design, channels, link), channels, link.residual)
        sinr = sinr.reshape(len(self._entries), -1, *sinr.shape[1:])
        rates = np.log1p(sinr).mean(axis=0)
        if self._task.link_adapts:
            weakest = weakest_sinr(rates)
            chosen = abs(weakest - weakest.mean(axis=0)).argmin(axis=0)[None, None]
        else:
            targets = [bler_target(common, link) for _, common in stream_kinds(design, link)]
            ranks = (np.array(targets) * len(rates)).astype(int)
            chosen = np.take_along_axis(rates.argsort(axis=0), ranks[None, None], axis=0)
        return np.take_along_axis(sinr, chosen[None], axis=1)[:, 0]
