"""All that power allocation needs to know of precoders, filters and channel."""

from typing import NamedTuple

import numpy as np

from blocks.jit import kernel


class GainTable(NamedTuple):
    """Link j has SINR = signal[j] p[stream[j]] / (1 + interference[j] · p).

    A link is one stream as one user decodes it. The powers p are fractions of the budget, and
    the gains, which may be any numbers that are not negative, are relative to the noise.
    Links come in the order common, private. The first `common` streams have one link for each
    user who decodes them; each of the others has one link, in the order of the streams.

    Attributes:
        signal: shape (links,).
        interference: shape (links, streams).
        stream: the stream of each link.
        user: the user of each link.
        common: the number of common streams.
    """

    signal: np.ndarray
    interference: np.ndarray
    stream: np.ndarray
    user: np.ndarray
    common: int

    @property
    def streams(self) -> int:
        return self.interference.shape[1]

    @property
    def common_links(self) -> int:
        return len(self.signal) - self.streams + self.common


@kernel
def weakest(table: GainTable, values: np.ndarray) -> np.ndarray:
    """Per stream, the lowest of its links' values."""
    lowest = np.empty(table.interference.shape[1])
    for j, stream in enumerate(table.stream):
        lowest[stream] = values[j]
    for j, stream in enumerate(table.stream):
        lowest[stream] = min(lowest[stream], values[j])
    return lowest


@kernel
def user_rates(table: GainTable, powers: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each user's private rate plus its share of the common rate, in bit per channel use."""
    sinr = np.empty(len(table.signal))
    for j, stream in enumerate(table.stream):
        disturbed = 1.0
        for a in range(len(powers)):
            disturbed += table.interference[j, a] * powers[a]
        sinr[j] = table.signal[j] * powers[stream] / disturbed
    rates = np.zeros(len(shares))
    for stream, lowest in enumerate(weakest(table, sinr)):
        rate = np.log1p(lowest) / np.log(2.0)
        if stream < table.common:
            for user in range(len(shares)):
                rates[user] += shares[user] * rate
        else:
            rates[table.user[stream - len(powers)]] += rate
    return rates
