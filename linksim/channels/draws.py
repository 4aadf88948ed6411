"""Realisation number r of a system's channel, and the base station's estimate of it."""

from collections.abc import Callable, Hashable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np
from scipy.special import j0

from linksim.channels.models import complex_gaussian, draw_fading, scatter
from linksim.channels.settings import ChannelSettings, System
from linksim.channels.sources import FLAT, draw_source, measured_at
from linksim.channels.state import Channel, Estimate
from linksim.units import from_db

# Each purpose has its own random stream per realisation, whatever the scheme or point.
FADING, CSI_ERROR, SCHEME, LINK, AGEING = range(5)
# The most matrix entries, and the most channels, that are worked on at once.
_PIECE_ENTRIES, _PIECE_CHANNELS = 2**20, 2**14


@dataclass(frozen=True, eq=False)
class Recording:
    """One realisation from a channel file, with what was measured over the whole file.

    Attributes:
        mean_gains: each user's mean |h|².
        precision, estimate_precision: the relative rounding errors of the two matrices.
        shrinkage, uncertainty: the quality of the estimate, per user, as `Estimate` defines it.
        kept: per user, the correlation between `fading` as measured and the channel that is met.
    """

    fading: np.ndarray
    estimate: np.ndarray | None
    mean_gains: np.ndarray
    precision: float = 0.0
    estimate_precision: float = 0.0
    shrinkage: np.ndarray | float = 1.0
    uncertainty: np.ndarray | float = 0.0
    kept: np.ndarray | float = 1.0

    def copy(self, part: slice) -> "Recording":
        """Of a part of its fading blocks. Nothing that is done to it reaches other experiments."""
        estimate = None if self.estimate is None else self.estimate[part].copy()
        return replace(self, fading=self.fading[part].copy(), estimate=estimate)


def draw(
    system: System,
    settings: ChannelSettings,
    seed: int,
    realization: int,
    recording: Recording | None = None,
    memo: dict[Hashable, Any] | None = None,
) -> tuple[Channel, Estimate]:
    """The true channel and its estimate; stacks, if there are several fading blocks."""
    first, *later = pieces = list(draw_pieces(system, settings, seed, realization, recording, memo))
    if not later:
        return first
    true, estimated = (np.concatenate([piece[i].fading for piece in pieces]) for i in range(2))
    return replace(first[0], fading=true), replace(first[1], fading=estimated)


def draw_pieces(
    system: System,
    settings: ChannelSettings,
    seed: int,
    realization: int,
    recording: Recording | None = None,
    memo: dict[Hashable, Any] | None = None,
) -> Iterator[tuple[Channel, Estimate]]:
    """A realisation's fading blocks, in stacks small enough to keep memory flat.

    Estimates that share a `memo` share decompositions. Only the first stack gets it.
    """

    @cache
    def stream(purpose: int) -> np.random.Generator:
        return np.random.default_rng([purpose, realization, seed])

    antennas, blocks = system.antennas, settings.fading_blocks
    assert antennas is not None and system.bs_antennas is not None
    scheme_seed = int(stream(SCHEME).integers(2**31))
    size = min(max(_PIECE_ENTRIES // (sum(antennas) * system.bs_antennas), 1), _PIECE_CHANNELS)
    for start in range(0, blocks, size):
        shape = (min(size, blocks - start),) if blocks > 1 else ()
        if recording is not None:
            piece = recording.copy(slice(start, start + size) if shape else slice(None))
            fading = piece.fading
        elif callable(settings.model):
            fading, piece = _from_function(system, settings, shape, stream(FADING))
        else:
            fading, piece = _from_model(system, settings, shape, stream)
        quality: dict[str, Any] = {"precision": piece.precision, "mean_gains": piece.mean_gains}
        channel = Channel(fading, antennas, system.noise, system.path_loss, **quality)
        own = {"seed": scheme_seed + start, "memo": {} if start or memo is None else memo}
        yield channel, estimate_of(system, settings, piece, partial(stream, CSI_ERROR), own)


def _from_model(
    system: System,
    settings: ChannelSettings,
    shape: tuple[int, ...],
    stream: Callable[[int], np.random.Generator],
) -> tuple[np.ndarray, Recording]:
    """The fading, and what it was when the base station measured it. Scatter ages as Jakes'."""
    antennas, bs_antennas, rng = system.antennas or (), system.bs_antennas or 0, stream(FADING)
    gains, replay = np.ones(len(antennas)), deepcopy(rng) if settings.csi_delay else rng
    fading = draw_fading(settings, antennas, bs_antennas, rng, shape)
    if not settings.csi_delay:
        return fading, Recording(fading, None, gains)
    now = scatter(settings, antennas, complex_gaussian(replay, fading.shape))
    other = scatter(settings, antennas, complex_gaussian(stream(AGEING), fading.shape))
    correlation = j0(2 * np.pi * settings.dopplers(len(antennas)) * settings.csi_delay)
    rho = np.repeat(correlation, antennas)[:, None]
    earlier = fading + (rho - 1) * now + np.sqrt(1 - rho**2) * other
    kept = abs(settings.direct_share + (1 - settings.direct_share) * correlation)
    return fading, Recording(earlier, None, gains, kept=kept)


def _from_function(
    system: System, settings: ChannelSettings, shape: tuple[int, ...], rng: np.random.Generator
) -> tuple[np.ndarray, Recording]:
    draws = [draw_source(system, settings, FLAT, rng) for _ in range(prod(shape))]
    now, earlier = (
        np.array([each.response(*measured_at(FLAT, 0, delay))[0, 0] for each in draws])
        for delay in (0.0, settings.csi_delay)
    )
    gains, kept = np.array([each[:2] for each in draws[0].summaries]).T
    own = slice(None) if shape else 0
    return now[own], Recording(earlier[own], None, gains, kept=kept)


def estimate_of(
    system: System,
    settings: ChannelSettings,
    recording: Recording,
    stream: Callable[[], np.random.Generator],
    fields: dict[str, Any],
) -> Estimate:
    antennas = system.antennas
    assert antennas is not None
    error = error_variance(settings, system.levels_dbm[0])
    if settings.csi_error_model == "mmse":
        # This scaling leaves the error H − Ĥ uncorrelated with Ĥ, and H as it was drawn.
        kept, added, slope, unknown = 1 - error, error * (1 - error), 1.0, error
    else:
        kept, added, slope, unknown = 1.0, error, 1 / (1 + error), error / (1 + error)
    is_measured = recording.estimate is not None and settings.csi_error is None
    if recording.estimate is not None and (is_measured or error > 0):
        estimated, precision = recording.estimate, recording.estimate_precision
    elif error > 0:
        deviation = np.sqrt(added * np.repeat(recording.mean_gains, antennas))[:, None]
        noise = complex_gaussian(stream(), recording.fading.shape)
        estimated, precision = kept * recording.fading + deviation * noise, recording.precision
    else:
        estimated, precision = recording.fading.copy(), recording.precision
    shrinkage = recording.shrinkage if is_measured else slope
    uncertainty = recording.uncertainty if is_measured else unknown * recording.mean_gains
    aged = recording.kept**2
    return Estimate(
        estimated,
        antennas,
        system.noise,
        system.path_loss,
        precision=precision,
        power=system.power,
        shrinkage=recording.kept * shrinkage,
        uncertainty=aged * uncertainty + (1 - aged) * recording.mean_gains,
        mean_gains=recording.mean_gains,
        **fields,
    )


def error_variance(settings: ChannelSettings, power_dbm: float) -> float:
    """μ² (P / P_ref)^−β, relative to a user's mean gain."""
    excess_db = power_dbm - settings.csi_reference_dbm
    error = (settings.csi_error or 0.0) * float(from_db(-settings.csi_error_exponent * excess_db))
    return min(error, 1.0) if settings.csi_error_model == "mmse" else error
