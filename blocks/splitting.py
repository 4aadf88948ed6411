"""Rate splitting: users' messages are cut up and packed into streams, and put together again.

All three blocks describe the streams by their `loads`, in bits per channel use. On a coded link
each codeword counts as a stream here, so that every codeword is shared out alike.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from blocks.block import Block, zero_copy
from blocks.errors import InputError
from blocks.frames import new_frame
from blocks.parameters import Parameter
from blocks.ports import BITS, LLRS, Input, Output
from blocks.simd.vectors import Memory, Values, steps, vector_kernel, vectorised

Run = tuple[int, int, int]  # an input's position, and a range of its bits
Loads = tuple[float, ...]
Shares = tuple[tuple[int, ...], bytes]  # an array's shape and data, which can be hashed

# A link meets the same few layouts again and again, so what follows from them is kept.
_remembered = lru_cache(maxsize=1024)


class Cuts(NamedTuple):
    lengths: list[int]  # of the inputs
    size: int  # of the output
    runs: list[Run]  # that make it up
    table: np.ndarray  # the same, for the kernel


def _packed(shares: np.ndarray) -> Shares:
    shares = np.asarray(shares, float)
    return shares.shape, shares.tobytes()


def _unpacked(shares: Shares) -> np.ndarray:
    return np.frombuffer(shares[1]).reshape(shares[0])


def allocate(loads: Sequence[float], shares: np.ndarray, symbols: int) -> np.ndarray:
    """How many bits of each stream in a frame are each user's, shape (streams, users)."""
    return np.array(_allocation(tuple(loads), _packed(shares), symbols))


@_remembered
def _allocation(loads: Loads, shares: Shares, symbols: int) -> list[list[int]]:
    """For each stream, how many of its bits in a frame are each user's."""
    ends = np.rint(_unpacked(shares).cumsum(axis=0) * _sizes(loads, symbols)).astype(int)
    ends[1:] = ends[1:] - ends[:-1]
    return ends.T.tolist()


def _sizes(loads: Sequence[float], symbols: int) -> list[int]:
    return [round(load * symbols) for load in loads]


class _Gatherer(Block):
    """Joins runs of bits from its inputs. The runs depend only on parameters and frame length."""

    loads = Parameter((), unit="bit per channel use")
    _cuts: Callable[[int], Cuts]  # for a frame of so many channel uses; set by `prepare`
    _asked: Any = None

    def _bits_per_use(self) -> float:
        """Of all inputs together."""
        raise NotImplementedError

    def __call__(self, *inputs: np.ndarray) -> np.ndarray:
        self.ensure_prepared()
        self.symbols = round(sum(map(len, inputs)) / (self._bits_per_use() or 1))
        return super().__call__(*inputs)

    @zero_copy
    def work(self, *inputs: np.ndarray) -> np.ndarray:
        if self._asked != (self._cuts, self.symbols):  # hashing the layout takes longer
            self._answer, self._asked = self._cuts(self.symbols), (self._cuts, self.symbols)
        lengths, size, runs, table = self._answer
        if (given := list(map(len, inputs))) != lengths:
            raise InputError(f"Got {given} bits, but {self.symbols} channel uses take {lengths}.")
        if len(runs) == 1:
            source, start, stop = runs[0]
            return inputs[source][start:stop]
        out = new_frame((size,), np.uint8)
        for source, bits in enumerate(inputs if runs else ()):
            _copy_runs(np.ascontiguousarray(bits, np.uint8), source, table, out)
        return out


def _joining(lengths: list[int], runs: list[Run]) -> Cuts:
    joined: list[Run] = []
    for source, start, stop in runs:
        if joined and joined[-1][0] == source and joined[-1][2] == start:
            joined[-1] = (source, joined[-1][1], stop)
        elif stop > start:
            joined.append((source, start, stop))
    size = sum(stop - start for _, start, stop in joined)
    return Cuts(lengths, size, joined, np.array(joined, np.int64, ndmin=2))


@vector_kernel
def _copy_runs(bits: np.ndarray, source: int, runs: np.ndarray, out: np.ndarray) -> None:
    """Puts the runs of one input in their places."""
    place = 0
    for run in range(len(runs)):
        start, stop = runs[run, 1], runs[run, 2]
        if runs[run, 0] == source:
            _copy(bits, start, out, place, place + stop - start)
        place += stop - start


@vectorised
def _copy(bits: Memory, start: Values, out: Memory, place: Values, end: Values) -> None:
    for at in steps(place, end, 128):
        out.until(end).store(at, bits.load(start + at - place, np.uint8, 128))


@_remembered
def _require_whole_shares(streams: int, packed: Shares) -> None:
    shares = _unpacked(packed)
    if shares.ndim != 2 or shares.shape[1] != streams:
        raise InputError(f"shares must have shape (users, {streams}), not {shares.shape}.")
    if (shares < 0).any() or not (abs(shares.sum(axis=0) - 1) < 1e-6).all():
        raise InputError("shares must not be negative, and must add up to 1 for each stream.")


class RateSplitter(_Gatherer):
    """Packs one message per user (the inputs `messages[k]`) into the bits of all streams.

    Stream s carries `loads[s]` bits per channel use, of which user k fills the fraction
    `shares[k, s]`: v_k of a common stream, and all of its own private ones.

    >>> splitter = RateSplitter(loads=[2, 1, 1], shares=[[0.5, 1, 0], [0.5, 0, 1]])
    >>> splitter.symbols = 1
    >>> print(splitter([1, 1], [0, 0]))  # the common stream, then each user's private one
    [1 0 1 0]
    """

    streams = Output(BITS)

    shares = Parameter()

    def declare_ports(self) -> None:
        users = len(self.shares) if np.ndim(self.shares) else 0
        self.messages = [self.add_port(f"message{k}", BITS, is_input=True) for k in range(users)]

    def prepare(self) -> None:
        loads, shares = tuple(self.loads), _packed(self.shares)
        _require_whole_shares(len(loads), shares)
        if len(self.shares) != len(self.messages):
            raise InputError(
                f"shares has {len(self.shares)} rows, but this splitter has ports for "
                f"{len(self.messages)} users; make a new one."
            )
        self._cuts = partial(_splitting, loads, shares)

    def bits_wanted(self, port: str, symbols: int, downstream: int | None) -> int:
        return self._cuts(symbols).lengths[self.messages.index(self.ports[port])]

    def _bits_per_use(self) -> float:
        return sum(self.loads)


@_remembered
def _splitting(loads: Loads, shares: Shares, symbols: int) -> Cuts:
    taken = [0] * shares[0][0]
    runs = []
    for parts in _allocation(loads, shares, symbols):
        for user, size in enumerate(parts):
            if size:
                runs.append((user, taken[user], taken[user] + size))
                taken[user] += size
    return _joining(taken, runs)


class RateMerger(_Gatherer):
    """Rebuilds `user`'s message from the `common_streams` and `private_streams` it decoded.

    `loads` and `shares` are the splitter's.

    >>> merger = RateMerger([2, 1, 1], [[0.5, 1, 0], [0.5, 0, 1]], 0, [0], [1])
    >>> merger.symbols = 1
    >>> print(merger([1, 0], [1]))
    [1 1]
    """

    common = Input(BITS)
    private = Input(BITS)
    message = Output(BITS)

    shares = Parameter()
    user = Parameter(0, whole=True, at_least=0)
    common_streams = Parameter(())
    private_streams = Parameter(())

    def prepare(self) -> None:
        if self.shares is None:
            self.shares = np.empty((self.user + 1, 0))
        user, shares = self.user, np.asarray(self.shares)
        common, private = tuple(self.common_streams), tuple(self.private_streams)
        if missing := set(shares[user].nonzero()[0].tolist()).difference(common, private):
            raise InputError(
                f"User {user} has shares in streams {sorted(missing)} it does not decode."
            )
        self._cuts = partial(_merging, tuple(self.loads), _packed(shares), user, (common, private))

    def _bits_per_use(self) -> float:
        return sum(self.loads[s] for s in (*self.common_streams, *self.private_streams))


@_remembered
def _merging(
    loads: Loads, shares: Shares, user: int, inputs: tuple[tuple[int, ...], ...], symbols: int
) -> Cuts:
    parts = _allocation(loads, shares, symbols)
    lengths, runs = [0, 0], {}
    for source, streams in enumerate(inputs):
        for stream in streams:
            start = lengths[source] + sum(parts[stream][:user])
            runs[stream] = (source, start, start + parts[stream][user])
            lengths[source] += sum(parts[stream])
    return _joining(lengths, [runs[stream] for stream in sorted(runs)])


class StreamSelector(_Gatherer):
    """Passes on the bits of some `streams`, to compare a receiver's decisions with.

    Stream s carries `loads[s]` bits per channel use.

    >>> selector = StreamSelector(loads=[2, 1, 1], streams=[0, 2])
    >>> selector.symbols = 1
    >>> print(selector([1, 0, 1, 0]))
    [1 0 0]
    """

    bits = Input(BITS)
    selected = Output(BITS)

    streams = Parameter(())

    def prepare(self) -> None:
        self._cuts = partial(_selecting, tuple(self.loads), tuple(self.streams))

    def bits_wanted(self, port: str, symbols: int, downstream: int | None) -> int:
        return self._cuts(symbols).lengths[0]

    def _bits_per_use(self) -> float:
        return sum(self.loads)


@_remembered
def _selecting(loads: Loads, streams: tuple[int, ...], symbols: int) -> Cuts:
    edges = list(accumulate(_sizes(loads, symbols), initial=0))
    return _joining(edges[-1:], [(0, edges[stream], edges[stream + 1]) for stream in streams])


class BitJoiner(Block):
    """The bits of so many inputs, one input after the other. If `soft`, their LLRs."""

    joined = Output(BITS)

    count = Parameter(2, whole=True, at_least=1, fixed=True)
    soft = Parameter(False, fixed=True)

    def declare_ports(self) -> None:
        kind = LLRS if self.soft else BITS
        self.add_port("joined", kind, is_input=False)
        for number in range(self.count):
            self.add_port(f"bits{number}", kind, is_input=True)

    @zero_copy
    def work(self, *inputs: np.ndarray) -> np.ndarray:
        return np.concatenate(inputs)


class BitDivider(Block):
    """Undoes a `BitJoiner`: each output gets so many bits, or LLRs, for every channel use."""

    loads = Parameter((), unit="bit per channel use")
    soft = Parameter(False, fixed=True)

    def declare_ports(self) -> None:
        kind = LLRS if self.soft else BITS
        self.add_port("joined", kind, is_input=True)
        for number in range(len(self.loads)):
            self.add_port(f"bits{number}", kind, is_input=False, optional=True)

    def bits_wanted(self, port: str, symbols: int, downstream: int | None) -> None:
        return None

    @zero_copy
    def work(self, joined: np.ndarray) -> tuple[np.ndarray, ...]:
        ends = np.cumsum(_sizes(self.loads, self.symbols))
        if len(joined) != ends[-1]:
            raise InputError(f"Got {len(joined)} bits, but {self.symbols} uses take {ends[-1]}.")
        return tuple(np.split(joined, ends[:-1]))
