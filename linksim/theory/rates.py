"""SINRs and achievable rates of a design on a channel, with all leakage counted."""

from dataclasses import dataclass

import numpy as np

from linksim.channels.state import Channel
from linksim.design import Design
from linksim.receivers import with_filters


@dataclass(frozen=True, eq=False)
class Rates:
    """Achievable rates with Gaussian codebooks, in bit per channel use.

    Attributes:
        sinr: shape (users, streams), linear. NaN where a user does not decode a stream.
        streams: each stream's rate, which its weakest decoder sets.
        users: each user's rate, its share of the common streams included.
    """

    sinr: np.ndarray
    streams: np.ndarray
    users: np.ndarray

    @property
    def sum_rate(self) -> float:
        return float(self.users.sum())


def achievable_rates(design: Design, channel: Channel) -> Rates:
    """Judge a design on a channel, assuming that cancellation is free of errors."""
    design = with_filters(design, channel)
    sinr = stream_sinr(design, channel)
    streams = np.log1p(weakest_sinr(sinr)) / np.log(2)
    if design.slots is not None:
        streams *= np.asarray(design.durations)[design.slots]
    return Rates(sinr, streams, design.shares @ streams)


def weakest_sinr(sinr: np.ndarray) -> np.ndarray:
    """Per stream, the lowest SINR among its decoders; 0 if it has none."""
    return np.nan_to_num(np.fmin.reduce(sinr, axis=0))


def stream_sinr(design: Design, channel: Channel, *, cancel: bool = True) -> np.ndarray:
    """SINR = p_s |f H w_s|² / (Σ_j p_j |f H w_j|² + σ² ‖f‖²), shape (users, streams).

    The sum runs over the other streams of the same time slot, less those that the user has
    cancelled. `cancel=False` describes a receiver without SIC.
    """
    sinr = np.full((channel.users, design.streams), np.nan)
    for user, receiver in enumerate(with_filters(design, channel, cancel=cancel).receivers):
        responses = channel.of(user) @ design.precoders
        for stage in (receiver.common, receiver.private):
            if not len(stage.streams):
                continue
            assert stage.filters is not None
            received = np.abs(stage.filters @ responses) ** 2 * design.powers
            if cancel and stage is receiver.private:
                received[:, receiver.common.streams] = 0
            if design.slots is not None:
                received *= design.slots[stage.streams, None] == design.slots
            own = np.arange(len(stage.streams)), stage.streams
            signal = received[own]
            received[own] = 0
            noise = channel.noise * (np.abs(stage.filters) ** 2).sum(axis=1)
            disturbance = received.sum(axis=1) + noise
            sinr[user, stage.streams] = signal / np.where(disturbance > 0, disturbance, 1)
    return sinr
