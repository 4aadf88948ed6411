"""Closed-form error rates of uncoded constellations. `snr` is Es/N0, linear."""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from blocks.constellations import Constellation, constellation


def q_function(x: Any) -> Any:
    """The probability that a standard Gaussian exceeds x."""
    return special.ndtr(-np.asarray(x, float))


def awgn_ser(modulation: str | Constellation, snr: Any) -> Any:
    """The exact symbol error rate in Gaussian noise."""
    shape, snr = constellation(modulation), np.asarray(snr, float)
    if shape.is_square:
        axis = 2 * (1 - shape.size**-0.5) * q_function(np.sqrt(3 * snr / (shape.size - 1)))
        return axis * (2 - axis)
    distance = np.sqrt(2 * snr) * np.sin(np.pi / shape.size)
    if shape.size == 2:
        return q_function(distance)
    # Craig's integral over a PSK wedge, through Owen's T function.
    return q_function(distance) + 2 * special.owens_t(distance, 1 / np.tan(np.pi / shape.size))


@cache
def required_snr(modulation: Constellation, target_ser: float) -> float:
    """The lowest SNR at which `awgn_ser` meets the target."""
    low, high = 1e-9, 1e9
    for _ in range(60):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if awgn_ser(modulation, middle) <= target_ser else (middle, high)
    return high
