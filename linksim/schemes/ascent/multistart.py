"""Multistart: the best local optimum from several starts, and the Design that it becomes."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from linksim.channels.state import Channel, Estimate
from linksim.design import Design, Receiver, Stage
from linksim.power.goal import Goal, Notes, Score, divide, shortfall_notes
from linksim.schemes.ascent.candidate import Candidate
from linksim.schemes.ascent.posterior import HELD_OUT, ChannelPosterior
from linksim.schemes.ascent.rounds import Round, improve
from linksim.theory.rates import achievable_rates

# Screening rounds, each with the number of candidates that it keeps. No sample count is a power of
# two, because rows of such a length compete for the same places in the processor's cache.
_SCREENING = ((Round(14, 4, 25, 1e-4), 2), (Round(30, 16, 35, 3e-5), 1))
_CERTAIN_FINALS = (Round(1, 128, 100, 1e-6), Round(1, 1024, 400, 1e-6))
_SAMPLED_FINALS = (Round(90, 64, 150, 4e-5),)
# Fairness and minimum rates make the problem stiff, so their sharpness rises more gently.
_CERTAIN_BALANCING = tuple(Round(1, sharpness, 400, 2e-6) for sharpness in (64, 256, 1024, 4096))
_SAMPLED_BALANCING = (Round(46, 64, 80, 1e-4), Round(46, 256, 150, 8e-5))
# A sum rate on samples of a large channel trades about 0.3% of itself for 40% of the time.
_LARGE = 2000  # entries
_LARGE_SCREENING = tuple((effort, 1) for effort, _ in _SCREENING)
_LARGE_FINALS = (Round(74, 64, 150, 1.5e-4),)
_THREADED = 256  # entries of a channel past which BLAS may start threads
_TIE = 1e-3  # a floor that leads by no more than this is not worth further rounds
_RETRIES = 2
_NEAR_MISS = 0.97
_SCREENING_SAMPLES = 60
_NEGLIGIBLE = 1e-4  # of the rate that a stream contributes to
_CAPPED = "The precoders are optimised for an SNR of 120 dB, and this channel has more."
_score = attrgetter("score")


class Result(NamedTuple):
    """A candidate, with each user's rate in bit per channel use, and its score."""

    candidate: Candidate
    rates: np.ndarray
    score: Score


def multistart(
    posterior: ChannelPosterior,
    goal: Goal,
    starts: Sequence[Candidate],
    sparse: Sequence[Candidate] = (),
    floors: Sequence[Candidate] = (),
) -> Result:
    """The best result from all starts.

    Args:
        sparse: starts with few streams. They gain early, and would displace starts that end
            higher, so they are screened among themselves, unless the channel is large.
        floors: finished designs. The result is never worse than the best of them, but for a tie.
    """
    # NumPy and the kernels each bring a BLAS, and their threads only get in each other's way.
    with threadpool_limits(1) if posterior.mean.size > _THREADED else nullcontext():
        floor = best_as_is(posterior, goal, floors) if floors else None
        if floor and goal.objective == "sum-rate":  # under max-min it displaces better starts
            starts = [*starts, floor.candidate]
        groups = [[*starts, *sparse]] if _is_large(posterior, goal) else [starts, sparse]
        results = [_screen_and_finish(posterior, goal, group) for group in groups if group]
        met, value = max(map(_score, results))
        if floor and floor.score > (met, value * (1 + _TIE)):
            results += [_screen_and_finish(posterior, goal, [floor.candidate]), floor]
    return max(results, key=_score)


def best_as_is(posterior: ChannelPosterior, goal: Goal, candidates: Sequence[Candidate]) -> Result:
    """The best of the candidates, without any optimisation."""
    shortlist = _best(posterior, goal, candidates, 2)
    return max((_judge(posterior, goal, each, HELD_OUT) for each in shortlist), key=_score)


def _best(
    posterior: ChannelPosterior, goal: Goal, candidates: Sequence[Candidate], count: int
) -> Sequence[Candidate]:
    """The best `count` candidates, as judged on few samples."""
    if len(candidates) <= count:
        return candidates
    results = [_judge(posterior, goal, each, _SCREENING_SAMPLES) for each in candidates]
    order = sorted(range(len(results)), key=lambda i: results[i].score, reverse=True)
    return [candidates[i] for i in order[:count]]


def _screen_and_finish(
    posterior: ChannelPosterior, goal: Goal, candidates: Sequence[Candidate]
) -> Result:
    """Improve all the candidates a little, and the best of them until it stops gaining."""
    screening, finals = _schedule(posterior, goal)
    for effort, kept in screening:
        candidates = [_advance(posterior, goal, candidate, effort) for candidate in candidates]
        candidates = _best(posterior, goal, candidates, kept)
    (candidate,) = candidates
    for effort in finals:
        candidate = _advance(posterior, goal, candidate, effort)
    result = _judge(posterior, goal, candidate, HELD_OUT)
    # Another round corrects the users' rates anew for the luck of the optimiser's own samples.
    for _ in range(_RETRIES):
        near_miss = not posterior.is_certain and _NEAR_MISS < result.score[0] < 1
        if near_miss or not candidate.converged:
            candidate = _advance(posterior, goal, candidate, finals[-1])
            result = max(result, _judge(posterior, goal, candidate, HELD_OUT), key=_score)
    return result._replace(candidate=replace(result.candidate, converged=candidate.converged))


def design_of(
    estimate: Estimate, posterior: ChannelPosterior, goal: Goal, result: Result, notes: Notes
) -> Design:
    """The Design for a result. Its stages have no filters, so users build MMSE ones."""
    candidate, rates, (met, _) = result
    powers = candidate.powers
    directions = candidate.precoders.copy()
    directions[powers == 0, 0] = 1  # any direction will do for a stream without power
    receivers = tuple(
        Receiver(*(Stage(np.flatnonzero(decoded)) for decoded in layers))
        for layers in candidate.layers.swapaxes(0, 1)
    )
    precoders = posterior.basis @ directions.T / np.linalg.norm(directions, axis=1)
    design = Design(precoders, powers * estimate.power, receivers, candidate.shares)
    if posterior.is_capped and posterior.is_certain:
        fading = estimate.fading * np.repeat(estimate.shrinkage, estimate.user_antennas)[:, None]
        mean = Channel(
            fading,
            estimate.user_antennas,
            estimate.noise,
            estimate.path_loss,
            precision=estimate.precision,
        )
        rates = achievable_rates(design, mean).users
        met, _ = goal.score(rates)
    return replace(
        design,
        designed_rates=rates,
        converged=candidate.converged,
        feasible=met >= 1,
        notes=notes + shortfall_notes(met) + ((_CAPPED,) if posterior.is_capped else ()),
    )


def _schedule(
    posterior: ChannelPosterior, goal: Goal
) -> tuple[tuple[tuple[Round, int], ...], tuple[Round, ...]]:
    """The screening rounds, and the final rounds."""
    if _is_large(posterior, goal):
        return _LARGE_SCREENING, _LARGE_FINALS
    if not goal.is_weighted_sum:
        return _SCREENING, _CERTAIN_BALANCING if posterior.is_certain else _SAMPLED_BALANCING
    return _SCREENING, _CERTAIN_FINALS if posterior.is_certain else _SAMPLED_FINALS


def _is_large(posterior: ChannelPosterior, goal: Goal) -> bool:
    return goal.is_weighted_sum and not posterior.is_certain and posterior.mean.size > _LARGE


def _advance(
    posterior: ChannelPosterior, goal: Goal, candidate: Candidate, effort: Round
) -> Candidate:
    """One round on the streams that have power, after which the negligible ones lose theirs."""
    live = candidate.powers > 0
    if not live.any():
        return candidate
    better = improve(posterior, goal, candidate.only(live), effort)
    parts = better.shares * posterior.rates(better, effort.samples, held_out=False)
    rates = parts.sum(axis=1)
    matters = (parts > _NEGLIGIBLE * rates[:, None])[goal.needy].any(axis=0)
    matters |= goal.weights @ parts >= _NEGLIGIBLE * goal.weights @ rates
    precoders, shares = candidate.precoders.copy(), candidate.shares.copy()
    precoders[live], shares[:, live] = better.precoders * matters[:, None], better.shares
    return replace(candidate.with_precoders(precoders), shares=shares, converged=better.converged)


def _judge(posterior: ChannelPosterior, goal: Goal, candidate: Candidate, samples: int) -> Result:
    """Rates on held-out samples, with the shares made exactly optimal where that is asked."""
    live, streams = candidate.powers > 0, np.zeros(len(candidate.precoders))
    if live.any():
        streams[live] = posterior.rates(candidate.only(live), samples, held_out=True)
    # A group's bits are shared out before those for all, which can go wherever they still lack.
    settled = ~candidate.is_common
    pools = candidate.pools if goal.optimises_shares else ()
    for pool in pools:
        if streams[pool].any():
            base = candidate.shares @ (streams * settled)
            split = divide(goal, base, streams[pool].sum() * candidate.common[:, pool.argmax()])
            candidate = replace(candidate, shares=np.where(pool, split[:, None], candidate.shares))
        settled |= pool
    rates = candidate.shares @ streams
    return Result(candidate, rates, goal.score(rates))
