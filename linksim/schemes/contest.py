"""Power allocation for one K_c after another, keeping the best."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from linksim.channels.state import Estimate
from linksim.design import Design
from linksim.power.allocation import (
    Allocation,
    Solver,
    Start,
    allocate,
    allocate_private,
    assess,
    starting_points,
)
from linksim.power.bounds import common_streams_pay, upper_bound
from linksim.power.gains import GainTable, weakest
from linksim.power.goal import Goal, Score, splitting_pays
from linksim.schemes.beams import Beams, Users, common_beams, no_beams, private_beams
from linksim.schemes.layout import Layout

Power = Literal["optimal", "equal"]

_BATCH = 64  # sets that are decomposed together


@dataclass
class Contest:
    """The attributes are the options of `sd_rsma`; `unserved` is its `common_only`."""

    estimate: Estimate
    goal: Goal
    unserved: Users
    robust: bool
    power: Power
    common_share: float | None
    start: Start
    solver: Solver
    _best: tuple[Layout, Allocation] | None = field(default=None, init=False)
    _converged: bool = field(default=True, init=False)  # losers too: they might have won

    def enter(self, decoders: Users) -> Score:
        """Try this K_c, and return its score."""
        (common,) = common_beams(self.estimate, (decoders,))
        return max(self._judge(*entry) for entry in self._entries(common, decoders))

    def enter_all(self, sets: list[Users]) -> None:
        """Try these sets, except those that a bound shows to lose."""
        for first in range(0, len(sets), _BATCH):
            batch = tuple(sets[first : first + _BATCH])
            for decoders, common in zip(batch, common_beams(self.estimate, batch), strict=True):
                for layout, table, alone in self._entries(common, decoders):
                    if upper_bound(table, self.goal) >= self._rival:
                        self._judge(layout, table, alone)

    def design(self, *notes: str) -> Design:
        """The winner."""
        assert self._best is not None
        layout, allocation = self._best
        return layout.design(self.estimate, allocation._replace(converged=self._converged), notes)

    @property
    def _rival(self) -> float:
        """The value to beat. There is none until some entry has met the minimum rates."""
        return self._best[1].value if self._best and self._best[1].met >= 1 else -np.inf

    @cached_property
    def _private_choices(self) -> list[tuple[Beams, Allocation | None]]:
        """Private beams, each with its best powers without a common message."""
        estimate, unserved = self.estimate, self.unserved
        choices = [private_beams(estimate, unserved, ignored=unserved)]
        # Nulls towards users without private streams help them and cost the others: try both.
        if unserved and estimate.bs_antennas >= sum(estimate.user_antennas):
            choices.append(private_beams(estimate, unserved))
        if self.power == "equal":
            return [(beams, None) for beams in choices]
        layouts = (Layout(no_beams(estimate), beams, ()) for beams in choices)
        return [
            (
                each.private,
                allocate_private(each.gains(estimate, self.robust), self.goal, self.solver),
            )
            for each in layouts
        ]

    def _entries(
        self, common: Beams, decoders: Users
    ) -> Iterator[tuple[Layout, GainTable, Allocation | None]]:
        for private, alone in self._private_choices:
            layout = Layout(common, private, decoders)
            yield layout, layout.gains(self.estimate, self.robust), alone

    def _judge(self, layout: Layout, table: GainTable, alone: Allocation | None) -> Score:
        allocation = self._allocate(table, alone)
        self._converged &= allocation.converged
        if self._best is None or allocation.score > self._best[1].score:
            self._best = layout, allocation
        return allocation.score

    def _allocate(self, table: GainTable, alone: Allocation | None) -> Allocation:
        if alone is None:
            return assess(table, self.goal, _equal_powers(table, self.common_share))
        if not table.common:
            return alone
        if self.start == "zero":
            zero = np.zeros(table.streams)
            return allocate(table, self.goal, [zero], solver=self.solver, accelerate=False)
        starts = starting_points(table.common, alone.powers)
        private = starts["private"]
        if self.goal.is_weighted_sum and not common_streams_pay(table, self.goal, private):
            del starts["private"]
        found = allocate(table, self.goal, starts.values(), solver=self.solver, rival=self._rival)
        if splitting_pays(found.score, alone.score):
            return found
        return alone._replace(
            powers=private, shares=found.shares, converged=found.converged and alone.converged
        )


def _equal_powers(table: GainTable, common_share: float | None) -> np.ndarray:
    powers = (weakest(table, table.signal) > 0).astype(float)
    common, private = powers[: table.common], powers[table.common :]
    if common_share is not None and common.any() and private.any():
        common *= common_share / common.sum()
        private *= (1 - common_share) / private.sum()
    return powers / (powers.sum() or 1)
