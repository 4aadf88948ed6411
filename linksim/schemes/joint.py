"""Precoders that are optimised jointly, for MMSE receivers and for the CSI error."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from linksim.channels.state import Estimate
from linksim.design import Design
from linksim.power.goal import Goal, Objective, Shares, splitting_pays
from linksim.schemes import sd_rsma
from linksim.schemes.ascent.belief import Belief
from linksim.schemes.ascent.draft import Draft
from linksim.schemes.ascent.race import Result, design_of, race
from linksim.schemes.ascent.starts import beams, by_promise, private_power, private_start, thinned
from linksim.schemes.beams import Users
from linksim.schemes.notes import within_reach
from linksim.schemes.options import goal_of, required_users, user_set

_REVIVAL = 0.03  # the amplitude at which a stream that SDMA has dropped gets a second chance


def joint_sdma(
    estimate: Estimate,
    *,
    objective: Objective = "sum-rate",
    weights: Sequence[float] | None = None,
    min_rates: Sequence[float] | None = None,
) -> Design:
    """Private streams alone, optimised for their mean MMSE rates given the estimate.

    The options mean what they do for `joint_rsma`.
    """
    options, belief = dict(locals()), Belief(estimate)
    goal, notes = within_reach(goal_of(estimate.users, options), belief.strengths > 0)
    best = _without_common(belief, goal, range(estimate.users))
    return design_of(estimate, belief, goal, best, notes)


def joint_rsma(
    estimate: Estimate,
    *,
    objective: Objective = "sum-rate",
    weights: Sequence[float] | None = None,
    min_rates: Sequence[float] | None = None,
    shares: Shares = "equal",
    common_only: Sequence[int] = (),
    common_users: Sequence[int] | None = None,
) -> Design:
    """One-layer rate splitting, optimised for the streams' mean MMSE rates given the estimate.

    The result is a local optimum, and never worse for the goal than that of `joint_sdma`, unless
    `common_only` takes private streams away.

    Args:
        objective: "sum-rate" maximises Σ w_k R_k, and "max-min" the lowest R_k / w_k.
        weights: w_k.
        min_rates: per user, in bit per channel use. Under CSI error they bound the mean rates.
        shares: the users' fractions v_k of the common rate: "equal", "optimal" or numbers.
        common_only: users who get no private streams.
        common_users: K_c. By default all users, or the stronger half if that does better.
    """
    options = dict(locals())
    check(estimate.bs_antennas, estimate.user_antennas, options)
    belief = Belief(estimate)
    goal, notes = within_reach(goal_of(estimate.users, options), belief.strengths > 0)
    unserved = user_set("common_only", options, estimate.users)
    served = [user for user in range(estimate.users) if user not in unserved]
    best = _without_common(belief, goal, served)
    sets = [user_set("common_users", options, estimate.users)]
    if common_users is None:
        sets = _decoder_sets(belief, goal, required_users(goal, unserved))
    starts = [
        start
        for decoders in sets
        if decoders
        for start in _split_starts(belief, goal, decoders, served, best.draft)
    ]
    if starts:
        split = race(belief, goal, starts)
        if splitting_pays(split.score, best.score):
            best = split
    return design_of(estimate, belief, goal, best, notes)


def check(bs_antennas: int, user_antennas: Sequence[int], options: Mapping[str, Any]) -> None:
    """Raise an InputError if the joint schemes cannot work with these options."""
    # They are options of SD-RSMA too, which only asks for more antennas.
    sd_rsma.check(sum(user_antennas), user_antennas, options)


def _without_common(belief: Belief, goal: Goal, served: Sequence[int]) -> Result:
    """SDMA. Where the goal allows it, serving fewer users is often a better local optimum."""
    ranked = by_promise(belief, goal, served)
    counts = {len(ranked)}
    if goal.is_weighted_sum:
        counts |= {1, (len(ranked) + 1) // 2}
    starts = [private_start(belief, served, ranked[:n]) for n in sorted(counts)]
    return race(belief, goal, starts, thinned(belief, starts[-1]))


def _decoder_sets(belief: Belief, goal: Goal, required: Users) -> list[Users]:
    """All users, and the stronger half, since a weak decoder drags the common rate down."""
    ranked = by_promise(belief, goal, range(belief.users))
    counts = len(ranked), max((len(ranked) + 1) // 2, 2)
    return list(dict.fromkeys(tuple(sorted({*required, *ranked[:n]})) for n in counts))


def _split_starts(
    belief: Belief, goal: Goal, decoders: Users, served: list[int], sdma: Draft
) -> Iterator[Draft]:
    """Common streams on top of fresh, weak private ones, and on top of the SDMA optimum."""
    decodes = np.isin(np.arange(belief.users), decoders)
    shares = decodes / len(decoders) if isinstance(goal.shares, str) else goal.shares
    common, power = beams(belief, decoders), private_power(belief)
    fresh = private_start(belief, served, by_promise(belief, goal, served), power)
    yield fresh.beneath(common, decodes, shares, power)
    revived = np.where(sdma.powers[:, None] > 0, sdma.precoders, _REVIVAL * fresh.precoders)
    if power > 0.1 or not goal.is_weighted_sum:  # else SDMA has given up on most users
        yield sdma.with_precoders(revived).beneath(common, decodes, shares, 0.5)
