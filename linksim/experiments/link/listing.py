"""The experiments of a scenario of schemes, each with the keys under which its work is kept."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from linksim.chains.modelling import modelled_keys
from linksim.channels.settings import MODEL_KEYS
from linksim.experiments.link.entries import Entry
from linksim.experiments.link.experiment import LinkExperiment
from linksim.experiments.link.points import Point
from linksim.experiments.link.wideband import WidebandExperiment
from linksim.study.dependencies import Dependencies, dependencies_of
from linksim.study.experiment import digest

_CODED_COST = 20  # of a channel use, against an uncoded one
_BLOCK_COST = 100  # of a further fading block, likewise
_ELEMENT_COST = 20  # of a resource element, likewise


def link_experiments(points: Sequence[Point], seed: int) -> list[LinkExperiment]:
    """Scheme by scheme, in the order of the tables."""
    known: dict[int, Dependencies] = {}

    def dependencies(code: Any) -> Dependencies:
        if id(code) not in known:
            known[id(code)] = dependencies_of(code)
        return known[id(code)]

    def experiment(point: Point, entry: Entry) -> LinkExperiment:
        options = dict(entry.options)
        receiver = options.pop("receiver", None)
        link = None if entry.is_capacity else point.link
        designing = (
            [dependencies(entry.function), dependencies_of(options)] if entry.function else []
        )
        carrying = (
            [dependencies(link.blocks), dependencies(link.insert)]
            if link and not link.is_standard
            else []
        )
        code = [dependencies(link.coding)] if link and isinstance(link.coding, type) else []
        scheme = [each.fingerprint for each in designing] or (entry.name, sorted(options.items()))
        designed_for: list[Any] = []
        if link and entry.is_for_link:
            designed_for.append((receiver, modelled_keys(link)))
        model = [dependencies(point.channel.model)] if callable(point.channel.model) else []
        channel_key = digest(seed, _channel_facts(point), [each.fingerprint for each in model])
        in_one_frame = bool(link and link.coded and point.channel.fading_blocks > 1)
        if link and in_one_frame and entry.is_for_link:  # the uses decide which blocks share codes
            designed_for.append(link.channel_uses)
        design_key = digest(channel_key, scheme, in_one_frame, *designed_for)
        carried = link and link.chosen() | dict.fromkeys(
            ["blocks", "insert"], [each.fingerprint for each in carrying]
        )
        if carried and code:
            carried["coding"] = code[0].fingerprint
        kind: Any = partial(WidebandExperiment, ofdm=point.ofdm) if point.ofdm else LinkExperiment
        return kind(
            subject=f"scheme '{entry.label}'",
            label=entry.label,
            values=point.values,
            key=digest(design_key, receiver, carried and sorted(carried.items())),
            code=(*designing, *carrying, *code, *model),
            cost=_BLOCK_COST * (point.channel.fading_blocks - 1)
            + (_ELEMENT_COST * point.ofdm.grid.elements if point.ofdm else 0)
            + (link.channel_uses * (_CODED_COST if link.coded else 1) if link else 0),
            data=point.file,
            seed=seed,
            system=point.system,
            channel=point.channel,
            link=link,
            entry=entry,
            file_key=point.file.fingerprint if point.file else None,
            is_random=not point.file or point.file.drops > 1,
            has_csi_error=point.has_csi_error,
            channel_key=channel_key,
            design_key=design_key,
        )

    places = range(len(points[0].entries))
    return [experiment(point, point.entries[place]) for place in places for point in points]


def _channel_facts(point: Point) -> tuple[Any, ...]:
    """All that decides the channels and estimates, but for the seed."""
    system, channel = point.system, point.channel
    idle = {key for keys in MODEL_KEYS.values() for key in keys}
    if not point.file:
        idle -= set(MODEL_KEYS.get("kronecker" if channel.is_wideband else str(channel.model), ()))
    if callable(channel.model):  # its code's fingerprint stands for it
        idle.add("model")
    return (
        (system.bs_antennas, system.antennas, *system.levels_dbm[::-1]),
        np.full(point.users, system.distance_m).tolist(),
        sorted((key, value) for key, value in channel.chosen().items() if key not in idle),
        point.file and point.file.fingerprint,
        *([sorted(point.ofdm.chosen().items())] if point.ofdm else []),
    )
