"""Where a channel over time and frequency comes from: a model, a user's function or a file."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import j0

from blocks.errors import InputError
from blocks.ofdm.estimation import Correlations
from linksim.channels.models import complex_gaussian, line_of_sight, scatter
from linksim.channels.ofdm import OfdmSettings
from linksim.channels.settings import ChannelSettings, System
from linksim.channels.wideband import (
    AntennaArray,
    Multipath,
    Statistics,
    cdl,
    cdl_statistics,
    frequency_response,
    tdl,
    tdl_statistics,
)
from linksim.channels.wideband.multipath import Rays
from linksim.channels.wideband.tapped import RAYS

# One element, for a user's function on a flat link.
FLAT = OfdmSettings(subcarriers=1, symbols=1, pilot_symbols=())
FUNCTION_KEYS = ("carrier_ghz", "speed_m_s", "delay_spread_ns", "direction_deg")
SURVEYED_DRAWS = 16
_SECTOR_DEG = 60  # users without a direction lie within this of broadside


class Summary(NamedTuple):
    """The statistics of one user's channel.

    Attributes:
        gain: E|H|².
        kept: |ρ| between an element and what the base station measured for its subband, as a root
            mean square over the elements.
    """

    gain: float
    kept: float
    correlations: Correlations


@dataclass(frozen=True, eq=False)
class Draw:
    """All users' channel, without path loss.

    Attributes:
        response: from times and subcarrier numbers to (subcarriers, times, receive antennas,
            transmit antennas). A channel that stands still may give one time for all.
        paths: for each user, if the source has them.
    """

    response: Callable[[np.ndarray, np.ndarray], np.ndarray]
    summaries: Sequence[Summary]
    paths: Sequence[Multipath] | None = None
    is_still: bool = False


def draw_source(
    system: System, settings: ChannelSettings, ofdm: OfdmSettings, rng: np.random.Generator
) -> Draw:
    if callable(settings.model):
        draw = _function_draw(system, settings, ofdm, int(rng.integers(2**63)))
        return Draw(draw.response, _function_summaries(system, settings, ofdm), draw.paths)
    draw_paths = _tr38901 if settings.is_wideband else _one_tap
    paths, statistics = draw_paths(system, settings, rng)
    summaries = [_model_summary(each, ofdm, settings.csi_delay) for each in statistics]
    is_still = not settings.dopplers(len(paths)).any()
    return Draw(_response_of(paths, ofdm), summaries, paths, is_still)


def recorded_response(fading: np.ndarray, ofdm: OfdmSettings, delay: float) -> Callable[..., Any]:
    """For `fading` of shape (subcarriers, times, ...), whose times are the OFDM symbols."""

    def response(times: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        symbols = np.rint(times / ofdm.symbol_time) + round(delay / ofdm.symbol_time)
        symbols = symbols.astype(int) if fading.shape[1] > 1 else np.zeros(1, int)
        return fading[np.ix_(subcarriers, symbols)]

    return response


def measured_at(ofdm: OfdmSettings, slot: int, delay: float) -> tuple[np.ndarray, np.ndarray]:
    """When and where the base station measures: mid-slot less the delay, in mid-subband."""
    edges = ofdm.grid.edges
    return ofdm.times(slot)[[ofdm.symbols // 2]] - delay, (edges[:-1] + edges[1:]) // 2


def _response_of(paths: Sequence[Multipath], ofdm: OfdmSettings) -> Callable[..., np.ndarray]:
    return lambda times, subcarriers: frequency_response(
        paths, times, ofdm.frequencies[subcarriers]
    )


def _tr38901(
    system: System, settings: ChannelSettings, rng: np.random.Generator
) -> tuple[list[Rays], list[Statistics]]:
    antennas, profile = system.antennas or (), str(settings.model)
    spread, dopplers = settings.delay_spread, settings.dopplers(len(antennas)).tolist()
    directions = rng.uniform(-_SECTOR_DEG, _SECTOR_DEG, len(antennas))
    if settings.direction_deg is not None:
        directions[:] = settings.direction_deg
    paths, statistics = [], []
    for count, doppler, direction in zip(antennas, dopplers, directions.tolist(), strict=True):
        if profile.startswith("tdl"):
            options = {key: getattr(settings, key) for key in ("tx_correlation", "rx_correlation")}
            sizes = count, system.bs_antennas or 0
            paths.append(
                tdl(profile, rng, *sizes, spread, doppler, direction_deg=direction, **options)
            )
            statistics.append(_tdl_statistics(profile, spread, doppler))
        else:
            user, bs = antenna_arrays(settings, count, system.bs_antennas or 0)
            paths.append(cdl(profile, rng, user, bs, spread, doppler, direction_deg=direction))
            felt = direction if settings.bs_pattern != "isotropic" else 0.0
            statistics.append(
                _cdl_statistics(profile, user, bs, spread, doppler, direction_deg=felt)
            )
    return paths, statistics


_tdl_statistics, _cdl_statistics = lru_cache(256)(tdl_statistics), lru_cache(256)(cdl_statistics)


def antenna_arrays(settings: ChannelSettings, user: int, bs: int) -> tuple[AntennaArray, ...]:
    """The arrays that have so many antennas."""
    arrays = []
    for end, antennas, pattern in (("user", user, "isotropic"), ("bs", bs, settings.bs_pattern)):
        rows, polarization = (getattr(settings, f"{end}_{key}") for key in ("rows", "polarization"))
        in_a_column = rows * (1 if polarization == "vertical" else 2)
        if antennas % in_a_column:
            raise InputError(
                f"channel.{end}_rows and {end}_polarization put {in_a_column} antennas in each "
                f"column, which does not divide the {antennas} of system.{end}_antennas."
            )
        arrays.append(AntennaArray(antennas // in_a_column, rows, polarization, pattern))
    return tuple(arrays)


def _one_tap(
    system: System, settings: ChannelSettings, rng: np.random.Generator
) -> tuple[list[Rays], list[Statistics]]:
    """A flat model whose scatter moves with Jakes' spectrum. A line of sight stands still."""
    antennas = system.antennas or ()
    angles = (np.arange(RAYS) + rng.random()) * (2 * np.pi / RAYS)
    gaussians = complex_gaussian(rng, (RAYS, sum(antennas), system.bs_antennas or 0))
    weights = scatter(settings, antennas, gaussians) / RAYS**0.5
    direct = line_of_sight(settings, antennas, weights.shape[1:], rng) + np.zeros_like(weights[:1])
    users = np.split(np.concatenate([weights, direct]), np.cumsum(antennas)[:-1], axis=1)
    paths, statistics = [], []
    for own, doppler in zip(users, settings.dopplers(len(antennas)).tolist(), strict=True):
        shifts = np.append(doppler * np.cos(angles), 0)
        paths.append(Rays(np.zeros(1), shifts[None], own[None].astype(np.complex64)))
        statistics.append(_one_tap_statistics(settings.direct_share, doppler))
    return paths, statistics


@lru_cache(maxsize=256)
def _one_tap_statistics(direct: float, doppler: float) -> Statistics:
    def correlation(lags: np.ndarray) -> np.ndarray:
        return direct + (1 - direct) * j0(2 * np.pi * doppler * lags[..., None])

    return Statistics(np.zeros(1), np.ones(1), correlation)


@lru_cache(maxsize=256)
def _model_summary(statistics: Statistics, ofdm: OfdmSettings, delay: float) -> Summary:
    grid, times = ofdm.grid, ofdm.times(0)
    measured, centres = measured_at(ofdm, 0, delay)
    away, count = np.unique(
        np.arange(grid.subcarriers) - centres[grid.subband_of], return_counts=True
    )
    lags = times[grid.data_symbols] - measured
    squares = abs(statistics.correlation(away[:, None] * ofdm.spacing, lags)) ** 2
    steps = np.arange(max(grid.windows)) * ofdm.spacing
    correlations = Correlations(
        statistics.frequency_correlation(np.subtract.outer(steps, steps)),
        statistics.time_correlation(np.subtract.outer(times, times)),
    )
    kept = min(np.average(squares.mean(axis=1), weights=count), 1.0) ** 0.5
    return Summary(statistics.gain, float(kept), correlations)


def _function_draw(
    system: System, settings: ChannelSettings, ofdm: OfdmSettings, seed: int
) -> Draw:
    """Each call gets the same random numbers. One that takes `times` gets them from 0 on."""
    function: Any = settings.model
    shape = sum(system.antennas or ()), system.bs_antennas

    def call(**where: np.ndarray) -> Any:
        offered = {"user_antennas": system.antennas, "bs_antennas": system.bs_antennas, **where}
        offered |= {key: getattr(settings, key) for key in FUNCTION_KEYS}
        given = {k: v for k, v in offered.items() if k in arguments_of(function) and v is not None}
        return function(np.random.default_rng(seed), **given)

    def response(times: np.ndarray, subcarriers: np.ndarray) -> np.ndarray:
        if paths is None:
            where = {
                "times": times + settings.csi_delay,
                "frequencies": ofdm.frequencies[subcarriers],
            }
            values = np.asarray(call(**where))
        else:
            values = _response_of(paths, ofdm)(times, subcarriers)
        fits = values.shape in [(len(subcarriers), each, *shape) for each in (1, len(times))]
        if not fits or values.dtype.kind not in "fc" or not np.isfinite(values).all():
            raise InputError(
                f"channel.model gave {values.dtype} of shape {values.shape}, but must give finite "
                f"numbers of shape {(len(subcarriers), len(times), *shape)}: frequencies, times, "
                "all users' antennas, base-station antennas."
            )
        return values

    paths = None if "frequencies" in arguments_of(function) else call()
    if paths is not None and not (
        isinstance(paths, Sequence) and all(hasattr(each, "gains") for each in paths)
    ):
        raise InputError(
            "channel.model must take frequencies and times and give the channel there, or else "
            "give each user's paths, with delays and gains(times)."
        )
    return Draw(response, (), paths)


def arguments_of(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


@lru_cache(maxsize=64)
def _function_summaries(
    system: System, settings: ChannelSettings, ofdm: OfdmSettings
) -> list[Summary]:
    count = SURVEYED_DRAWS if ofdm.subcarriers > 1 else 16 * SURVEYED_DRAWS
    draws = (_function_draw(system, settings, ofdm, seed).response for seed in range(count))
    return survey(draws, system.antennas or (), ofdm, settings.csi_delay)


def survey(
    responses: Iterable[Callable[..., np.ndarray]],
    user_antennas: Sequence[int],
    ofdm: OfdmSettings,
    delay: float,
) -> list[Summary]:
    """The statistics of a source that states none, from the first slot of some of its draws."""
    grid, width = ofdm.grid, max(ofdm.grid.windows)
    subcarriers = np.arange(min(grid.subcarriers, max(8 * width, grid.edges[1])))
    windows = np.add.outer(np.arange(0, len(subcarriers) - width + 1, width), np.arange(width))
    totals: list[Any] = [[0.0] * 5 for _ in user_antennas]
    splits, draws = np.cumsum(user_antennas)[:-1], 0
    for response in responses:
        draws += 1
        true = np.asarray(response(ofdm.times(0), subcarriers), complex)
        true = np.broadcast_to(true, (len(subcarriers), ofdm.symbols, *true.shape[2:]))
        old = response(*measured_at(ofdm, 0, delay))[grid.subband_of[subcarriers]]
        for user, (h, m) in enumerate(
            zip(*(np.split(x, splits, 2) for x in (true, old)), strict=True)
        ):
            by_frequency = h[windows].swapaxes(0, 1).reshape(width, -1)
            by_time = h.swapaxes(0, 1).reshape(ofdm.symbols, -1)
            sums = (
                *(rows @ rows.conj().T / rows.shape[1] for rows in (by_frequency, by_time)),
                *(np.mean(x * y.conj(), axis=(2, 3)) for x, y in ((h, m), (h, h), (m, m))),
            )
            totals[user] = [a + b for a, b in zip(totals[user], sums, strict=True)]
    summaries = []
    for frequency, time, cross, power, old_power in totals:
        squares = abs(cross) ** 2 / np.maximum((power * old_power).real, 1e-300)
        gain = max(float(power.real.mean()), 1e-300)
        kept = min(float(squares[:, grid.data_symbols].mean()), 1.0) ** 0.5
        summaries.append(Summary(gain / draws, kept, Correlations(frequency / gain, time / gain)))
    return summaries
