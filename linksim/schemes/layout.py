"""Common and private beams together: their gain table, and the Design once powers are chosen."""

from typing import NamedTuple

import numpy as np

from linksim.channels.state import Estimate
from linksim.design import Design
from linksim.power.allocation import Allocation
from linksim.power.gains import GainTable
from linksim.schemes.beams import Beams, Users

# Leakage this far below what a filter picks up is the rounding noise of an exact null.
_NULL_DEPTH = 1e-24


class Layout(NamedTuple):
    """A transmission without its powers. `decoders` is K_c."""

    common: Beams
    private: Beams
    decoders: Users

    def gains(self, estimate: Estimate, robust: bool = False) -> GainTable:
        """The gains on the estimate or, if `robust`, their means given the estimate."""
        common, private = self.common, self.private
        shared = common.precoders.shape[1]
        seen = np.concatenate([common.seen, private.seen])
        user = np.concatenate([common.user, private.user])
        stream = np.concatenate([common.stream, private.stream + shared])
        gains = np.abs(seen @ np.concatenate([common.precoders, private.precoders], axis=1)) ** 2
        gains[gains < _NULL_DEPTH * (np.abs(seen) ** 2).sum(axis=1, keepdims=True)] = 0
        if robust:  # the filters and precoders have unit norm
            gains = estimate.shrinkage[user, None] ** 2 * gains + estimate.uncertainty[user, None]
        own = np.arange(len(user)), stream
        signal = gains[own] * seen.any(axis=1)
        gains[own] = 0
        cancels = np.zeros(estimate.users, bool)
        cancels[list(self.decoders)] = True
        gains[cancels[user] & (stream >= shared), :shared] = 0
        snr = estimate.power / (estimate.noise * estimate.path_loss[user])
        return GainTable(signal * snr, gains * snr[:, None], stream, user, shared)

    def design(
        self, estimate: Estimate, allocation: Allocation, notes: tuple[str, ...] = ()
    ) -> Design:
        if allocation.met < 1:
            percent = np.floor(1000 * allocation.met) / 10
            notes += (f"min_rates cannot be met; every user gets at least {percent}% of its own.",)
        owner = self.private.user
        return Design.from_precoders(
            [self.private.precoders[:, owner == user] for user in range(estimate.users)],
            self.common.precoders,
            powers=allocation.powers * estimate.power,
            common_users=self.decoders,
            shares=allocation.shares,
            private_filters=self.private.filters,
            common_filters=self.common.filters,
            designed_rates=allocation.rates,
            converged=allocation.converged,
            feasible=allocation.met >= 1,
            notes=notes,
        )
