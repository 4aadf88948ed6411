"""The ways in which an array's axes could be meant, and what the channel then looks like."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, permutations

import numpy as np

from blocks.errors import InputError
from linksim.channels.files.axes import GRID_AXES, SIONNA_AXES, SIONNA_UPLINK_AXES, SPARE
from linksim.channels.files.contents import Contents
from linksim.channels.files.layout import ArrayNames, Layout
from linksim.channels.files.selection import Request
from linksim.channels.files.variable import Variable
from linksim.channels.state import MAX_ANTENNAS, MAX_USERS

# The likelier first. Users stacked along "rx" have the sizes of a "user" axis.
USUAL_AXES = (
    ("user", "tx"),
    ("realization", "user", "tx"),
    ("user", "rx", "tx"),
    ("realization", "user", "rx", "tx"),
    ("realization", "subcarrier", "user", "tx"),
    ("subcarrier", "user", "rx", "tx"),
    ("realization", "subcarrier", "user", "rx", "tx"),
    ("time", "subcarrier", "user", "rx", "tx"),
    ("realization", "time", "subcarrier", "user", "rx", "tx"),
)
USUAL_AXES_OF_ONE_USER = (
    ("tx",),
    ("rx", "tx"),
    ("realization", "tx"),
    ("subcarrier", "tx"),
    ("realization", "rx", "tx"),
    ("subcarrier", "rx", "tx"),
    ("realization", "subcarrier", "rx", "tx"),
    ("time", "subcarrier", "rx", "tx"),
    ("realization", "time", "subcarrier", "rx", "tx"),
)
DEEPMIMO_NAME = re.compile(r"user\{.*\}\.channel$")
READINGS_SHOWN = 12
SAMPLED_MATRICES = 100
SAMPLED_ENTRIES = 2**18
FEW = 4  # users or receive antennas to start with, where all of them are past the limits


@dataclass(frozen=True, eq=False)
class Candidate:
    """What may be the channel: one array, or one per user of which `first` is the first."""

    contents: Contents
    name: str
    first: Variable
    users: int | None = None
    imaginary: str | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """A candidate with a name for each of its axes."""

    candidate: Candidate
    axes: tuple[str, ...]

    def size(self, *axes: str) -> int:
        lengths = {"user": self.candidate.users or 1}
        lengths.update(zip(self.axes, self.candidate.first.shape, strict=True))
        return math.prod(lengths.get(axis, 1) for axis in axes)

    @property
    def selection(self) -> dict[str, list[int]]:
        """The keys that keep it within the limits, if it needs any."""
        too_many = {
            "users": self.size("user") > MAX_USERS or self.size("user", "rx") > MAX_ANTENNAS,
            "receive_antennas": self.size("rx") * min(self.size("user"), FEW) > MAX_ANTENNAS,
            "transmit_antennas": self.size("tx") > MAX_ANTENNAS,
        }
        lengths = map(self.size, ("user", "rx", "tx"))
        return {
            key: list(range(min(length, FEW)))
            for (key, needed), length in zip(too_many.items(), lengths, strict=True)
            if needed
        }

    @cached_property
    def layout(self) -> Layout | None:
        """As a run would open it; None if a run would refuse."""
        names = ArrayNames(self.candidate.name, self.candidate.imaginary)
        request = Request(None, None, **self.selection)
        try:
            return Layout(self.candidate.contents, names, self.axes, request)
        except InputError:
            return None

    @cached_property
    def sample(self) -> np.ndarray | None:
        """The first matrices; None if they cannot be read."""
        assert self.layout
        entries = sum(self.layout.user_antennas) * self.layout.bs_antennas
        try:
            return self.layout.true.first(min(SAMPLED_MATRICES, SAMPLED_ENTRIES // entries))
        except InputError:
            return None

    def summary(self) -> str:
        """Such as "100 x (16 x 16), condition number 310.5"."""
        assert self.layout
        size = f"{sum(self.layout.user_antennas)} x {self.layout.bs_antennas}"
        return f"{self.size(*GRID_AXES)} x ({size}), {self._conditioning()}"

    def _conditioning(self) -> str:
        """The median ratio of the largest to the smallest singular value, in the first matrices."""
        if self.sample is None:
            return "conditioning unknown"
        singular = np.linalg.svd(self.sample, compute_uv=False)
        floor = singular[:, :1] * max(self.sample.shape[1:]) * self.candidate.first.precision
        ranks = (singular > floor).sum(axis=1)
        if deficient := np.count_nonzero(ranks < singular.shape[1]):
            return f"rank as low as {ranks.min()} ({deficient} of {len(ranks)} deficient)"
        return f"condition number {np.median(singular[:, 0] / singular[:, -1]):,.1f}"

    def looks_transposed(self) -> bool:
        """Users differ in gain, while the antennas of one base station hardly do."""
        if self.sample is None or len(self.sample) < FEW:
            return False
        with np.errstate(all="ignore"):
            power = abs(self.sample) ** 2
            rows, columns = (np.log(power.mean(axis)).std(axis=1).mean() for axis in (2, 1))
        return bool(columns > 1.5 * rows)


def likely_readings(candidate: Candidate) -> list[Reading]:
    """Readings that a run accepts, the likeliest first, and a few for each set of axes."""
    known = [Reading(candidate, axes) for axes in _conventions(candidate)]
    groups = [
        sorted((Reading(candidate, order) for order in orders), key=_unlikeliness)
        for orders in _orders(candidate)
    ]
    shown = max(2, READINGS_SHOWN // max(1, len(groups)))
    groups = [_best(group, shown) for group in groups]
    guessed = sorted((each for group in groups for each in group), key=_oddities)
    readings = {each.axes: each for each in known + guessed if each.layout}
    return list(readings.values())


def _conventions(candidate: Candidate) -> Iterator[tuple[str, ...]]:
    """The orders of well-known tools, where the array looks like theirs."""
    shape = candidate.first.shape
    if len(shape) == len(SIONNA_AXES) and not candidate.users:
        yield from (SIONNA_AXES, SIONNA_UPLINK_AXES)
    if DEEPMIMO_NAME.search(candidate.name) and len(shape) == 3:
        yield "rx", "tx", "subcarrier"
    if DEEPMIMO_NAME.search(candidate.name) and len(shape) == 2 and shape[0] > 1:
        yield "tx", "subcarrier"  # its first version


def _orders(candidate: Candidate) -> Iterator[list[tuple[str, ...]]]:
    """For each usual set of axes, all its orders. Real arrays may hold parts along an axis."""
    shape = candidate.first.shape
    usual = USUAL_AXES_OF_ONE_USER if candidate.users else USUAL_AXES
    pairs = [at for at, length in enumerate(shape) if length == 2]
    if candidate.first.is_complex or candidate.imaginary:
        pairs = []
    ones = [at for at, length in enumerate(shape) if length == 1]
    last_first = sorted(pairs, key=lambda at: at != len(shape) - 1)
    for fixed in (*({at: "part"} for at in last_first), {}):
        surplus = max(0, len(shape) - len(fixed) - len(usual[-1]) + 1)
        fixed |= dict.fromkeys(ones[::-1][:surplus], SPARE)
        for axes in usual:
            if len(axes) + len(fixed) != len(shape):
                continue
            yield [
                tuple(fixed.get(at) or next(names) for at in range(len(shape)))
                for names in map(iter, permutations(axes))
            ]


def _oddities(reading: Reading) -> tuple[bool, ...]:
    return reading.size("tx") == 1, reading.size("user") == 1, _is_past_limits(reading)


def _is_past_limits(reading: Reading) -> bool:
    """Too many users are no sign against a reading if each has an array of their own."""
    ignored = {"users"} if reading.candidate.users else set()
    return bool(reading.selection.keys() - ignored)


def _unlikeliness(reading: Reading) -> tuple[int, ...]:
    """Realisations tend to be the longest axis, then subcarriers, then transmit antennas."""
    sizes = (-reading.size(axis) for axis in ("realization", "subcarrier", "tx", "user"))
    return *_oddities(reading), not _is_in_default_order(reading), *sizes


def _is_in_default_order(reading: Reading) -> bool:
    """Whether the axes come as documented, and the first is the longest or precedes squares."""
    named = tuple(axis for axis in reading.axes if axis not in (SPARE, "part"))
    first, *others = map(reading.size, named)
    stands_out = first > max(others, default=0) or (len(others) == 2 and others[0] == others[1])
    return named in USUAL_AXES + USUAL_AXES_OF_ONE_USER and named[0] in GRID_AXES and stands_out


def _best(readings: list[Reading], count: int) -> list[Reading]:
    """The first `count` that a run accepts. The data decides among those that tie in size."""
    accepted: list[Reading] = []
    for _, tied in groupby(readings, key=_unlikeliness):
        if len(accepted) < count:
            accepted += sorted((each for each in tied if each.layout), key=Reading.looks_transposed)
    return accepted[:count]
