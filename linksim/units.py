"""Conversions between decibels and linear values. Powers are in dBm or mW."""

from typing import Any

import numpy as np


def from_db(decibels: Any) -> Any:
    return 10.0 ** (np.asarray(decibels, float) / 10)


def to_db(value: Any) -> Any:
    """Decibels; 0 gives −inf, without a warning."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(value)
