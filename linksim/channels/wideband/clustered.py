"""The clustered-delay-line models CDL-A to CDL-E of TR 38.901, section 7.7.1."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import j0

from linksim.channels.wideband.arrays import AntennaArray
from linksim.channels.wideband.checks import (
    require_angle,
    require_count,
    require_spreads,
    require_within,
)
from linksim.channels.wideband.multipath import Rays, Statistics, phasors
from linksim.channels.wideband.profiles import Profile, load_profile

_DIRECT_COUPLING = np.array([1, 0, 0, -1])  # of the polarisations, as vv, vh, hv, hh
_linear_array = lru_cache(AntennaArray)


def cdl(
    profile: str,
    rng: np.random.Generator,
    receive_antennas: AntennaArray | int,
    transmit_antennas: AntennaArray | int,
    delay_spread: float,
    max_doppler: float = 0.0,
    *,
    direction_deg: float = 0.0,
    orientation_deg: float = 0.0,
    heading_deg: float | None = None,
) -> Rays:
    """Draw one user's CDL channel, downlink.

    Each cluster has 20 rays, whose four angles are coupled anew in each draw. With isotropic
    elements the gain is 1 in the mean over the antenna pairs, for any polarisation. An element
    pattern comes on top; `cdl_statistics` tells the gain with it.

    Args:
        profile: "cdl-a" to "cdl-e", or the letter alone.
        receive_antennas, transmit_antennas: a number stands for `AntennaArray(number)`.
        delay_spread: in seconds; it scales the table's delays.
        max_doppler: in Hz.
        direction_deg: the user's azimuth from the base station's broadside. The clusters turn
            with the user.
        orientation_deg: how far the user's array is turned from facing the base station.
        heading_deg: the user's direction of travel on the ground: 0 is away from the base station
            and 180 towards it. By default it is uniform, and new in each draw.

    >>> panel = AntennaArray(columns=4, rows=2, polarization="cross", pattern="38.901")
    >>> draw = cdl("cdl-b", np.random.default_rng(1), 2, panel, 100e-9, direction_deg=30)
    >>> draw.gains([0]).shape
    (1, 23, 2, 16)
    """
    table = load_profile("cdl", profile)
    receive, transmit = _arrays(receive_antennas, transmit_antennas)
    require_spreads(delay_spread, max_doppler)
    require_angle("heading_deg", heading_deg)
    bs_bearing, user_bearing = _bearings(direction_deg, orientation_deg)

    aod, aoa, zod, zoa = rng.permuted(table.angles, axis=-1).astype(np.float32)  # for fast sines
    heading = rng.uniform(0, 2 * np.pi)  # drawn in any case, so that later draws stay the same
    if heading_deg is not None:
        heading = math.radians(heading_deg)
    dopplers = max_doppler * (np.sin(zoa) * np.cos(aoa - heading)).astype(float)

    paths, rays = aod.shape
    departure, arrival = (aod - bs_bearing, zod), (aoa - user_bearing, zoa)
    powers = transmit.element_gain(*departure) * receive.element_gain(*arrival)
    powers *= _path_powers(table, receive.polarization, transmit.polarization)[:, None] / rays
    fields = _field_products(receive, transmit)
    polarised = _draw_coupling(table, rng).reshape(-1, 4) @ fields.reshape(4, -1)
    polarised *= np.sqrt(powers, dtype=np.float32).reshape(-1, 1)
    # The axes: path, ray, then polarisation and position at the user, and at the base station.
    polarised = polarised.reshape(paths, rays, fields.shape[2], 1, fields.shape[3], 1)
    weights = polarised * receive.steering(*arrival)[:, :, None, :, None, None]
    steering = transmit.steering(*departure)[:, :, None, None, None, :]
    weights = weights.repeat(steering.shape[-1], -1)  # NumPy broadcasts a short axis slowly
    weights *= steering
    shape = (paths, rays, receive.antennas, transmit.antennas)
    return Rays(table.delays * delay_spread, dopplers, weights.reshape(shape))


def cdl_statistics(
    profile: str,
    receive_antennas: AntennaArray | int,
    transmit_antennas: AntennaArray | int,
    delay_spread: float,
    max_doppler: float = 0.0,
    *,
    direction_deg: float = 0.0,
    orientation_deg: float = 0.0,
    heading_deg: float | None = None,
) -> Statistics:
    """The gain, and the correlations over time and frequency, of what `cdl` draws.

    The element patterns and polarisations weigh the clusters, and so shape both correlations.

    >>> sector = AntennaArray(8, pattern="38.901")
    >>> [round(cdl_statistics("d", 1, sector, 1e-7, direction_deg=x).gain, 1) for x in (0, 60)]
    [5.8, 0.6]
    """
    table = load_profile("cdl", profile)
    receive, transmit = _arrays(receive_antennas, transmit_antennas)
    require_spreads(delay_spread, max_doppler)
    require_angle("heading_deg", heading_deg)
    bs_bearing, user_bearing = _bearings(direction_deg, orientation_deg)

    # Random coupling makes every azimuth of a cluster meet every zenith equally often.
    aod, aoa = table.angles[:2, :, :, None]
    zod, zoa = table.angles[2:, :, None, :]
    sent = transmit.element_gain(aod - bs_bearing, zod).mean(axis=(1, 2))
    received = receive.element_gain(aoa - user_bearing, zoa)
    powers = _path_powers(table, receive.polarization, transmit.polarization)
    powers = powers * _polarization_gains(table, receive, transmit)
    powers *= sent * received.mean(axis=(1, 2))
    shares = received / received.sum(axis=(1, 2), keepdims=True)

    def at_lag(lag: float) -> np.ndarray:
        angles = 2 * np.pi * max_doppler * lag * np.sin(zoa)
        if heading_deg is None:
            return (shares * j0(angles)).sum(axis=(1, 2))
        return (shares * np.exp(1j * angles * np.cos(aoa - np.radians(heading_deg)))).sum((1, 2))

    def path_correlation(lags: np.ndarray) -> np.ndarray:
        distinct, index = np.unique(lags.ravel(), return_inverse=True)
        return np.array([at_lag(lag) for lag in distinct])[index].reshape(*lags.shape, len(powers))

    gain = float(powers.sum())
    return Statistics(table.delays * delay_spread, powers / gain, path_correlation, gain)


def _arrays(
    receive: AntennaArray | int, transmit: AntennaArray | int
) -> tuple[AntennaArray, AntennaArray]:
    def as_array(name: str, antennas: AntennaArray | int) -> AntennaArray:
        if isinstance(antennas, AntennaArray):
            return antennas
        require_count(name, antennas)
        return _linear_array(antennas)

    return as_array("receive_antennas", receive), as_array("transmit_antennas", transmit)


def _bearings(direction_deg: float, orientation_deg: float) -> tuple[float, float]:
    """Where the base station's array and the user's face, in the azimuths of the table."""
    require_within("direction_deg", direction_deg, -360, 360, "degrees")
    require_within("orientation_deg", orientation_deg, -360, 360, "degrees")
    return math.radians(-direction_deg), math.radians(180 + orientation_deg)


def _draw_coupling(table: Profile, rng: np.random.Generator) -> np.ndarray:
    """Each ray's gains between the two polarisations, with random phases: (paths, rays, 4)."""
    paths, rays = table.angles.shape[1:]
    coupling = phasors(rng.random((paths, rays, 4), np.float32))
    coupling[..., 1] *= table.leakage**0.5
    coupling[..., 2] *= table.leakage**0.5
    if table.has_direct_path:  # its rays are one, and add up in amplitude
        coupling[0] = coupling[0, 0, 0] * _DIRECT_COUPLING / np.sqrt(rays)
    return coupling


@lru_cache
def _field_products(receive: AntennaArray, transmit: AntennaArray) -> np.ndarray:
    """(v or h at the user, and at the base station; the user's polarisation, and the station's)."""
    return np.einsum("ra,tb->abrt", receive.fields, transmit.fields).astype(np.complex64)


def _polarization_gains(
    table: Profile, receive: AntennaArray, transmit: AntennaArray
) -> np.ndarray:
    """The share of each path's power that a pair of antennas takes, in the mean over the pairs."""
    scatter = np.array([[1, table.leakage], [table.leakage, 1]])
    gains = np.full(len(table.powers), np.mean(receive.fields**2 @ scatter @ transmit.fields.T**2))
    if table.has_direct_path:
        gains[0] = np.mean(
            (receive.fields @ _DIRECT_COUPLING.reshape(2, 2) @ transmit.fields.T) ** 2
        )
    return gains


@lru_cache
def _path_powers(table: Profile, receive: str, transmit: str) -> np.ndarray:
    """The table's powers, scaled up by what these two polarisations lose."""
    ends = AntennaArray(1, polarization=receive), AntennaArray(1, polarization=transmit)
    return table.powers / (table.powers @ _polarization_gains(table, *ends))
