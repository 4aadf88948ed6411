"""Every goal as one smooth function of the users' rates R_k, without constraints.

It is ln U - (price / q) ln(1 + Σ (min_rate_k / R_k)^q), where U is Σ w_k R_k or the soft minimum
(Σ (w_k / R_k)^p)^(-1/p), and q is a multiple of the sharpness p. Only ratios of rates enter, so
it behaves the same at any SNR. The penalty keeps a rate just above its minimum wherever that can
be reached.
"""

from typing import NamedTuple

import numpy as np

from blocks.jit import kernel

_PRICE = 100.0  # one percent of a missed demand outweighs the whole objective
_STRICTER = 8.0  # a softer penalty would starve the users who have no demand
_SMALLEST_RATE = 1e-150


class Utility(NamedTuple):
    """A goal for kernels: U is the soft minimum if `fair`, and `min_rates` are in nat."""

    fair: bool
    weights: np.ndarray
    min_rates: np.ndarray
    sharpness: float


@kernel
def utility(goal: Utility, rates: np.ndarray, slopes: np.ndarray) -> float:
    """The value at these rates. Its gradient is written to `slopes`."""
    total = _SMALLEST_RATE
    for k in range(len(rates)):
        rates[k] = max(rates[k], _SMALLEST_RATE)
        total += goal.weights[k] * rates[k]
    for k in range(len(rates)):
        slopes[k] = 0.0 if goal.fair else goal.weights[k] / total
    value = np.log(total)
    if goal.fair:
        value = _soft_log_minimum(rates, goal.weights, 0.0, goal.sharpness, 1.0, slopes)
    strictness = _STRICTER * goal.sharpness
    return value + _soft_log_minimum(rates, goal.min_rates, 1.0, strictness, _PRICE, slopes)


@kernel
def _soft_log_minimum(
    rates: np.ndarray,
    targets: np.ndarray,
    floor: float,
    sharpness: float,
    weight: float,
    slopes: np.ndarray,
) -> float:
    """-(weight / p) ln(floor^p + Σ (target_k / R_k)^p), whose gradient is added to `slopes`."""
    worst = floor
    for k in range(len(rates)):
        worst = max(worst, targets[k] / rates[k])
    total = (floor / worst) ** sharpness
    for k in range(len(rates)):
        total += (targets[k] / rates[k] / worst) ** sharpness
    for k in range(len(rates)):
        slopes[k] += weight * (targets[k] / rates[k] / worst) ** sharpness / (total * rates[k])
    return -weight * (np.log(worst) + np.log(total) / sharpness)
