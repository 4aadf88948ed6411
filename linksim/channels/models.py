"""Fading models. Every entry has unit mean gain; users' rows are stacked."""

from collections.abc import Sequence

import numpy as np

from linksim.channels.settings import ChannelSettings
from linksim.units import from_db


def complex_gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Independent CN(0, 1) entries."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def draw_fading(
    settings: ChannelSettings,
    user_antennas: Sequence[int],
    bs_antennas: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """All models shape the same Gaussian draw, so sweeping a parameter adds no randomness."""
    scattered = complex_gaussian(rng, (sum(user_antennas), bs_antennas))
    users = np.split(scattered, np.cumsum(user_antennas)[:-1])
    if settings.model == "paired":
        users = _paired(users, settings.correlation)
    elif settings.model == "rician":
        users = [_rician(each, from_db(settings.k_factor_db), rng) for each in users]
    elif settings.model == "kronecker":
        transmit = _exponential_root(bs_antennas, settings.tx_correlation)
        users = [_exponential_root(len(h), settings.rx_correlation) @ h @ transmit.T for h in users]
    return np.vstack(users)


def _paired(users: list[np.ndarray], correlation: float) -> list[np.ndarray]:
    """Each user of the second half leans on one of the first, on the antennas that both have."""
    leaders = (len(users) + 1) // 2
    for leader, follower in zip(users, users[leaders:], strict=False):
        shared = min(len(leader), len(follower))
        follower[:shared] *= np.sqrt(1 - correlation**2)
        follower[:shared] += correlation * leader[:shared]
    return users


def _rician(scattered: np.ndarray, k_factor: float, rng: np.random.Generator) -> np.ndarray:
    """Add a line of sight between half-wavelength linear arrays, at random angles."""
    receive, transmit = (
        np.exp(1j * np.pi * np.arange(size) * np.sin(rng.uniform(-np.pi / 2, np.pi / 2)))
        for size in scattered.shape
    )
    direct = np.exp(2j * np.pi * rng.uniform()) * np.outer(receive, transmit)
    return (np.sqrt(k_factor) * direct + scattered) / np.sqrt(1 + k_factor)


def _exponential_root(size: int, correlation: float) -> np.ndarray:
    """L with (L Lᵀ)_ij = correlation^|i − j|; in closed form, so that correlation = 1 works."""
    lag = np.subtract.outer(np.arange(size), np.arange(size))
    root = np.tril(correlation ** np.abs(lag))
    root[:, 1:] *= np.sqrt(1 - correlation**2)
    return root
