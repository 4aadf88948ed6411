"""A scheme on OFDM: slot after slot, with a design for each subband."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.channels.band import Band, draw_bands
from linksim.channels.draws import LINK
from linksim.channels.ofdm import OfdmSettings
from linksim.channels.state import Estimate
from linksim.experiments.link.designing import as_received, design_for_one_frame
from linksim.experiments.link.evaluation import capacity_record, design_record
from linksim.experiments.link.experiment import LinkExperiment
from linksim.study.experiment import Realization, Record

_BOUND_ELEMENTS = 32
_SHOWN_SLOTS, _SHOWN_SUBCARRIERS = 4, 600


@dataclass(frozen=True, eq=False, kw_only=True)
class WidebandExperiment(LinkExperiment):
    ofdm: OfdmSettings

    def _bands(
        self, realization: Realization, slots: int, subcarriers: int | None = None
    ) -> Iterator[tuple[Band, Estimate]]:
        recorded = realization.recordings.get(self.file_key or "")
        memo = realization.shared.setdefault("decompositions", {})
        where = self.seed, realization.number, recorded, memo
        return draw_bands(self.system, self.channel, self.ofdm, slots, *where, subcarriers)

    def first_channels(self, number: int) -> tuple[Band, Estimate]:
        return next(self._bands(self._alone(number), 1))

    def _records(self, realization: Realization) -> Iterator[tuple[Record, int]]:
        link = self.link and self.link.with_frame(self.ofdm.grid.data_uses)
        slots = self.ofdm.slots(link.channel_uses, self.channel.fading_blocks) if link else 1
        known: Any = None
        design: Any = None
        counts = None
        for number, (band, estimate) in enumerate(self._bands(realization, slots)):
            if self.entry.is_capacity:
                yield self._bound(band, estimate.power), 1
                continue
            if estimate is not known:
                kept = {} if number else realization.shared
                if self.design_key not in kept:
                    kept[self.design_key] = design_for_one_frame(self.entry, estimate, link)
                known, design = estimate, as_received(self.entry, kept[self.design_key])
            if link:
                seed = LINK, realization.number, self.seed, number
                made = self._link(band.users, design.stages, self.ofdm.domain)
                counts = made.run(design, band, seed=seed, estimate=estimate, after=counts)
                realization.seconds.update(counts.seconds)
            record = design_record(design, band, counts, link)
            if counts:
                counts.drop_channels()
            yield record, 1

    def _bound(self, band: Band, power: float) -> Record:
        count = band.data_count
        chosen = np.linspace(0, count - 1, min(count, _BOUND_ELEMENTS)).round().astype(int)
        record = capacity_record(self.entry, band.data_at(chosen), power)
        note = f"dpc is the mean capacity of {_BOUND_ELEMENTS} elements, spread over each slot."
        return replace(record, notes=(note,)) if len(chosen) < count else record

    def _pictures(self, realization: Realization) -> dict[str, np.ndarray]:
        """|H| between the first two antennas over a few slots; with a file, over the first."""
        slots = 1 if self.file_key else _SHOWN_SLOTS
        shape = min(self.ofdm.subcarriers, _SHOWN_SUBCARRIERS), self.ofdm.symbols
        bands = zip(range(slots), self._bands(realization, slots, shape[0]), strict=False)
        gains = [np.broadcast_to(abs(b.fading[..., 0, 0]), shape) for _, (b, _) in bands]
        return {"channel": np.hstack(gains).astype(np.float32)}
