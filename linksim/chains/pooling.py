"""Choosing one format for many elements, whose SINRs differ."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from blocks.constellations import Constellation, constellation
from linksim.chains.adaptation import (
    Choices,
    designed_levels,
    ladder_of,
    stream_kinds,
    stream_ladders,
)
from linksim.chains.mcs import Ladder
from linksim.chains.settings import ADAPTIVE, LinkSettings
from linksim.design import Design
from linksim.loading.link_model import LOWEST_DB, SINR_GRID, STEP_DB
from linksim.theory.error_rates import awgn_ser
from linksim.theory.information import bicm_information
from linksim.units import from_db, to_db

_SINRS = np.append(0, SINR_GRID)
_NATS = np.log1p(_SINRS)
# A code needs more mean information where that spreads widely, as between erased and clear symbols.
_SPREAD_MARGIN = 0.013  # bit of the mean for each bit² of the variance
_SQUARE_QAMS = ("qpsk", "16qam", "64qam", "256qam", "1024qam")
_WORTH_ENLARGING = 1.04  # the factor by which a larger QAM's information must be higher


def pooled_formats(
    design: Design,
    sinr_of: Callable[[Design], np.ndarray],
    edges: np.ndarray,
    settings: LinkSettings,
) -> Choices:
    """The formats for a stack of designs, one for each subband between these `edges`.

    A codeword spans the band, so a coded stream has one format, by the mean of its bits' mutual
    information. An uncoded one has a format for each subband, by the mean of its SER.
    `sinr_of` gives SINRs of shape (elements, users, streams), subcarrier after subcarrier.
    """
    ladders = stream_ladders(design, settings)
    sent: Any = design.powers > 0
    highest = np.full(sent.shape, 255, np.uint8)
    if settings.coded:
        edges, sent, highest = edges[[0, -1]], sent.any(axis=0, keepdims=True), highest[:1]
    if not settings.adapts:
        return Choices(ladders, sent.astype(np.uint8))
    if design.bits is not None and not settings.coded:
        highest = designed_levels(ladders, design.bits)
    kinds = stream_kinds(design, settings)
    if design.bits is not None and design.fixed_load:
        if not settings.coded:
            return Choices(ladders, highest * sent)
        loads = np.atleast_2d(design.bits).mean(axis=0) * sent[0]
        return _at_loads(kinds, sinr_of(design), loads, settings)
    sent &= highest > 0
    while True:
        sinr = sinr_of(replace(design, powers=design.powers * sent)) * from_db(-settings.backoff_db)
        pool = _Pool(sinr, edges * len(sinr) // edges[-1], settings)
        choices = pool.choices(kinds)
        failing = sent & (choices.levels == 0)
        if not failing.any():
            return replace(choices, levels=np.minimum(choices.levels, highest) * sent)
        # The weaker half at a time, since each stream that falls silent may rescue others.
        ranks = np.where(failing, pool.weakest(_NATS), np.inf).argsort(axis=1).argsort(axis=1)
        sent &= ~failing | (2 * ranks >= failing.sum(axis=1, keepdims=True))


def loads_of(choices: Choices) -> np.ndarray:
    """The bits that each stream of a coded link carries in a channel use."""
    formats = choices.of(0)
    return np.array([s in formats and formats[s].efficiency for s in range(len(choices.ladders))])


class _Pool:
    """SINRs of shape (elements, users, streams), in groups between `edges` that share formats."""

    def __init__(self, sinr: np.ndarray, edges: np.ndarray, settings: LinkSettings) -> None:
        users, self._streams = np.nonzero(~np.isnan(sinr[0]))
        places = (to_db(sinr[:, users, self._streams]) - LOWEST_DB) / STEP_DB + 1
        self._places = places.clip(0, len(_SINRS) - 1).astype(np.intp)
        self._edges, self._settings = edges, settings
        self._shape = len(edges) - 1, sinr.shape[-1]
        self._scores: dict[Constellation, np.ndarray] = {}

    def weakest(self, table: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """The mean of a table over `_SINRS` at the weakest decoder, shape (groups, streams).

        It is lowered by `margin` times the variance over all elements.
        """
        values = table[self._places]
        means = np.add.reduceat(values, self._edges[:-1]) / np.diff(self._edges)[:, None]
        lowest = np.full(self._shape, np.inf)
        np.minimum.at(lowest.T, self._streams, (means - margin * values.var(axis=0)).T)
        return lowest

    def choices(self, kinds: list[tuple[str, bool]]) -> Choices:
        ladders = {kind: ladder_of(*kind, self._settings) for kind in set(kinds)}
        choices = Choices([ladders[kind] for kind in kinds], np.zeros(self._shape, np.uint8))
        for kind, ladder in ladders.items():
            own = [stream for stream, each in enumerate(kinds) if each == kind]
            choices.levels[:, own] = self._levels(ladder, own)
        for stream, (modulation, is_common) in enumerate(kinds):
            if self._settings.coded and modulation == ADAPTIVE:
                self._enlarge(choices, stream, is_common)
        return choices

    def _score(self, shape: Constellation) -> np.ndarray:
        if shape not in self._scores:
            coded = self._settings.coded
            margin = _SPREAD_MARGIN if coded else 0.0
            self._scores[shape] = self.weakest(_scores(shape, coded), margin)
        return self._scores[shape]

    def _levels(self, ladder: Ladder, streams: list[int]) -> np.ndarray:
        needs = _needs(ladder, self._settings.coded, self._settings.target_ser)
        reached = np.array([self._score(each.constellation) for each in ladder.schemes])
        passes = reached[..., streams] >= needs[:, None, None]
        return (passes * np.arange(1, len(needs) + 1)[:, None, None]).max(axis=0)

    def _enlarge(self, choices: Choices, stream: int, is_common: bool) -> None:
        """Take a larger QAM at a lower code rate, where that carries more.

        The usual ladder is made for one SINR. Where the SINRs spread, or elements are erased,
        its constellation caps what the strong elements carry.
        """
        if not (level := choices.levels[0, stream]):
            return
        best = choices.ladders[stream].schemes[level - 1]
        for name in _SQUARE_QAMS[best.constellation.bits // 2 :]:
            now, larger = (
                self._score(each)[0, stream] for each in (best.constellation, constellation(name))
            )
            if larger < _WORTH_ENLARGING * now:
                return
            ladder = ladder_of(name, is_common, self._settings)
            level = self._levels(ladder, [stream]).item()
            if level and ladder.schemes[level - 1].efficiency > best.efficiency:
                best = ladder.schemes[level - 1]
                choices.ladders[stream], choices.levels[0, stream] = ladder, level


def _at_loads(
    kinds: list[tuple[str, bool]], sinr: np.ndarray, loads: np.ndarray, settings: LinkSettings
) -> Choices:
    """The codes nearest to these loads, each with the constellation that needs the least SINR."""

    def choices(gains_db: np.ndarray) -> Choices:
        return _Pool(sinr * from_db(gains_db), np.array([0, len(sinr)]), settings).choices(kinds)

    enough_db = np.full(len(loads), 32.0)
    for step in 32 / 2 ** np.arange(8):
        enough_db -= step * (loads_of(choices(enough_db - step)) >= loads)
    ladders = choices(enough_db).ladders
    offered = (np.array([0, *(each.efficiency for each in own.schemes)]) for own in ladders)
    levels = [abs(own - load).argmin() for own, load in zip(offered, loads, strict=True)]
    return Choices(ladders, np.array([levels], np.uint8))


@cache
def _scores(shape: Constellation, coded: bool) -> np.ndarray:
    return bicm_information(shape, _SINRS) if coded else -awgn_ser(shape, _SINRS)


@cache
def _needs(ladder: Ladder, coded: bool, target_ser: float) -> np.ndarray:
    """The score that each of a ladder's schemes needs."""
    if np.isinf(ladder.thresholds[0]):
        return ladder.thresholds
    if not coded:
        return np.full(len(ladder.schemes), -target_ser)
    pairs = zip(ladder.schemes, ladder.thresholds, strict=True)
    return np.array([bicm_information(each.constellation, sinr) for each, sinr in pairs])
