"""Cheap tests that spare the optimiser work which cannot change its answer."""

import numpy as np

from blocks.jit import kernel
from linksim.power.gains import GainTable, weakest
from linksim.power.goal import Goal
from linksim.power.waterfilling import pour


def upper_bound(table: GainTable, goal: Goal) -> float:
    """A value that no powers exceed: water-filling as if there were no interference."""
    bound = _interference_free_rate(table, _stream_weights(table, goal))
    # The lowest R_k / w_k is at most Σ w_k R_k / Σ w_k².
    return bound if goal.objective == "sum-rate" else bound / (goal.weights @ goal.weights)


def common_streams_pay(table: GainTable, goal: Goal, powers: np.ndarray) -> bool:
    """Whether moving a little power to a common stream raises the weighted sum rate.

    `powers` are the best for the private streams alone. False makes them a local optimum.
    """
    return _steepest_stream(table, _stream_weights(table, goal), powers) < table.common


def _stream_weights(table: GainTable, goal: Goal) -> np.ndarray:
    """The most that a bit on each stream can be worth."""
    weights = goal.weights[table.user[len(table.user) - table.streams :]]
    if table.common and isinstance(goal.shares, str):
        decoders = goal.weights[table.user[: table.common_links]].tolist()
        mean = sum(decoders) / len(decoders)
        weights[: table.common] = max(decoders) if goal.optimises_shares else mean
    elif table.common:
        weights[: table.common] = goal.weights @ goal.shares
    return weights


@kernel
def _interference_free_rate(table: GainTable, weights: np.ndarray) -> float:
    gains = weakest(table, table.signal)
    powers = pour(gains, 1.0, weights)
    nats = 0.0
    for a in range(len(gains)):
        nats += weights[a] * np.log1p(gains[a] * powers[a])
    return nats / np.log(2.0)


@kernel(fast=True)
def _steepest_stream(table: GainTable, weights: np.ndarray, powers: np.ndarray) -> int:
    """Where more power raises the weighted sum rate most, if the common streams have none."""
    gains, harm = np.empty(len(table.signal)), np.zeros(len(powers))
    for j, stream in enumerate(table.stream):
        disturbed = 1.0
        for a in range(len(powers)):
            disturbed += table.interference[j, a] * powers[a]
        gains[j] = table.signal[j] / (disturbed + table.signal[j] * powers[stream])
        loss = weights[stream] * gains[j] * powers[stream] / disturbed
        for a in range(len(powers)):
            harm[a] += loss * table.interference[j, a]
    gains = weakest(table, gains)
    steepest = 0
    for a in range(len(powers)):
        gains[a] = weights[a] * gains[a] - harm[a]
        if gains[a] > gains[steepest]:
            steepest = a
    return steepest
