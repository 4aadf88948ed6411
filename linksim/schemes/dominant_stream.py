"""One common stream for all users along the dominant direction, over any private beams."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from blocks.errors import InputError
from linksim.channels.state import Estimate
from linksim.design import Design, column_norms
from linksim.loading.task import likely_channels
from linksim.power.allocation import (
    Power,
    allocate,
    allocate_each,
    assess,
    equal_powers,
    starting_points,
)
from linksim.power.gains import GainTable, user_rates
from linksim.power.goal import Goal, Notes, splitting_pays
from linksim.power.program import fixed_shares
from linksim.schemes.beams import Beams, no_beams
from linksim.schemes.layout import Layout, private_design

Combiner = Literal["mrc", "best-antenna"]
CommonShare = float | Literal["optimal"] | None

_GRID_POINTS = 17
_ZOOMS = 4  # each narrows the grid eightfold
_SAMPLES = 128
_PRIVATE_SHARES = 2 ** -np.arange(0, 8, 0.5)


def check_common_share(options: Mapping[str, Any]) -> None:
    share = options.get("common_share")
    if share not in (None, "optimal") and (isinstance(share, str) or not 0 <= share <= 1):
        raise InputError(f'common_share must lie between 0 and 1, or be "optimal", not {share}.')


def beneath_dominant_stream(
    estimate: Estimate, private: Beams, combiner: Combiner = "mrc"
) -> Layout:
    """The common stream follows the first right singular vector of the stacked estimate."""
    common = estimate.once(("dominant", combiner), lambda: _common_beam(estimate, combiner))
    return Layout(common, private, tuple(range(estimate.users)))


def textbook_design(
    estimate: Estimate,
    private: Beams,
    goal: Goal,
    power: Power,
    robust: bool,
    common_share: CommonShare,
    notes: Notes = (),
) -> Design:
    """The design with these private beams and, given a `common_share`, the dominant stream."""
    if common_share is None:
        return private_design(estimate, private, goal, power, robust, notes=notes)
    layout = beneath_dominant_stream(estimate, private)
    table = layout.gains(estimate, robust)
    alone = Layout(no_beams(estimate), private, ()).gains(estimate, robust)
    if isinstance(common_share, str):
        plain, converged = equal_powers(alone), True
        if power == "equal":
            powers = _scaled(table, goal, plain)
        else:
            plain, powers, converged = _all_optimal(table, alone, goal)
        if robust and estimate.uncertainty.any():
            for n in np.ndindex(estimate.shape):
                likely = _likely_gains(layout, estimate, n)
                powers[n] = _best_on_average(likely, table.of(n), goal, plain[n], powers[n])
        return layout.design(estimate, assess(table, goal, powers, converged=converged), notes)
    rest, converged = 1 - common_share, True
    if power == "equal":
        powers = equal_powers(alone)
    else:
        weaker = alone._replace(signal=rest * alone.signal, interference=rest * alone.interference)
        powers, *_, converged = allocate_each(weaker, goal)
    powers = np.insert(rest * powers, 0, common_share, axis=-1)
    return layout.design(estimate, assess(table, goal, powers, converged=converged), notes)


def best_split(
    table: GainTable, goal: Goal, private: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The powers at the best common share, from a grid that closes in on it.

    `private` spreads each of the powers that the grid leaves over the private streams.
    """
    shares, shape = fixed_shares(table, goal), (*table.signal.shape[:-1], 1)
    low, high = np.zeros(shape), np.ones(shape)
    for _ in range(_ZOOMS):
        step = (high - low) / (_GRID_POINTS - 1)
        grid = low + step * np.arange(_GRID_POINTS)
        powers = np.concatenate([grid[..., None], private(1 - grid)], axis=-1)
        met, value = goal.scores(user_rates(table, powers, shares))
        best = np.where(met < 1, met - 1, value).argmax(axis=-1, keepdims=True)
        low, high = low + step * np.maximum(best - 1, 0), np.minimum(low + step * (best + 1), high)
    return np.take_along_axis(powers, best[..., None], axis=-2)[..., 0, :]


def _scaled(table: GainTable, goal: Goal, private: np.ndarray) -> np.ndarray:
    """The best split, for private powers that keep these proportions."""
    return best_split(table, goal, lambda rest: rest[..., None] * private[..., None, :])


def _all_optimal(table: GainTable, alone: GainTable, goal: Goal) -> tuple[Any, Any, Any]:
    """The best powers without the common stream, those with it, and whether all converged."""
    plain = allocate_each(alone, goal)
    splits = [_scaled(table, goal, each) for each in (plain.powers, equal_powers(alone))]
    powers, converged = np.insert(plain.powers, 0, 0, axis=-1), np.array(plain.converged)
    for channel in np.ndindex(converged.shape):
        starts = starting_points(1, plain.powers[channel])["common"], *(s[channel] for s in splits)
        found = allocate(table.of(channel), goal, starts)
        converged[channel] &= found.converged
        if splitting_pays(found.score, (plain.met[channel], plain.value[channel])):
            powers[channel] = found.powers
    return plain.powers, powers, converged


def _likely_gains(layout: Layout, estimate: Estimate, entry: tuple[int, ...]) -> GainTable:
    """A stack of the gains on channels that are drawn given one estimate, or one of a stack."""
    likely = likely_channels(estimate[entry[0]] if entry else estimate, _SAMPLES)

    def tried(beams: Beams) -> Beams:
        filters = [each[entry] if each.ndim > 2 else each for each in beams.filters]
        seen = [f @ likely.fading[:, rows] for f, rows in zip(filters, likely.rows, strict=True)]
        precoders = beams.precoders[entry][None].repeat(_SAMPLES, axis=0)
        return Beams(precoders, filters, np.hstack(seen), beams.user, beams.stream)

    return Layout(tried(layout.common), tried(layout.private), layout.decoders).gains(likely)


def _best_on_average(
    likely: GainTable, means: GainTable, goal: Goal, plain: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """The powers `found` for the mean gains, another split, or no common stream at all.

    Mean gains overrate the common stream: on each channel it gets the rate of the user who fades.
    """
    proportions = [each / each.sum() for each in (plain, found[1:]) if each.any()]
    splits = [np.r_[1 - rest, rest * each] for each in proportions for rest in _PRIVATE_SHARES]
    powers, shares = np.array([np.r_[0, plain], found, *splits]), fixed_shares(means, goal)
    met, _ = goal.scores(user_rates(means, powers, shares))
    rates = user_rates(likely, powers[None].repeat(_SAMPLES, axis=0), shares).mean(axis=0)
    scores = list(zip(met.tolist(), goal.scores(rates)[1].tolist(), strict=True))
    best = scores.index(max(scores))
    return powers[best if splitting_pays(scores[best], scores[0]) else 0]


def _common_beam(estimate: Estimate, combiner: Combiner) -> Beams:
    precoder = np.linalg.svd(estimate.fading, full_matrices=False)[2][..., :1, :].conj().mT
    filters, seen = [], []
    for rows in estimate.rows:
        fading = estimate.fading[..., rows, :]
        response = fading @ precoder
        if combiner == "best-antenna":
            best = np.abs(response).argmax(axis=-2, keepdims=True)
            response *= np.arange(response.shape[-2])[:, None] == best
        norms = column_norms(response)[..., None]
        filters.append(response.conj().mT / np.where(norms > 0, norms, 1))
        seen.append(filters[-1] @ fading)
    users = np.arange(estimate.users)
    return Beams(precoder, filters, np.concatenate(seen, axis=-2), users, np.zeros_like(users))
