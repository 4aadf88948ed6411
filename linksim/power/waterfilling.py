"""Water-filling over parallel channels."""

import numpy as np

from blocks.errors import InputError
from blocks.jit import kernel


def water_fill(gains: np.ndarray, power: float, weights: np.ndarray | None = None) -> np.ndarray:
    """The powers that maximise Σ w_i log(1 + g_i p_i) subject to Σ p_i ≤ `power`."""
    weights = np.ones(len(gains)) if weights is None else weights
    if len(weights) != len(gains):
        raise InputError(f"weights has {len(weights)} entries for {len(gains)} gains.")
    return pour(np.array(gains, float), float(power), np.array(weights, float))


@kernel
def pour(gains: np.ndarray, power: float, weights: np.ndarray) -> np.ndarray:
    """`water_fill` for kernels. Drops the channels above the water until the level stands."""
    steepest = 0.0
    for i in range(len(gains)):
        steepest = max(steepest, gains[i] * weights[i])
    powers = np.zeros(len(gains))
    level = np.inf
    while steepest > 0 and power > 0:
        volume, width = power, 0.0
        for i in range(len(gains)):
            # Floors are measured from the lowest, so that a tiny budget survives the subtraction.
            floor = 1 / abs(gains[i] * weights[i]) - 1 / steepest
            powers[i] = 0.0
            if floor < level:
                powers[i] = weights[i] * (level - floor)
                volume += weights[i] * floor
                width += weights[i]
        if not volume / width < level:
            break
        level = volume / width
    return powers
