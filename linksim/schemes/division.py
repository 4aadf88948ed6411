"""The best division of one resource among the users: time, or the rate of a common message."""

from collections.abc import Callable

import numpy as np

from linksim.power.goal import Goal

_MARGIN = 1e-9  # minimum rates are raised by this fraction, so that rounding leaves them met
_HALVINGS = 50


def divide(goal: Goal, base: np.ndarray, yields: np.ndarray) -> np.ndarray:
    """The fractions x, of sum 1, that serve `goal` best when R_k = base_k + x_k · yields_k.

    If the minimum rates are out of reach, the users get the same, highest fraction of them.
    """
    if not yields.any():
        return np.full(len(base), 1 / len(base))
    per_bit = 1 / np.where(yields > 0, yields, np.inf)

    def needed(rates: np.ndarray) -> np.ndarray:
        return np.maximum(rates - base, 0) * per_bit

    demand = goal.min_rates * (1 + _MARGIN)
    fractions = _most(lambda part: needed(part * demand), 1.0)
    if goal.objective == "max-min" and needed(demand).sum() <= 1:
        rising = goal.weights * yields > 0
        ceiling = min((base + yields)[rising] / goal.weights[rising], default=0.0)
        fractions = _most(lambda level: needed(np.maximum(level * goal.weights, demand)), ceiling)
    worth = np.where(yields > 0, goal.weights * yields, -1)
    best = worth == worth.max()
    return fractions + best * (1 - fractions.sum()) / best.sum()


def _most(fractions: Callable[[float], np.ndarray], high: float) -> np.ndarray:
    """`fractions(level)` at the highest level up to `high` at which their sum is at most 1."""
    if fractions(high).sum() <= 1:
        return fractions(high)
    low = 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if fractions(middle).sum() <= 1 else (low, middle)
    return fractions(low)
