"""A race between starting points, and the Design that its winner becomes."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from linksim.channels.state import Channel, Estimate
from linksim.design import Design, Receiver, Stage
from linksim.power.goal import Goal, Score
from linksim.schemes.ascent.belief import HELD_OUT, Belief
from linksim.schemes.ascent.draft import Draft
from linksim.schemes.ascent.optimiser import Round, improve
from linksim.schemes.division import divide
from linksim.schemes.notes import Notes, shortfall_notes
from linksim.theory.rates import achievable_rates

# Each heat is a round and the number of drafts that survive it. No sample count is a power of
# two, because rows of such a length compete for the same places in the processor's cache.
_HEATS = ((Round(14, 4, 25, 1e-4), 2), (Round(30, 16, 35, 3e-5), 1))
_CERTAIN_FINALS = (Round(1, 128, 100, 1e-6), Round(1, 1024, 400, 1e-6))
_SAMPLED_FINALS = (Round(90, 64, 150, 4e-5),)
# Fairness and minimum rates make the problem stiff, so their sharpness rises more gently.
_CERTAIN_BALANCING = tuple(Round(1, sharpness, 400, 2e-6) for sharpness in (64, 256, 1024, 4096))
_SAMPLED_BALANCING = (Round(46, 64, 80, 1e-4), Round(46, 256, 150, 8e-5))
# A sum rate on samples of a large channel trades about 0.3% of itself for 40% of the time.
_LARGE = 2000  # entries
_LARGE_HEATS = tuple((effort, 1) for effort, _ in _HEATS)
_LARGE_FINALS = (Round(74, 64, 150, 1.5e-4),)
_THREADED = 256  # entries of a channel past which BLAS may start threads
_RETRIES = 2
_NEAR_MISS = 0.97
_HEAT_SAMPLES = 60
_NEGLIGIBLE = 1e-4  # of the rate that a stream contributes to
_CAPPED = "The precoders are optimised for an SNR of 120 dB, and this channel has more."


class Result(NamedTuple):
    """A draft, with each user's rate in bit per channel use, and its score."""

    draft: Draft
    rates: np.ndarray
    score: Score


def race(
    belief: Belief, goal: Goal, starts: Sequence[Draft], sprinters: Sequence[Draft] = ()
) -> Result:
    """The best result from all starts.

    `sprinters` gain early, and would knock out starts that end higher. They get a race of their
    own, unless time is short.
    """
    fields = [[*starts, *sprinters]] if _is_hurried(belief, goal) else [starts, sprinters]
    results = (_knock_out(belief, goal, list(field)) for field in fields if field)
    # NumPy and the kernels each bring a BLAS, and their threads only get in each other's way.
    with threadpool_limits(1) if belief.mean.size > _THREADED else nullcontext():
        return max(results, key=lambda each: each.score)


def _knock_out(belief: Belief, goal: Goal, drafts: list[Draft]) -> Result:
    """Improve all the drafts a little, and the best of them until it stops gaining."""
    heats, finals = _schedule(belief, goal)
    for effort, survivors in heats:
        drafts = [_advance(belief, goal, draft, effort) for draft in drafts]
        if len(drafts) > survivors:
            drafts.sort(key=lambda d: _judge(belief, goal, d, _HEAT_SAMPLES).score, reverse=True)
            del drafts[survivors:]
    (draft,) = drafts
    for effort in finals:
        draft = _advance(belief, goal, draft, effort)
    result = _judge(belief, goal, draft, HELD_OUT)
    # Another round corrects the users' rates anew for the luck of the optimiser's own samples.
    for _ in range(_RETRIES):
        if not draft.converged or (not belief.is_certain and _NEAR_MISS < result.score[0] < 1):
            draft = _advance(belief, goal, draft, finals[-1])
            result = max(result, _judge(belief, goal, draft, HELD_OUT), key=lambda each: each.score)
    return result._replace(draft=replace(result.draft, converged=draft.converged))


def design_of(
    estimate: Estimate, belief: Belief, goal: Goal, result: Result, notes: Notes
) -> Design:
    """The Design for a result. Its stages have no filters, so users build MMSE ones."""
    draft, rates, (met, _) = result
    powers = draft.powers
    directions = draft.precoders.copy()
    directions[powers == 0, 0] = 1  # any direction will do for a stream without power
    receivers = tuple(
        Receiver(Stage(np.flatnonzero(common)), Stage(np.flatnonzero(private)))
        for common, private in zip(draft.common, draft.private, strict=True)
    )
    precoders = belief.basis @ directions.T / np.linalg.norm(directions, axis=1)
    design = Design(precoders, powers * estimate.power, receivers, draft.shares)
    if belief.is_capped and belief.is_certain:
        fading = estimate.fading * np.repeat(estimate.shrinkage, estimate.user_antennas)[:, None]
        mean = Channel(fading, estimate.user_antennas, estimate.noise, estimate.path_loss)
        rates = achievable_rates(design, mean).users
        met, _ = goal.score(rates)
    return replace(
        design,
        designed_rates=rates,
        converged=draft.converged,
        feasible=met >= 1,
        notes=notes + shortfall_notes(met) + (_CAPPED,) * belief.is_capped,
    )


def _schedule(
    belief: Belief, goal: Goal
) -> tuple[tuple[tuple[Round, int], ...], tuple[Round, ...]]:
    """The heats, and the final rounds."""
    if _is_hurried(belief, goal):
        return _LARGE_HEATS, _LARGE_FINALS
    if not goal.is_weighted_sum:
        return _HEATS, _CERTAIN_BALANCING if belief.is_certain else _SAMPLED_BALANCING
    return _HEATS, _CERTAIN_FINALS if belief.is_certain else _SAMPLED_FINALS


def _is_hurried(belief: Belief, goal: Goal) -> bool:
    return goal.is_weighted_sum and not belief.is_certain and belief.mean.size > _LARGE


def _advance(belief: Belief, goal: Goal, draft: Draft, effort: Round) -> Draft:
    """One round on the streams that have power, after which the negligible ones lose theirs."""
    live = draft.powers > 0
    if not live.any():
        return draft
    better = improve(belief, goal, draft.only(live), effort)
    parts = better.shares * belief.rates(better, effort.samples, held_out=False)
    rates = parts.sum(axis=1)
    needy = (goal.min_rates > 0) | ((goal.weights > 0) & (goal.objective == "max-min"))
    matters = (parts > _NEGLIGIBLE * rates[:, None])[needy].any(axis=0)
    matters |= goal.weights @ parts >= _NEGLIGIBLE * goal.weights @ rates
    precoders, shares = draft.precoders.copy(), draft.shares.copy()
    precoders[live], shares[:, live] = better.precoders * matters[:, None], better.shares
    return replace(draft.with_precoders(precoders), shares=shares, converged=better.converged)


def _judge(belief: Belief, goal: Goal, draft: Draft, samples: int) -> Result:
    """Rates on held-out samples, with the shares made exactly optimal where that is asked."""
    live, streams = draft.powers > 0, np.zeros(len(draft.precoders))
    if live.any():
        streams[live] = belief.rates(draft.only(live), samples, held_out=True)
    pooled = draft.is_common & goal.optimises_shares
    if streams[pooled].any():
        base = draft.shares @ (streams * ~pooled)
        split = divide(goal, base, streams[pooled].sum() * draft.common.any(axis=1))
        draft = replace(draft, shares=np.where(pooled, split[:, None], draft.shares))
    rates = draft.shares @ streams
    return Result(draft, rates, goal.score(rates))
