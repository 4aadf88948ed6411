"""All that power allocation needs to know of precoders, filters and channel."""

from typing import NamedTuple

import numpy as np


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

    def weakest(self, values: np.ndarray) -> np.ndarray:
        """Per stream, the lowest of its links' values."""
        lowest = np.full(self.streams, np.inf)
        np.minimum.at(lowest, self.stream, values)
        return lowest

    def stream_rates(self, powers: np.ndarray) -> np.ndarray:
        """Each stream's rate in bit per channel use, which its weakest link sets."""
        sinr = self.signal * powers[self.stream] / (1 + self.interference @ powers)
        return np.log1p(self.weakest(sinr)) / np.log(2)

    def user_rates(self, powers: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Each user's private rate, plus its fraction `shares` of the common rate."""
        rates = self.stream_rates(powers)
        private = np.bincount(self.user[self.common_links :], rates[self.common :], len(shares))
        return private + shares * rates[: self.common].sum()
