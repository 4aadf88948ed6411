"""Power-domain NOMA: superposition within pairs of users, and beamforming between the pairs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from blocks.errors import InputError
from linksim.channels.state import Estimate
from linksim.design import Design
from linksim.power.goal import Goal, Objective
from linksim.schemes.ascent.belief import Belief
from linksim.schemes.ascent.draft import Draft
from linksim.schemes.ascent.race import design_of, race
from linksim.schemes.ascent.starts import beams, by_promise, private_power, private_start, thinned
from linksim.schemes.notes import within_reach
from linksim.schemes.options import goal_of, user_set

Pairs = tuple[tuple[int, int], ...]  # (stronger, weaker)


def noma(
    estimate: Estimate,
    *,
    objective: Objective = "sum-rate",
    weights: Sequence[float] | None = None,
    min_rates: Sequence[float] | None = None,
    pairs: Sequence[Sequence[int]] | None = None,
) -> Design:
    """In each pair both users decode the weaker one's streams; the stronger then its own.

    The precoders come from the optimiser of `joint_rsma`, and the goal's options are the same.

    Args:
        pairs: each as [the user who cancels, the other one]; a user in no pair stands alone.
            By default each user of the stronger half is paired with one of the weaker half.
    """
    options = dict(locals())
    check(estimate.bs_antennas, estimate.user_antennas, options)
    belief = Belief(estimate)
    goal, notes = within_reach(goal_of(estimate.users, options), belief.strengths > 0)
    pairings = _pairings(belief) if pairs is None else [tuple((a, b) for a, b in pairs)]
    starts = [list(_starts(belief, goal, pairing)) for pairing in pairings]
    sparse = [draft for even, *_ in starts for draft in thinned(belief, even)]
    best = race(belief, goal, [draft for each in starts for draft in each], sparse)
    return design_of(estimate, belief, goal, best, notes)


def check(bs_antennas: int, user_antennas: Sequence[int], options: Mapping[str, Any]) -> None:
    """Raise an InputError if `noma` cannot work with these options."""
    goal_of(len(user_antennas), options)
    pairs = [] if options.get("pairs") is None else list(options["pairs"])
    if any(np.shape(pair) != (2,) for pair in pairs):
        raise InputError(f"pairs must hold lists of two users, such as [[0, 1]], not {pairs}.")
    user_set("pairs", {"pairs": [user for pair in pairs for user in pair]}, len(user_antennas))


def _pairings(belief: Belief) -> list[Pairs]:
    """The strongest with the weakest, and each strong user with the best aligned weak one."""
    ranked = [
        k for k in np.argsort(-belief.strengths, kind="stable").tolist() if belief.strengths[k]
    ]
    half = len(ranked) // 2
    strong, weak = ranked[:half], ranked[::-1][:half]
    extremes = tuple(zip(strong, weak, strict=True))
    aligned = []
    for user in strong:
        overlaps = np.abs(belief.mean[weak] @ belief.mean[user].conj().T) ** 2
        aligned.append(
            (user, weak.pop((overlaps.sum(axis=(1, 2)) / belief.strengths[weak]).argmax()))
        )
    return list(dict.fromkeys([extremes, tuple(aligned)]))


def _starts(belief: Belief, goal: Goal, pairs: Pairs) -> Iterator[Draft]:
    """All users served, at two power splits; for a sum rate, also the stronger ones alone."""
    everyone = range(belief.users)
    upper = [user for user in everyone if user not in {weak for _, weak in pairs}]
    ranked, heard = by_promise(belief, goal, upper), by_promise(belief, goal, everyone)
    superposed = [beams(belief, pair, [k for k in heard if k not in pair]) for pair in pairs]

    def stacked(draft: Draft, upper_power: float) -> Draft:
        for count, (pair, precoders) in enumerate(zip(pairs, superposed, strict=True)):
            each = (1 - upper_power) / len(pairs)
            kept = (upper_power + count * each) / (upper_power + (count + 1) * each)
            owner = np.equal(everyone, pair[1]).astype(float)
            draft = draft.beneath(precoders, np.isin(everyone, pair), owner, kept)
        return draft

    yield stacked(private_start(belief, upper, heard), 0.5)
    low = private_power(belief) / 10
    yield stacked(private_start(belief, upper, ranked, low), low)
    if goal.is_weighted_sum:
        for count in sorted({1, len(ranked)}):
            yield stacked(private_start(belief, upper, ranked[:count]), 1.0)
