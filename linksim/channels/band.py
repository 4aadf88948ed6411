"""The channel on the resource elements of a slot, and the estimates that designs are made for."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from blocks.ofdm.estimation import Correlations
from blocks.ofdm.grid import Grid
from blocks.stacks import read_only
from linksim.channels.draws import CSI_ERROR, FADING, SCHEME, Recording, estimate_of
from linksim.channels.ofdm import OfdmSettings
from linksim.channels.settings import ChannelSettings, System
from linksim.channels.sources import Draw, Summary, draw_source, measured_at, recorded_response
from linksim.channels.state import Channel, Estimate
from linksim.channels.wideband import Multipath

_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Band:
    """The true channel during one slot.

    Attributes:
        fading: shape (subcarriers, symbols, receive antennas, base-station antennas), without
            path loss. A channel that stands still has one symbol for all.
        like: a Channel with the same antennas, noise, path loss and mean gains.
        correlations: for each user; None for flat channels that lie side by side.
        ofdm, slot, paths, max_doppler: what the time domain needs.
    """

    fading: np.ndarray
    grid: Grid
    like: Channel
    correlations: Sequence[Correlations] | None = None
    ofdm: OfdmSettings | None = None
    slot: int = 0
    paths: Sequence[Multipath] | None = field(default=None, repr=False)
    max_doppler: float | None = None

    @property
    def users(self) -> int:
        return self.like.users

    @property
    def domain(self) -> str:
        return self.ofdm.domain if self.ofdm else "frequency"

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """What path loss leaves on each receive antenna, as a column."""
        return np.repeat(self.like.path_loss, self.like.user_antennas)[:, None] ** -0.5

    @cached_property
    def matrices(self) -> np.ndarray:
        """`fading` with path loss, in the same precision. Read-only, so that no block copies it."""
        if (self.amplitudes == 1).all():
            return read_only(self.fading)
        return read_only(self.fading * self.amplitudes.astype(self.fading.real.dtype))

    def responses(self, user: int, precoders: np.ndarray) -> np.ndarray:
        """A user's H W on the data elements, as complex64. Each subband has its own W."""
        own = self.matrices[
            np.arange(len(self.fading))[:, None], self._symbols, self.like.rows[user]
        ]
        own = np.ascontiguousarray(own, np.result_type(own, np.complex64))
        # As real matrices, since BLAS multiplies small ones of that kind twice as fast.
        rows = own.view(own.real.dtype).reshape(len(own), -1, 2 * own.shape[-1])
        both = np.concatenate([precoders, 1j * precoders], axis=2).astype(own.dtype, order="C")
        precoders = both.view(rows.dtype).reshape(len(both), rows.shape[-1], -1)
        out = np.empty((*rows.shape[:2], precoders.shape[-1]), np.float32)
        last = self.grid.edges[-2]  # that subband may be wider than the others
        for part, stack in (slice(last), precoders[:-1]), (slice(last, None), precoders[-1:]):
            if len(stack):
                left, result = (x[part].reshape(len(stack), -1, x.shape[-1]) for x in (rows, out))
                np.matmul(left, stack, out=result)
        return out.reshape(-1, own.shape[2], out.shape[-1]).view(np.complex64)

    @cached_property
    def subbands(self) -> Channel:
        """The first element of each subband, as a stack."""
        return replace(self.like, fading=self.fading[self.grid.edges[:-1], 0])

    def on_subcarriers(self, stack: Any) -> Any:
        """A stack with an entry for each subband, in a form that spreads evenly over the band."""
        is_even = self.grid.subcarriers % self.grid.edges[1] == 0
        return stack if is_even else stack[self.grid.subband_of]

    @property
    def data_count(self) -> int:
        """The elements that can carry data. A channel that stands still has one a subcarrier."""
        return len(self.fading) * len(self._symbols)

    def data_at(self, numbers: np.ndarray) -> Channel:
        """Some of them as a stack. They are numbered in the order of the grid."""
        subcarriers, symbols = np.divmod(numbers, len(self._symbols))
        return replace(self.like, fading=self.fading[subcarriers, self._symbols[symbols]])

    def on_elements(self, stack: Any, function: Callable[[Any, Channel], np.ndarray]) -> np.ndarray:
        """`function(stack, all data elements)`, for a stack of designs from `on_subcarriers`.

        It goes through a wide band in parts, to keep memory small.
        """
        count = len(stack.powers)
        step = max(_ENTRIES_AT_ONCE * count // self.fading.size, 1)
        if step >= count:
            return function(stack, self._data)
        numbers = np.arange(self.data_count).reshape(count, -1)
        parts = (slice(first, first + step) for first in range(0, count, step))
        return np.concatenate(
            [function(stack[own], self.data_at(numbers[own].ravel())) for own in parts]
        )

    @cached_property
    def _data(self) -> Channel:
        return self.data_at(np.arange(self.data_count))

    @property
    def _symbols(self) -> np.ndarray:
        """Which of `fading`'s symbols stand for those with data."""
        return self.grid.data_symbols if self.fading.shape[1] > 1 else np.zeros(1, int)


@dataclass(frozen=True, eq=False)
class RecordedBand:
    """One drop of a channel file: a Recording of shape (subcarriers, times, ...)."""

    recording: Recording
    summaries: Sequence[Summary]


def draw_bands(
    system: System,
    settings: ChannelSettings,
    ofdm: OfdmSettings,
    slots: int,
    seed: int,
    realization: int,
    recorded: RecordedBand | None = None,
    memo: dict[Hashable, Any] | None = None,
    subcarriers: int | None = None,
) -> Iterator[tuple[Band, Estimate]]:
    """So many slots of each fading block, each with a stack of estimates, one for each subband.

    A channel that stands still gives the same pair for all its slots. Only the very first
    estimate gets the `memo`. For a picture, `fading` may end after so many `subcarriers`.
    """

    @cache
    def stream(purpose: int) -> np.random.Generator:
        return np.random.default_rng([purpose, realization, seed])

    antennas, delay = system.antennas or (), settings.csi_delay
    memo = {} if memo is None else memo
    known = Recording(np.empty(0), None, np.ones(len(antennas)))
    for _ in range(settings.fading_blocks):
        if recorded is None:
            draw = draw_source(system, settings, ofdm, stream(FADING))
        else:
            known = recorded.recording
            response = recorded_response(known.fading, ofdm, delay)
            draw = Draw(response, recorded.summaries, is_still=known.fading.shape[1] == 1)
        gains = known.mean_gains if recorded else np.array([each.gain for each in draw.summaries])
        for slot in range(slots):
            if not (slot and draw.is_still):
                where, estimated = measured_at(ofdm, slot, delay), None
                if known.estimate is not None:
                    estimated = recorded_response(known.estimate, ofdm, delay)(*where)[:, 0]
                measured = replace(
                    known,
                    fading=draw.response(*where)[:, 0],
                    estimate=estimated,
                    mean_gains=gains,
                    kept=np.array([each.kept for each in draw.summaries]),
                )
                own = {"seed": int(stream(SCHEME).integers(2**31)), "memo": memo}
                memo = {}
                estimate = estimate_of(system, settings, measured, partial(stream, CSI_ERROR), own)
                band = _band(system, settings, ofdm, draw, slot, gains, subcarriers)
            yield band, estimate


def _band(
    system: System,
    settings: ChannelSettings,
    ofdm: OfdmSettings,
    draw: Draw,
    slot: int,
    gains: np.ndarray,
    subcarriers: int | None,
) -> Band:
    times = ofdm.times(slot)[: 1 if draw.is_still else None]
    fading = draw.response(times, np.arange(subcarriers or ofdm.subcarriers))
    like = Channel(
        fading[0, 0], system.antennas or (), system.noise, system.path_loss, mean_gains=gains
    )
    is_bounded = settings.speed_m_s is not None or not callable(settings.model)
    return Band(
        fading,
        ofdm.grid,
        like,
        [each.correlations for each in draw.summaries],
        ofdm,
        slot,
        draw.paths,
        float(settings.dopplers(like.users).max()) if is_bounded else None,
    )
