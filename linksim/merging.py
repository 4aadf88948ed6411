"""One Design for all the subbands, or fading blocks, that are sent together."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from blocks.errors import InputError
from linksim.design import Design, Receiver, Stage, stage_names
from linksim.stacks import Designs, DesignStack

# A stream is known by its first stage, who decodes it in which stage, its time slot, and its
# number among the streams that agree in all that.
Key = tuple[int, tuple[tuple[int, int], ...], int, int]
_AVERAGED = "Designs that are sent in one frame differed in the {}; the frame has their means."


def merged(designs: Designs) -> Design:
    """One layout that has the streams of all. A stream that a design lacks has no power there."""
    if isinstance(designs, DesignStack):
        return _merged([(own, _without_lone_slot(part)) for own, part in designs.parts])
    return designs


def for_one_frame(designs: Designs) -> Design:
    """A stack in which all have the same streams, shares and time slots, as one frame needs.

    Shares and durations that differ are averaged.
    """
    design = merged(designs)
    design = _without_lone_slot(design if design.shape else design.spread((1,)))
    shares, durations = design.shares, np.asarray(design.durations)
    notes = design.notes
    if shares.ndim == 3:
        weights = (design.powers > 0) + 1e-12
        shares = np.einsum("nks,ns->ks", shares, weights) / weights.sum(axis=0)
        shares = np.where(shares < 1e-9, 0, shares)
        if (abs(design.shares - shares).max(axis=1) * weights).max() > 1e-6:
            notes += (_AVERAGED.format("shares of the common bits"),)
    if durations.ndim == 2:
        if np.ptp(durations, axis=0).max() > 1e-9:
            notes += (_AVERAGED.format("durations of the time slots"),)
        durations = durations.mean(axis=0)
    return replace(design, shares=shares, durations=tuple(durations.tolist()), notes=notes)


def _without_lone_slot(design: Design) -> Design:
    """Where one slot has all the time, its streams simply have the subband to themselves."""
    if design.slots is None or np.asarray(design.durations).max(axis=-1).min() < 1 - 1e-9:
        return design
    return replace(
        design, powers=design.powers * (design.airtime > 0.5), slots=None, durations=(1.0,)
    )


def _merged(parts: list[tuple[np.ndarray, Design]]) -> Design:
    designs = [design for _, design in parts]
    stages, count = max(each.stages for each in designs), sum(len(own) for own, _ in parts)
    keys = [_keys(design, stages) for design in designs]
    known = sorted({key for own in keys for key in own})
    places = [np.array([known.index(key) for key in own], int) for own in keys]
    slots = max(np.shape(each.durations)[-1] for each in designs)

    def gathered(name: str, *shape: int, by_stream: bool = True) -> Any:
        if any(getattr(design, name) is None for design in designs):
            return None
        whole = np.zeros((count, *shape), np.asarray(getattr(designs[0], name)).dtype)
        for (own, design), at in zip(parts, places, strict=True):
            values, part = np.asarray(getattr(design, name)), whole[own]
            if shape:
                part[..., at if by_stream else slice(values.shape[-1])] = values
            whole[own] = part if shape else values
        return whole

    def stage(user: int, number: int) -> Stage:
        streams = [place for place, key in enumerate(known) if (user, number) in key[1]]
        name = stage_names(stages)[number]
        given: list[Any] = [
            (own, at, each)
            for (own, design), at in zip(parts, places, strict=True)
            if len((each := design.receivers[user].named.get(name, Stage())).streams)
        ]
        if all(each.filters is None for _, _, each in given):
            return Stage(np.array(streams, int))
        if any(each.filters is None for _, _, each in given):
            raise InputError("Designs that share a frame must all give filters, or all leave them.")
        filters = np.zeros((count, len(streams), np.shape(given[0][2].filters)[-1]), complex)
        for own, at, each in given:
            filters[np.ix_(own, np.searchsorted(streams, at[each.streams]))] = each.filters
        return Stage(np.array(streams, int), filters)

    users, antennas = len(designs[0].receivers), designs[0].precoders.shape[1]
    has_slots = any(design.slots is not None for design in designs)
    return replace(
        designs[0],
        precoders=gathered("precoders", antennas, len(known)),
        powers=gathered("powers", len(known)),
        receivers=tuple(Receiver(*(stage(k, n) for n in range(stages))) for k in range(users)),
        shares=gathered("shares", users, len(known)),
        slots=np.array([key[2] for key in known]) if has_slots else None,
        durations=gathered("durations", slots, by_stream=False) if has_slots else (1.0,),
        designed_rates=gathered("designed_rates", users, by_stream=False),
        converged=gathered("converged"),
        feasible=gathered("feasible"),
        bits=gathered("bits", len(known)),
        notes=tuple(dict.fromkeys(note for design in designs for note in design.notes)),
    )


def _keys(design: Design, stages: int) -> list[Key]:
    names = stage_names(stages)
    decoders: list[list[tuple[int, int]]] = [[] for _ in range(design.streams)]
    for user, receiver in enumerate(design.receivers):
        for name, stage in receiver.named.items():
            for stream in stage.streams:
                decoders[stream].append((user, names.index(name)))
    seen: Counter[Any] = Counter()
    keys = []
    for stream, own in enumerate(decoders):
        slot = 0 if design.slots is None else int(design.slots[stream])
        kind = min((number for _, number in own), default=stages), tuple(own), slot
        keys.append((*kind, seen[kind]))
        seen[kind] += 1
    return keys
