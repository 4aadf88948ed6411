"""What the formulas predict for the formats that a link has sent."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from blocks.stacks import spread
from linksim.chains.counts import LinkCounts
from linksim.chains.joint_rates import mean_information
from linksim.chains.settings import LINEAR_DETECTORS, STAGES, LinkSettings
from linksim.design import Design
from linksim.theory.blocklength import normal_approximation
from linksim.theory.error_rates import awgn_ser
from linksim.theory.information import bicm_information

_CONFUSABLE = 0.5  # of a stream's own power


def predictions(
    counts: LinkCounts, settings: LinkSettings, design: Design, known_sinr: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Expected symbol errors and BICM rates, of shape (users, streams), and the streams' sum.

    They hold for Gaussian interference and faultless SIC.
    `known_sinr` is that of the `design`, which serves where the link changes nothing about it.
    """
    detectors = set(map(settings.detector_of, STAGES))
    if not detectors <= set(LINEAR_DETECTORS):
        unknown = np.full(counts.symbols.shape, np.nan)
        if settings.is_joint and not counts.transmissions:
            return unknown, *_joint_rates(counts, settings)
        return unknown, unknown, np.nan
    if counts.transmissions:
        return _predictions_on_grids(counts)
    is_as_designed = detectors == {"elementwise"} and settings.cancels and not settings.adapts
    (errors, rates), bicm_rate = np.zeros((2, *counts.symbols.shape)), 0.0
    for plan, symbols in zip(counts.plans, counts.symbols_of_plans, strict=True):
        if not is_as_designed:
            sinr = plan.sinr
        else:
            sinr = known_sinr[plan.share.channels] if design.shape else known_sinr
        time = plan.duration * plan.share.weight
        decodes = ~np.isnan(sinr.reshape(-1, *sinr.shape[-2:])[0].T)
        for shape in dict.fromkeys(plan.constellations):
            alike = np.array([s for s, each in plan.formats.items() if each.constellation is shape])
            places, users = decodes[alike].nonzero()
            at = users, alike[places]
            own = sinr[..., *at]
            information = bicm_information(shape, own)
            rates[at] += time * stack_mean(information)
            if len(users) > len(alike):  # a stream's weakest decoder sets its rate
                firsts = places.searchsorted(np.arange(len(alike)))
                information = np.minimum.reduceat(information, firsts, axis=-1)
            bicm_rate += time * stack_mean(information).sum()
            if not settings.coded:
                errors[at] += stack_mean(awgn_ser(shape, own)) * symbols[at]
    return errors, rates, float(bicm_rate)


def _joint_rates(counts: LinkCounts, settings: LinkSettings) -> tuple[np.ndarray, float]:
    """The BICM rates of receivers without SIC, of shape (users, streams), and the streams' sum."""
    rates, total = np.zeros(counts.symbols.shape), 0.0
    for plan in counts.plans:
        sent = dict(zip(plan.streams, plan.constellations, strict=True))
        each = mean_information(plan.design, plan.channel, sent, settings, plan.share.weight)
        rates[:, : each.shape[1]] += plan.duration * plan.share.weight * each[:-1]
        total += plan.duration * plan.share.weight * each[-1].sum()
    return rates, float(total)


def _predictions_on_grids(counts: LinkCounts) -> tuple[np.ndarray, np.ndarray, float]:
    """`predictions` where a stream's symbols lie on many elements, of which not all may count."""
    (errors, rates), bicm_rate = np.zeros((2, *counts.symbols.shape)), 0.0
    for plan, symbols in zip(counts.plans, counts.symbols_of_plans, strict=True):
        for stream, each in plan.formats.items():
            sinr = plan.sinr[:, :, stream]
            users = np.flatnonzero(~np.isnan(sinr[0]))
            if plan.counted is not None:
                sinr = sinr[spread(plan.counted[:, stream], len(sinr))]
            information = bicm_information(each.constellation, sinr[:, users]).mean(axis=0)
            time = plan.duration * plan.share.weight * plan.counted_share(stream)
            rates[users, stream] += time * information
            bicm_rate += time * information.min()
            if symbols.any():
                ser = awgn_ser(each.constellation, sinr[:, users]).mean(axis=0)
                errors[users, stream] += ser * symbols[users, stream]
    return errors, rates, float(bicm_rate)


def finite_length_rate(
    design: Design, sinr: np.ndarray, counts: LinkCounts, settings: LinkSettings
) -> float:
    """The sum over streams of the normal approximation, each at its weakest decoder."""
    framing, sinr = settings.framing, sinr if sinr.ndim == 3 else sinr[None]
    frames = {each.share.channels.indices(len(sinr)) for each in counts.transmissions}
    uses, rates = framing.uses / framing.blocks, []
    decoded, each = ~np.isnan(sinr[0]), np.full(sinr.shape[1:], np.nan)
    for frame in frames or [(0, len(sinr))]:  # a codeword spans the channels of its frame
        own = sinr[slice(*frame)][:, decoded]
        each[decoded] = normal_approximation(own, uses, settings.target_bler, axis=0)
        rates.append(np.fmax(np.fmin.reduce(each), 0))
    return float(np.sum(np.mean(rates, axis=0) * stack_mean(np.atleast_1d(design.airtime))))


def same_code_notes(counts: LinkCounts) -> Iterator[str]:
    """Streams are not scrambled, so a decoder cannot tell its codeword from another stream's."""
    if not counts.block_errors.any():
        return
    for plan in counts.plans:
        alike = Counter(plan.formats.values())
        for user, stream in zip(*np.nonzero(counts.block_errors), strict=True):
            is_shared = stream in plan.formats and alike[plan.formats[stream]] > 1
            if not (is_shared and np.mean(plan.sinr[..., user, stream]) < 1 / _CONFUSABLE):
                continue
            stage = next(each for each in plan.stages[user].values() if stream in each.streams)
            gains = abs(stage.equalizer[..., stage.streams.index(stream), None, :] @ stage.arriving)
            powers = (gains**2).reshape(-1, len(plan.streams)).mean(axis=0)
            powers[stage.cancelled] = 0
            rivals = [s != stream and plan.formats[s] == plan.formats[stream] for s in plan.streams]
            if (powers[rivals] > _CONFUSABLE).any():
                yield (
                    "A stream hears another with the same code about as strongly as itself. "
                    "Streams are not scrambled apart, so its decoder may settle on the other's "
                    "codeword, and the BLER is then higher than a scrambled link's."
                )
                return


def stack_mean(values: np.ndarray) -> np.ndarray:
    """Over the channels of a stack, if `values` has two axes."""
    return values if values.ndim == 1 else np.ones(len(values)) @ values / len(values)
