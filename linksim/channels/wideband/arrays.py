"""Antenna arrays: geometry, polarisation, element patterns, and correlation."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.channels.wideband.checks import require_choice, require_count, require_within
from linksim.channels.wideband.multipath import phasors
from linksim.units import from_db

_SLANTS_DEG = {"vertical": (0,), "vh": (0, 90), "cross": (-45, 45)}
_PATTERNS = ("isotropic", "38.901")
# TR 38.901, Table 7.3-1
_BEAMWIDTH, _FLOOR_DB, _PEAK_DBI = math.radians(65), 30, 8


@dataclass(frozen=True)
class AntennaArray:
    """A uniform linear or planar array. It stands upright, and faces azimuth 0 along +x.

    Antenna (polarisation · columns + column) · rows + row lies at y = column · spacing and
    z = −row · row_spacing.

    Attributes:
        columns, rows: the positions side by side, and one below the other.
        polarization: "vertical"; or two antennas at each position, "vh" (0° and 90°) or "cross"
            (−45° and 45°).
        pattern: "isotropic", or "38.901" for the sector element of 65° and 8 dBi.
        spacing, row_spacing: between columns and between rows, in wavelengths.

    >>> AntennaArray(columns=4, rows=2, polarization="cross").antennas
    16
    """

    columns: int
    rows: int = 1
    polarization: str = "vertical"
    pattern: str = "isotropic"
    spacing: float = 0.5
    row_spacing: float = 0.5

    def __post_init__(self) -> None:
        require_count("columns", self.columns)
        require_count("rows", self.rows)
        require_choice("polarization", self.polarization, _SLANTS_DEG)
        require_choice("pattern", self.pattern, _PATTERNS)
        require_within("spacing", self.spacing, 0, math.inf, "wavelengths")
        require_within("row_spacing", self.row_spacing, 0, math.inf, "wavelengths")

    @property
    def antennas(self) -> int:
        return self.columns * self.rows * len(_SLANTS_DEG[self.polarization])

    @property
    def fields(self) -> np.ndarray:
        """The vertical and horizontal part of each polarisation's field, (polarisations, 2)."""
        slants = np.radians(_SLANTS_DEG[self.polarization])
        return np.array([np.cos(slants), np.sin(slants)]).T

    def element_gain(self, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
        """The linear power gain of one element, for angles in radians that broadcast."""
        if self.pattern == "isotropic":
            return np.ones(np.broadcast(azimuth, zenith).shape)
        azimuth = (azimuth + np.pi) % (2 * np.pi) - np.pi
        loss_db = 12 * (azimuth**2 + (zenith - np.pi / 2) ** 2) / _BEAMWIDTH**2
        return from_db(_PEAK_DBI - np.minimum(loss_db, _FLOOR_DB))

    def steering(self, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
        """The phase factor of each position for a plane wave: complex64, (…, positions)."""
        directions = np.empty((*np.broadcast(azimuth, zenith).shape, 2))
        directions[..., 0], directions[..., 1] = np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
        turns = directions.reshape(-1, 2) @ self._positions
        return phasors(turns).reshape(*directions.shape[:-1], -1)

    @cached_property
    def _positions(self) -> np.ndarray:
        """y and z in wavelengths, (2, positions)."""
        column, row = np.divmod(np.arange(self.columns * self.rows), self.rows)
        return np.array([column * self.spacing, -row * self.row_spacing], float)


def exponential_root(size: int, correlation: float) -> np.ndarray:
    """L with (L Lᵀ)_ij = correlation^|i − j|; in closed form, so that correlation = 1 works."""
    lag = np.subtract.outer(np.arange(size), np.arange(size))
    root = np.tril(float(correlation) ** np.abs(lag))
    root[:, 1:] *= np.sqrt(1 - correlation**2)
    return root
