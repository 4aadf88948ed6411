"""What an optimiser is asked to achieve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from blocks.errors import InputError, suggest
from linksim.theory.per_user import amounts, fractions, scaled_weights

Objective = Literal["sum-rate", "max-min"]
Shares = Literal["equal", "optimal"] | Sequence[float]
# The fraction of its minimum rate that every user gets, at most 1, and then the objective.
Score = tuple[float, float]
_WORTHWHILE = 1e-4  # the relative gain below which a common message is not worth its SIC stage


def splitting_pays(split: Score, plain: Score) -> bool:
    """A tie goes to the design without a common message, which is far easier to receive."""
    return split > (plain[0], plain[1] * (1 + _WORTHWHILE))


@dataclass(frozen=True, eq=False)
class Goal:
    """Maximise Σ w_k R_k ("sum-rate") or min R_k / w_k ("max-min"), with R_k ≥ `min_rates`.

    Attributes:
        weights: w_k, scaled to a mean of 1, so that equal weights give the plain sum rate.
        shares: the users' fractions v_k of the common rate: "equal" among those who decode it,
            "optimal", or fixed numbers.
    """

    objective: Objective
    weights: np.ndarray
    min_rates: np.ndarray
    shares: Literal["equal", "optimal"] | np.ndarray

    @cached_property
    def demanding(self) -> tuple[int, ...]:
        """The users with a minimum rate."""
        return tuple(np.flatnonzero(self.min_rates).tolist())

    @property
    def optimises_shares(self) -> bool:
        return isinstance(self.shares, str) and self.shares == "optimal"

    @property
    def is_weighted_sum(self) -> bool:
        """Whether the weighted sum rate is all that counts."""
        return self.objective == "sum-rate" and not self.demanding

    def score(self, rates: np.ndarray) -> Score:
        """How well the users' rates serve this goal. Higher is better."""
        met = min([1.0, *(float(rates[user] / self.min_rates[user]) for user in self.demanding)])
        if self.objective == "max-min":
            counted = self.weights > 0
            return met, float((rates[counted] / self.weights[counted]).min())
        return met, float(self.weights @ rates)

    @classmethod
    def of(
        cls,
        users: int,
        objective: Objective = "sum-rate",
        weights: Sequence[float] | None = None,
        min_rates: Sequence[float] | None = None,
        shares: Shares = "equal",
    ) -> "Goal":
        """The goal that these scheme options describe, or an InputError that names the key."""
        if objective not in ("sum-rate", "max-min"):
            hint = suggest(objective, ("sum-rate", "max-min"))
            raise InputError(f"Unknown objective '{objective}'; {hint}")
        if isinstance(shares, str) and shares not in ("equal", "optimal"):
            raise InputError(f"Unknown shares '{shares}'; {suggest(shares, ('equal', 'optimal'))}")
        return cls(
            objective,
            scaled_weights(weights, users),
            np.zeros(users) if min_rates is None else amounts("min_rates", min_rates, users),
            shares if isinstance(shares, str) else fractions("shares", shares, users),
        )
