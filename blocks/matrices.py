"""Blocks that multiply every sample vector by a matrix, or pick some of its rows."""

from collections.abc import Callable
from functools import partial

import numpy as np

from blocks.block import Block, zero_copy
from blocks.errors import InputError
from blocks.frames import new_frame
from blocks.parameters import Parameter
from blocks.ports import SAMPLES, Input, Output
from blocks.simd import complex128 as by_lane
from blocks.simd.vectors import (
    Memory,
    Values,
    Variable,
    has_wide_registers,
    interleave,
    steps,
    vector_kernel,
    vectorised,
)
from blocks.simd.whole_matrices import gather_matrices
from blocks.stacks import Position, product, read_only, spread

_NO_OFFSET = np.empty((0, 0), np.complex64)
_WHOLE_RUN = Position()
_AHEAD = 64  # symbols; the processor does not foresee reads from so many rows
_FEW_USES = 4  # of each matrix in a stack; with fewer, eight matrices are worked on at a time


def as_matrix(values: np.ndarray | None) -> np.ndarray:
    """A matrix, or a stack of them, in the form that `multiply` takes; None gives an empty one.

    It is read-only, and a copy unless the values are read-only too.
    """
    if values is None:
        return np.empty((0, 0), np.complex64)
    is_fixed = isinstance(values, np.ndarray) and not values.flags.writeable
    matrix = np.array(values, np.complex64, ndmin=2, order="C", copy=None if is_fixed else True)
    if matrix.ndim > 3 or (matrix.ndim == 3 and not len(matrix)):
        raise InputError(f"Shape {matrix.shape} is neither a matrix nor a stack of matrices.")
    return read_only(matrix)


def unit_gain(filters: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Row i of `filters` divided by its gain for column i of `channel`; zero if it has none."""
    if filters.ndim == channel.ndim == 3:
        filters = spread(filters, len(channel))
    gains = np.einsum("...sa,...as->...s", filters, channel)
    if np.count_nonzero(gains) < gains.size:
        gains = np.where(gains != 0, gains, np.inf)
    return filters * (1 / gains)[..., None]


def multiply(
    matrix: np.ndarray,
    samples: np.ndarray,
    out: np.ndarray,
    offset: np.ndarray = _NO_OFFSET,
    position: Position = _WHOLE_RUN,
) -> np.ndarray:
    """out = offset + matrix @ samples. BLAS is slow on matrices this thin.

    A stack of matrices is spread evenly over the run in which the samples have this `position`.
    """
    if len(samples) != matrix.shape[-1]:
        raise InputError(
            f"A matrix of shape {matrix.shape} cannot multiply samples with {len(samples)} rows."
        )
    if offset is not _NO_OFFSET and offset.shape != out.shape:
        raise InputError(f"Expected samples of shape {out.shape}, not {offset.shape}.")
    if out.size:
        # The kernel reads raw memory, and a subclass may have handed on any kind of array.
        samples = np.ascontiguousarray(samples, np.complex64)
        offset = np.ascontiguousarray(offset, np.complex64)
        if matrix.ndim == 2:
            _multiply(matrix[None], 0, samples.shape[1], samples, offset, out)
            return out
        start, total = position.scaled(samples.shape[1])
        if len(matrix) > 1 and total < _FEW_USES * len(matrix):
            work = by_lane.workspace(2, len(samples))
            _multiply_each(matrix, start, total, work, samples, offset, out)
        else:
            _multiply(matrix, start, total, samples, offset, out)
    return out


@vector_kernel
def _multiply_each(
    matrices: np.ndarray,
    earlier: int,
    total: int,
    work: np.ndarray,
    samples: np.ndarray,
    offset: np.ndarray,
    out: np.ndarray,
) -> None:
    """`_multiply` with a matrix for each lane."""
    (count, rows, columns), entries = matrices.shape, work[1:]
    for first in range(0, samples.shape[1], by_lane.WIDTH):
        own = by_lane.lanes(earlier + first, count, total)
        for column in range(columns):
            by_lane.store(work, 0, column, by_lane.gather(samples, first, column, 0))
        for row in range(rows):
            value = (
                by_lane.gather(offset, first, row, 0) if len(offset) else by_lane.as_complex(0.0)
            )
            gather_matrices(matrices, own, row, entries)
            for column in range(columns):
                value = value + by_lane.load(entries, 0, column) * by_lane.load(work, 0, column)
            by_lane.scatter(out, first, row, 0, value)


@vector_kernel
def _multiply(
    matrices: np.ndarray,
    earlier: int,
    total: int,
    samples: np.ndarray,
    offset: np.ndarray,
    out: np.ndarray,
) -> None:
    """The samples are those of a run of `total` that follow the `earlier` ones."""
    count, symbols, first = len(matrices), samples.shape[1], 0
    while first < symbols:
        m = min((earlier + first) * count // total, count - 1)
        stop = min(((m + 1) * total + count - 1) // count - earlier, symbols)
        stop = stop if stop > first else symbols  # past the run's end, the last matrix stays
        _multiply_span(matrices, m, samples, offset, out, first, stop)
        first = stop


@vectorised
def _multiply_span(
    matrices: Memory,
    m: Values,
    samples: Memory,
    offset: Memory,
    out: Memory,
    first: Values,
    stop: Values,
) -> None:
    """Matrix m meets the symbols from `first` to `stop`, and a few that the next call rewrites."""
    (_, rows, columns), symbols = matrices.shape, out.shape[1]

    def product_rows(group: list[Values], t: Values, lanes: int, is_rest: bool) -> None:
        """(a + jb)(c + jd) takes three products: ac, bd and (a + b)(c + d)."""

        def within(array: Memory, row: Values) -> Memory:
            """Only the rest of a span can reach past the end of a row."""
            return array.until((row + 1) * symbols if is_rest else None)

        def load(array: Memory, row: Values) -> Values:
            return within(array, row).load(row * symbols + t, np.float32, 2 * lanes)

        zeros = t.as_float().repeat(lanes).like(0)
        sums = [[Variable(zeros) for _ in range(3)] for _ in group]
        for column in steps(0, columns, 1):
            c, d = load(samples, column).split()
            for line in range(0, lanes, 8):
                samples.prefetch(column * symbols + t + _AHEAD + line)
            for row, totals in zip(group, sums, strict=True):
                entry = matrices.parts((m * rows + row) * columns + column)
                a, b = (part.repeat(lanes) for part in entry)
                for total, term in zip(totals, (a * c, b * d, (a + b) * (c + d)), strict=True):
                    total.set(total.get() + term)
        for row, totals in zip(group, sums, strict=True):
            ac, bd, both = (total.get() for total in totals)
            result = Variable(interleave(ac - bd, both - ac - bd))
            for _ in offset.size.minimum(1).cases([1]):  # if there is an offset
                result.set(result.get() + load(offset, row))
            within(out, row).store(row * symbols + t, result.get())

    wide = 32 if has_wide_registers() else 8  # symbols whose sums for four rows fit the registers
    rest = stop - ((stop - first) & (wide - 1))
    for start, end, lanes, is_rest in (first, rest, wide, False), (rest, stop, 8, True):
        for t in steps(start, end, lanes):
            for top in steps(0, rows, 4):
                for count in (rows - top).minimum(4).cases((4, 3, 2, 1)):
                    product_rows([top + row for row in range(count)], t, lanes, is_rest)


class LinearFilter(Block):
    """y = A x, for `matrix` A of shape (output rows, input rows).

    A stack of matrices, with a leading axis, is spread evenly over the channel uses of a run.

    >>> print(LinearFilter([[1, 1]])([[1, 2], [10, 20]]).real)
    [[11. 22.]]
    """

    samples = Input(SAMPLES)
    output = Output(SAMPLES)

    takes_stacks = True
    matrix = Parameter()

    def prepare(self) -> None:
        self._matrix = as_matrix(self.matrix)

    def rows(self, port: str) -> int | None:
        outputs, inputs = self._matrix.shape[-2:]
        return inputs if port == "samples" else outputs

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        return self._apply(self._matrix, samples)

    def matrix_count(self) -> int:
        return len(self._matrix) if self._matrix.ndim == 3 else 1

    def after(self, earlier: "LinearFilter") -> Callable[[np.ndarray], np.ndarray]:
        """A `work` that does that of `earlier` and then this filter's."""
        both = product(self._matrix, earlier._matrix, np.complex64)
        return partial(self._apply, as_matrix(read_only(both)))

    def _apply(self, matrix: np.ndarray, samples: np.ndarray) -> np.ndarray:
        out = new_frame((matrix.shape[-2], samples.shape[1]))
        return multiply(matrix, samples, out, position=self.frame_position)


class Precoder(LinearFilter):
    """x = P s, for `matrix` P of shape (antennas, streams), with the powers inside.

    >>> print(Precoder([[1], [2]])([[1, -1]]).real)
    [[ 1. -1.]
     [ 2. -2.]]
    """

    takes_stacks = True


class Sic(Block):
    """y' = y − A s, for `channel` A of shape (antennas, cancelled streams), powers inside.

    What feeds `estimates` sets the kind of SIC: the receiver's remapped decisions (hard), their
    posterior means (soft) or the symbols that were sent (genie). `channel` may be a stack.

    >>> print(Sic([[2]])([2.5, -1.5], [1, -1]).real)
    [[0.5 0.5]]
    """

    received = Input(SAMPLES)
    estimates = Input(SAMPLES)
    cleaned = Output(SAMPLES)

    takes_stacks = True
    channel = Parameter()

    def prepare(self) -> None:
        self._negated = read_only(-as_matrix(self.channel))

    def rows(self, port: str) -> int | None:
        antennas, streams = self._negated.shape[-2:]
        return streams if port == "estimates" else antennas

    @zero_copy
    def work(self, received: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        if not len(estimates):
            return received
        out = new_frame((self._negated.shape[-2], estimates.shape[1]))
        return multiply(self._negated, estimates, out, received, self.frame_position)


class RowSelector(Block):
    """Passes on the rows `indices`: one user's antennas, say.

    >>> print(RowSelector([1])([[1, 2], [3, 4]]).real)
    [[3. 4.]]
    """

    samples = Input(SAMPLES)
    selected = Output(SAMPLES)

    indices = Parameter(())

    def prepare(self) -> None:
        rows = [int(index) for index in self.indices]
        self._last = max(rows, default=-1)
        first = self._last + 1 - len(rows)
        adjacent = first >= 0 and rows == list(range(first, self._last + 1))
        self._rows = slice(first, self._last + 1) if adjacent else rows  # a slice copies nothing

    def rows(self, port: str) -> int | None:
        return len(self.indices) if port == "selected" else None

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        if self._last >= len(samples):
            raise InputError(f"indices asks for row {self._last} of only {len(samples)}.")
        return samples[self._rows]
