"""Water-filling over parallel channels."""

import numpy as np


def water_fill(gains: np.ndarray, power: float, weights: np.ndarray | None = None) -> np.ndarray:
    """The powers that maximise Σ w_i log(1 + g_i p_i) subject to Σ p_i ≤ `power`."""
    weights = np.ones(len(gains)) if weights is None else weights
    slopes = gains * weights
    order = np.argsort(-slopes, kind="stable")[: np.count_nonzero(slopes > 0)]
    powers = np.zeros(len(gains))
    if not len(order):
        return powers
    # Floors are measured from the lowest, so that a tiny budget survives the subtraction.
    floors = 1 / slopes[order] - 1 / slopes[order[0]]
    levels = (power + np.cumsum(weights[order] * floors)) / np.cumsum(weights[order])
    wet = np.count_nonzero(levels > floors)
    powers[order[:wet]] = weights[order[:wet]] * (levels[wet - 1] - floors[:wet])
    return powers
