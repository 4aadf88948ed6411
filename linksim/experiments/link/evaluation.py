"""Judging a design on the true channel: the record of one realisation."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from math import prod
from typing import Any

import numpy as np

from blocks.block import Errors
from linksim.chains.counts import LinkCounts
from linksim.chains.settings import LinkSettings
from linksim.channels.band import Band
from linksim.channels.state import Channel
from linksim.design import Design
from linksim.experiments.link.entries import Entry
from linksim.experiments.link.predictions import (
    finite_length_rate,
    predictions,
    same_code_notes,
    stack_mean,
)
from linksim.study.experiment import Record
from linksim.theory.capacity import sum_capacity
from linksim.theory.per_user import fairness
from linksim.theory.rates import Rates, pooled_rates, rates_at, stream_sinr

COUNTS = ("symbols", "symbol_errors", "bits", "bit_errors", "blocks", "block_errors")
# A record's array "streams" has a row for each stream at each of its decoders. `stage` counts
# from 0 but is PRIVATE for the last, and `stream` counts within that stage.
PRIVATE = 10**6
STREAM_COLUMNS = (
    *("user", "stage", "stream", "active", "power", "sinr", "rate", "stream_rate"),
    *("attempted_rate", "bicm_rate", "predicted_errors", *COUNTS),
)
USER_COLUMNS = ("rate", "decodes_common", "throughput", "message_bits", "message_errors")
_SUMMED = {*COUNTS, "predicted_errors", "message_bits", "message_errors"}  # all else is a mean
# The traits of a record.
COMMON_STREAMS, DESIGNED_FILTERS, MMSE_FILTERS = "common", "designed filters", "MMSE filters"


def capacity_record(entry: Entry, channel: Channel, power: float) -> Record:
    each = [channel[i] for i in range(*channel.shape)] if channel.shape else [channel]
    bounds = [sum_capacity(one, power, **entry.options) for one in each]
    rates = np.mean([bound.users for bound in bounds], axis=0)
    users = _table(USER_COLUMNS, channel.users, rate=rates, throughput=np.nan)
    unconverged = float(not all(bound.converged for bound in bounds))
    means = {"sum_rate": float(rates.sum()), "unconverged": unconverged, "infeasible": 0}
    return Record({"": {**means}}, {"users": users, "streams": _table(STREAM_COLUMNS, 0)})


def design_record(
    design: Design,
    channel: Channel | Band,
    counts: LinkCounts | None,
    settings: LinkSettings | None,
) -> Record:
    """The formulas' verdict on a design and, if there was a link, its counts.

    For a stack of channels, it holds their means and the sums of their counts.
    """
    residual = settings.sic_residual if settings and settings.cancels else 0.0
    band = None
    if isinstance(channel, Band):
        band, design, channel = channel, channel.on_subcarriers(design), channel.like
    if counts and settings and settings.estimates:
        sinrs, energies = zip(*(t.as_designed(residual) for t in counts.transmissions), strict=True)
        sinr = _estimated_sinr(design, band or channel, counts, sinrs)
    elif band:
        sinr = band.on_elements(design, partial(stream_sinr, residual=residual))
    else:
        sinr = stream_sinr(design, channel, residual)
    rates = pooled_rates(design, sinr) if band else rates_at(design, sinr)
    assert design.designed_rates is not None
    users: dict[str, Any] = {"rate": stack_mean(rates.users), "throughput": np.nan}
    decodings = _decodings(design)
    users["decodes_common"] = _decodes_common(design, decodings)
    streams = _formula_columns(design, rates, decodings)
    totals: dict[str, float | Errors] = {
        "sum_rate": float(users["rate"].sum()),
        **fairness(rates.users),
        "designed_rate": float(stack_mean(np.asarray(design.designed_rates)).sum()),
        "unconverged": float(not np.asarray(design.converged).all()),
        "infeasible": float(not np.asarray(design.feasible).all()),
    }
    if counts is not None and settings is not None:
        predicted, information, bicm_rate = predictions(counts, settings, design, rates.sinr)
        user, stage, stream, _ = decodings
        at = user, stream
        counted = counts.per_stream[:, user, stream]
        streams |= zip(COUNTS, counted, strict=True)
        streams |= {"predicted_errors": predicted[at], "attempted_rate": counts.attempted[stream]}
        streams["bicm_rate"] = information[at]
        users |= {name: getattr(counts, name) for name in ("message_bits", "message_errors")}
        users["throughput"] = counts.delivered
        totals |= {
            "throughput": counts.throughput,
            "attempted_rate": float(counts.attempted.sum()),
            "bicm_rate": bicm_rate,
            "predicted_errors": float(predicted[at].sum()),
        }
        if band and band.ofdm:
            totals["throughput_mbps"] = (
                counts.throughput * band.grid.data_uses / band.ofdm.slot_time / 1e6
            )
        if settings.estimates:
            times = [t.share.weight * t.share.duration for t in counts.transmissions]
            error, energy = np.dot(times, energies).tolist()
            totals |= {"estimate_error_energy": error, "response_energy": energy}
        totals |= _error_counts(counted, stage, settings.coded)
        if settings.coded:
            totals["fbl_rate"] = finite_length_rate(design, rates.sinr, counts, settings)
        if settings.harq != "none":
            totals |= counts.harq.rates()
    return Record(
        {"": totals},
        {
            "users": _table(USER_COLUMNS, channel.users, **users),
            "streams": _table(STREAM_COLUMNS, decodings.shape[1], **streams),
        },
        notes=(*design.notes, *((*counts.notes, *same_code_notes(counts)) if counts else ())),
        traits=tuple(sorted(_traits(design, channel))),
    )


def _estimated_sinr(
    design: Design, channel: Channel | Band, counts: LinkCounts, sinrs: Sequence[np.ndarray]
) -> Any:
    """The SINRs whose rates the receivers reach with the estimates that they made on the link."""
    found = list(zip(counts.transmissions, sinrs, strict=True))
    if isinstance(channel, Band) and len(found) == 1:
        return found[0][1]
    # Even on a channel that stands still, estimates differ from one OFDM symbol to the next.
    shape = (1,) if isinstance(channel, Band) else channel.shape
    elements = max(prod(shape), *(len(sinr) for _, sinr in found))
    nats = np.tile(0 * found[0][1][0], (elements, 1, 1))
    frames = np.zeros((elements, 1, design.streams))
    for each, sinr in found:
        where = each.share.channels, slice(None), each.powered
        nats[where] += np.log1p(sinr[..., each.powered])
        frames[where] += 1
    sinr = np.expm1(nats / np.maximum(frames, 1))
    return sinr if shape else sinr[0]


def joined(first: Record, second: Record, weight: float) -> Record:
    """The record of two sets of channels, of which the second has this fraction of them all."""

    def both(name: str, a: Any, b: Any) -> Any:
        if isinstance(a, Errors):
            return Errors(a.errors + b.errors, a.trials + b.trials)
        if name in ("unconverged", "infeasible"):
            return max(a, b)
        return a + b if name in _SUMMED else (1 - weight) * a + weight * b

    def tables(columns: tuple[str, ...], a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.column_stack([both(*each) for each in zip(columns, a.T, b.T, strict=True)])

    # A stream that only one of them has is all zeros in the other.
    streams = first.arrays["streams"], second.arrays["streams"]
    keys, rows = np.unique(np.vstack(streams)[:, :3], axis=0, return_inverse=True)
    aligned = np.zeros((2, len(keys), len(STREAM_COLUMNS) - 3))
    for own, table, at in zip(aligned, streams, np.split(rows, [len(streams[0])]), strict=True):
        own[at.ravel()] = table[:, 3:]
    return Record(
        {"": {name: both(name, a, second.rows[""][name]) for name, a in first.rows[""].items()}},
        {
            "users": tables(USER_COLUMNS, first.arrays["users"], second.arrays["users"]),
            "streams": np.hstack([keys, tables(STREAM_COLUMNS[3:], *aligned)]),
        },
        notes=tuple(dict.fromkeys(first.notes + second.notes)),
        traits=tuple(sorted({*first.traits, *second.traits})),
    )


def _decodes_common(design: Design, decodings: np.ndarray) -> np.ndarray:
    """For each user, the fraction of the channels on which it is in K_c."""
    user, stage, stream, _ = decodings
    if not (is_cancelled := stage != PRIVATE).any():
        return np.zeros(len(design.receivers))
    cancels = np.zeros((design.streams, len(design.receivers)))
    cancels[stream, user] = is_cancelled
    return stack_mean(np.sign(design.powers @ cancels))


def _error_counts(counted: np.ndarray, stages: np.ndarray, coded: bool) -> dict[str, Errors]:
    """`counted` has a row for each of COUNTS, and a column for each of `stages`."""
    symbols, symbol_errors, bits, bit_errors, blocks, block_errors = counted.sum(axis=1).tolist()
    if coded:
        return {"bler": Errors(block_errors, blocks), "ber": Errors(bit_errors, bits)}
    private, private_errors = (counted[:2] @ (stages == PRIVATE)).tolist()
    return {
        "ser": Errors(symbol_errors, symbols),
        "ber": Errors(bit_errors, bits),
        "ser_common": Errors(symbol_errors - private_errors, symbols - private),
        "ser_private": Errors(private_errors, private),
    }


def _traits(design: Design, channel: Channel) -> set[str]:
    traits, powered = set(), set(stack_mean(design.powers).nonzero()[0].tolist())
    for antennas, receiver in zip(channel.user_antennas, design.receivers, strict=True):
        if not powered.isdisjoint(receiver.cancelled):
            traits.add(COMMON_STREAMS)
        for stage in receiver.stages:
            # One antenna has no choice of filter.
            if antennas > 1 and not powered.isdisjoint(stage.streams.tolist()):
                traits.add(MMSE_FILTERS if stage.filters is None else DESIGNED_FILTERS)
    return traits


def _decodings(design: Design) -> np.ndarray:
    """Four rows: user, stage, the design's stream number, and the place within the stage."""
    listed = [
        (user, PRIVATE if number == len(receiver.stages) - 1 else number, stream, place)
        for user, receiver in enumerate(design.receivers)
        for number, stage in enumerate(receiver.stages)
        for place, stream in enumerate(stage.streams.tolist())
    ]
    return np.fromiter(chain.from_iterable(listed), int).reshape(-1, 4).T


def _formula_columns(design: Design, rates: Rates, decodings: np.ndarray) -> dict[str, object]:
    user, stage, stream, place = decodings
    sinr = rates.sinr[..., user, stream]
    airtime = 1.0 if design.slots is None else design.airtime[..., stream]
    return {
        "user": user,
        "stage": stage,
        "stream": place,
        "active": stack_mean(np.sign(design.powers))[stream],
        "power": stack_mean(design.powers)[stream],
        "sinr": stack_mean(sinr),
        "rate": stack_mean(airtime * np.log2(1 + sinr)),
        "stream_rate": stack_mean(rates.streams)[stream],
    }


def _table(columns: tuple[str, ...], rows: int, **values: Any) -> np.ndarray:
    table = np.zeros((rows, len(columns)))
    for name, value in values.items():
        table[:, columns.index(name)] = value
    return table
