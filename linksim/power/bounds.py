"""Cheap tests that spare the optimiser work which cannot change its answer."""

import numpy as np

from linksim.power.gains import GainTable
from linksim.power.goal import Goal
from linksim.power.program import fixed_shares
from linksim.power.waterfilling import water_fill


def upper_bound(table: GainTable, goal: Goal) -> float:
    """A value that no powers exceed: water-filling as if there were no interference."""
    weights = goal.weights
    if goal.objective == "max-min":  # the lowest R_k / w_k is at most Σ R_k / Σ w_k
        weights = (weights > 0) / weights.sum()
    worth, gains = _stream_weights(table, goal, weights), table.weakest(table.signal)
    return float(worth @ np.log1p(gains * water_fill(gains, 1.0, worth)) / np.log(2))


def common_streams_pay(table: GainTable, goal: Goal, powers: np.ndarray) -> bool:
    """Whether moving a little power to a common stream raises the weighted sum rate.

    `powers` are the best for the private streams alone. False makes them a local optimum.
    """
    worth = _stream_weights(table, goal, goal.weights)
    disturbed = 1 + table.interference @ powers
    received = disturbed + table.signal * powers[table.stream]
    harm = (worth[table.stream] * (1 / disturbed - 1 / received)) @ table.interference
    slopes = worth * table.weakest(table.signal / received) - harm
    return bool(slopes.argmax() < table.common)


def _stream_weights(table: GainTable, goal: Goal, weights: np.ndarray) -> np.ndarray:
    """The most that a bit on each stream can be worth."""
    shares = fixed_shares(table, goal)
    worth = weights[table.user[-table.streams :]]
    worth[: table.common] = (
        weights[shares > 0].max(initial=0) if goal.optimises_shares else weights @ shares
    )
    return worth
