"""Modulation and coding schemes, and the choice of one for a stream's SINR."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from blocks import constellations
from blocks.coding import Code, Decoder, LdpcCode, TransportBlock
from blocks.coding.code import HIGHEST_RATE
from blocks.constellations import BITS_PER_SYMBOL, Constellation
from blocks.errors import InputError
from linksim.chains import waterfalls
from linksim.chains.coding import BLOCK_USES, CODINGS, LDPC, POLAR, Framing
from linksim.chains.waterfalls import Waterfall, shannon_db

TARGET_BLER_RANGE = (1e-3, 0.9)
CODE_RATE_RANGE = (0.03, 0.93)
_LOWEST_RATE = 0.01
_STANDARD = Framing()
_STEP_DB, _OWN_STEP_DB = 0.25, 1.0  # between schemes; those of a user's code must be measured
_OWN_BATCHES = (32, 200)
_FEWER_ITERATIONS_DB = 0.1  # what LDPC loses with 20 iterations instead of 50
# By its bits: the bits per channel use from which a square QAM can be the best.
_USEFUL = {2: 0, 4: 1, 6: 2.5, 8: 4, 10: 5.5}


@dataclass(frozen=True)
class Mcs:
    """A constellation and, if coded, the codewords that fill a frame of its symbols."""

    constellation: Constellation
    codes: tuple[Code, ...] = ()

    def __hash__(self) -> int:
        return hash(self.efficiency)  # far quicker than hashing hundreds of codes

    @cached_property
    def payloads(self) -> list[int]:
        """The bits that each codeword carries."""
        return [code.payload for code in self.codes]

    @cached_property
    def loads(self) -> list[float]:
        """Payload bits per channel use: of each codeword, or of the uncoded stream."""
        uses = sum([code.n for code in self.codes]) // self.constellation.bits
        return [payload / uses for payload in self.payloads] or [self.constellation.bits]

    @cached_property
    def efficiency(self) -> float:
        """Payload bits per channel use."""
        return sum(self.loads)


@dataclass(frozen=True, eq=False)
class Ladder:
    """Schemes, each more efficient than the one before, and the linear SINRs that they need."""

    thresholds: np.ndarray
    schemes: tuple[Mcs, ...]

    @classmethod
    def only(cls, mcs: Mcs) -> "Ladder":
        """One scheme, at any SINR."""
        return cls(np.array([-np.inf]), (mcs,))

    def level(self, sinr: Any) -> Any:
        """How many of the schemes this SINR can carry."""
        return self.thresholds.searchsorted(sinr, side="right")


@lru_cache(maxsize=256)
def fixed_mcs(
    constellation: str | Constellation, code_rate: float, framing: Framing = _STANDARD
) -> Mcs:
    """The longest codewords whose rate k / n is nearest to `code_rate`; k includes the CRC."""
    if not _LOWEST_RATE <= code_rate <= HIGHEST_RATE:
        raise InputError(
            f"code_rate must lie between {_LOWEST_RATE} and {HIGHEST_RATE}, not {code_rate}."
        )
    points = constellations.constellation(constellation)
    try:
        return Mcs(points, framing.codes(points, code_rate))
    except InputError as error:
        lowest, highest = (round(100 * each) for each in CODE_RATE_RANGE)
        rates = sorted(np.arange(lowest, highest + 1) / 100, key=lambda r: abs(r - code_rate))
        nearest = next((rate for rate in rates if _carried(points, [rate], framing)), None)
        raise InputError(
            f"{framing} cannot carry {points.name} at code_rate = {code_rate}"
            + (f"; the nearest that they can is {nearest}." if nearest else f", or any: {error}")
        ) from None


def select_mcs(
    sinr: float,
    target_bler: float = 0.1,
    constellation: str | Constellation | None = None,
    iterations: int = 20,
    *,
    must_pay: bool = False,
) -> Mcs | None:
    """The most efficient scheme whose codewords fail at most `target_bler` of the time, or None.

    `sinr` is linear. The thresholds hold for Gaussian noise, the exact demapper and a decoder
    with at least 20 `iterations`; from 50 on they are lower.
    The choice is among the square QAMs, unless `constellation` fixes one, of any kind.
    With `must_pay`, a step up the ladder also waits until it gains more bits than its errors lose.
    """
    if not sinr >= 0:
        raise InputError(f"sinr must be a linear ratio of 0 or more, not {sinr}.")
    ladder = coded_ladder(target_bler, constellation, iterations, must_pay)
    return ladder.schemes[level - 1] if (level := ladder.level(sinr)) else None


@lru_cache(maxsize=64)
def coded_ladder(
    target_bler: float,
    constellation: str | Constellation | None,
    iterations: int,
    must_pay: bool,
    framing: Framing = _STANDARD,
) -> Ladder:
    """The arguments are those of `select_mcs`."""
    low, high = TARGET_BLER_RANGE
    if not low <= target_bler <= high:
        raise InputError(f"target_bler must lie between {low} and {high}, not {target_bler}.")
    only = None if constellation is None else constellations.constellation(constellation)
    candidates = _candidates(only, iterations, framing)
    thresholds, schemes, reached, best = [], [], 0.0, 0.0
    for mcs, waterfall in sorted(candidates, key=lambda each: each[1].threshold(target_bler)):
        if (gain := 1 - best / mcs.efficiency) > 0:
            bler = min(target_bler, gain) if must_pay else target_bler
            reached, best = max(reached, waterfall.threshold(bler)), mcs.efficiency
            thresholds.append(reached)
            schemes.append(mcs)
    return Ladder(np.array(thresholds), tuple(schemes))


def log_bler(
    mcs: Mcs, sinr: np.ndarray, iterations: int, framing: Framing = _STANDARD
) -> np.ndarray:
    """ln BLER in Gaussian noise. Between the measured code rates it is interpolated."""
    if framing == _STANDARD:
        alike = _candidates(mcs.constellation, iterations, framing)
        rates, *columns = zip(*sorted((a.efficiency, *b) for a, b in alike), strict=True)
        midpoint_db, spread_db = (np.interp(mcs.efficiency, rates, each) for each in columns)
    else:
        ((midpoint_db, spread_db),) = _waterfalls([mcs], iterations, framing)
    return log_ndtr((midpoint_db - 10 * np.log10(sinr)) / spread_db)


@lru_cache(maxsize=64)
def _candidates(
    only: Constellation | None, iterations: int, framing: Framing
) -> list[tuple[Mcs, Waterfall]]:
    """The schemes of one constellation, or of the square QAMs."""
    built_in = [constellations.constellation(name) for name in BITS_PER_SYMBOL]
    shapes = [each for each in built_in if (each.is_square if only is None else each == only)]
    if not shapes:
        raise InputError("Thresholds exist for the built-in constellations only; use fixed_mcs.")
    if framing == _STANDARD:
        tables = _standard_table()
        rows = tables[max((each for each in tables if each <= iterations), default=min(tables))]
        return [row for row in rows if row[0].constellation in shapes]

    step = _STEP_DB if framing.coding in CODINGS.values() else _OWN_STEP_DB
    top = shannon_db(CODE_RATE_RANGE[1] * shapes[-1].bits)
    efficiencies = np.log2(1 + 10 ** (np.arange(top, shannon_db(0.1), -step)[::-1] / 10))
    candidates: list[tuple[Mcs, Waterfall]] = []
    for points in shapes:
        if only is None:
            low = _USEFUL[points.bits]
        else:
            low = 0.1 * points.bits if points.bits > 2 else 0.0
        rates = efficiencies[efficiencies >= low] / points.bits
        schemes = _carried(points, rates[rates <= CODE_RATE_RANGE[1] + 1e-9].tolist(), framing)
        schemes = [each for each in schemes if not _only_repeats(each.codes[0])]
        candidates += zip(schemes, _waterfalls(schemes, iterations, framing), strict=True)
    if not candidates:
        raise InputError(f"{framing} can carry no code rate; try another link.block_uses.")
    # The schemes of several constellations would make needlessly many small steps.
    return candidates if only else _best_of_each_step(candidates, efficiencies)


def _best_of_each_step(
    candidates: list[tuple[Mcs, Waterfall]], efficiencies: np.ndarray
) -> list[tuple[Mcs, Waterfall]]:
    best = {}
    for mcs, waterfall in sorted(candidates, key=lambda each: -each[1].threshold(0.02)):
        rate = mcs.constellation.bits * mcs.codes[0].k / mcs.codes[0].n
        best[abs(efficiencies - rate).argmin()] = mcs, waterfall
    return list(best.values())


def _carried(points: Constellation, rates: Sequence[float], framing: Framing) -> list[Mcs]:
    """The different schemes that the code has at these rates."""
    schemes = []
    for rate in rates:
        with suppress(InputError):
            schemes.append(Mcs(points, framing.codes(points, rate)))
    return [mcs for mcs, _ in groupby(schemes)]


def _only_repeats(code: Code) -> bool:
    """A long transport block of a rate from 1/4 to 1/3 takes base graph 1, and repeats bits."""
    block = _code_blocks(code)[0]
    return isinstance(block, LdpcCode) and block.base_graph == 1 and 3 * block.k < block.n


def _code_blocks(code: Code) -> Sequence[Code]:
    return code.code_blocks if isinstance(code, TransportBlock) else [code]


def _waterfalls(schemes: Sequence[Mcs], iterations: int, framing: Framing) -> list[Waterfall]:
    """Of schemes with one constellation, each by the worse of its first and last codeword."""
    if not schemes:
        return []
    points, coding = schemes[0].constellation, framing.coding
    if coding not in CODINGS.values():
        return [max(_of_own_code(points, each.codes[end]) for end in (0, -1)) for each in schemes]
    found = []
    for end in (0, -1):
        blocks = [_code_blocks(each.codes[end])[0] for each in schemes]
        found.append(waterfalls.interpolate("polar" if coding == POLAR else "ldpc", points, blocks))
    loss = _FEWER_ITERATIONS_DB if coding != POLAR and iterations < 50 else 0.0
    return [
        worse.of_any(len(_code_blocks(mcs.codes[0]))).shifted(loss)
        for mcs, worse in zip(schemes, map(max, *found), strict=True)
    ]


@lru_cache(maxsize=1024)
def _of_own_code(points: Constellation, code: Code) -> Waterfall:
    return waterfalls.measure(points, Decoder(code), _OWN_BATCHES).with_margin()


@cache
def _standard_table() -> dict[int, list[tuple[Mcs, Waterfall]]]:
    """What benchmarks/mcs_thresholds.py measured, by the decoder's iterations."""
    tables: dict[int, list[tuple[Mcs, Waterfall]]] = {}
    for iterations, name, count, k, *fit in waterfalls.table("mcs_thresholds.csv"):
        points = constellations.constellation(name)
        n = points.bits * BLOCK_USES // int(count)
        code = LdpcCode(int(k), n, points.bits, **dict(LDPC.arguments))
        row = Mcs(points, (code,) * int(count)), Waterfall(*map(float, fit))
        tables.setdefault(int(iterations), []).append(row)
    return tables
