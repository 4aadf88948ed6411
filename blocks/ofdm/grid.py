"""Where pilots and data lie in a slot, and the blocks that put them there and take them out."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from blocks.block import Block, zero_copy
from blocks.errors import InputError
from blocks.parameters import Parameter
from blocks.ports import SAMPLES, Input, Output

_WINDOW = 72  # subcarriers; a subband of twice as many or more is estimated in such parts


@dataclass(frozen=True)
class Grid:
    """The resource elements of one slot. Element number = subcarrier · `symbols` + symbol.

    Each of `streams` has pilots of its own, on a comb that starts anew in each subband. Streams
    that do not fit side by side in one comb take turns over the pilot symbols.

    Attributes:
        pilot_symbols: counted from 0. They carry no data.
        subband: the subcarriers that share a precoder; the last subband also takes those that are
            left over. None: the whole band.
        pilot_spacing: in subcarriers. None: the closest that keeps the streams orthogonal.
        pilot_boost_db: a pilot's energy over that of its stream's data.
        interleaved: data fill the elements in a fixed pseudo-random order, so that any run of
            them, such as a codeword, spans the slot.
        uses: the elements that carry data, if not all that could.

    >>> grid = Grid(subcarriers=24, subband=12, streams=3)
    >>> grid.data_uses, grid.comb(1, 12)
    (288, (range(1, 12, 3), (2, 11)))
    """

    subcarriers: int
    symbols: int = 14
    pilot_symbols: tuple[int, ...] = (2, 11)
    subband: int | None = None
    streams: int = 0
    pilot_spacing: int | None = None
    pilot_boost_db: float = 0.0
    interleaved: bool = False
    uses: int | None = None

    def __post_init__(self) -> None:
        pilots = tuple(sorted(self.pilot_symbols))
        object.__setattr__(self, "pilot_symbols", pilots)
        if self.subcarriers < 1 or not 1 <= self._width <= self.subcarriers:
            raise InputError(
                f"subband is {self._width}, but the band has {self.subcarriers} subcarriers; "
                "give from 1 to that many."
            )
        within = not pilots or 0 <= pilots[0] <= pilots[-1] < self.symbols
        if not within or len(set(pilots)) < len(pilots) or len(pilots) >= self.symbols:
            raise InputError(
                f"pilot_symbols must list different symbols from 0 to {self.symbols - 1} and leave "
                f"one for data, not {list(pilots)}."
            )
        if self.streams > (room := len(pilots) * self._most_in_a_comb):
            raise InputError(
                f"{self.streams} streams need as many orthogonal pilots, but {len(pilots)} "
                f"pilot_symbols with {self._most_in_a_comb} streams each hold {room}; add pilot "
                "symbols, or widen subband or pilot_spacing."
            )

    @property
    def _width(self) -> int:
        return self.subcarriers if self.subband is None else self.subband

    @property
    def _most_in_a_comb(self) -> int:
        narrowest = self._width if self._width < 2 * _WINDOW else _WINDOW
        return min(self.pilot_spacing or narrowest, narrowest)

    @property
    def elements(self) -> int:
        return self.subcarriers * self.symbols

    @property
    def data_uses(self) -> int:
        return self.uses or self.subcarriers * (self.symbols - len(self.pilot_symbols))

    @cached_property
    def data_symbols(self) -> np.ndarray:
        return np.delete(np.arange(self.symbols), self.pilot_symbols)

    @cached_property
    def edges(self) -> np.ndarray:
        """The first subcarrier of each subband, and then the end of the band."""
        return _cut(0, self.subcarriers, self._width)

    @cached_property
    def subband_of(self) -> np.ndarray:
        """Each subcarrier's subband."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    @cached_property
    def order(self) -> np.ndarray:
        """For each use, its place among the elements that could carry data."""
        places = self.subcarriers * len(self.data_symbols)
        order = np.random.default_rng(0).permutation(places) if self.interleaved else range(places)
        return np.asarray(order)[: self.data_uses]

    @cached_property
    def data_elements(self) -> np.ndarray:
        """For each use, its element."""
        subcarrier, symbol = np.divmod(self.order, len(self.data_symbols))
        return subcarrier * self.symbols + self.data_symbols[symbol]

    @cached_property
    def windows(self) -> dict[int, np.ndarray]:
        """By width, the first subcarriers of the parts of the band that are estimated apart."""
        edges = self.edges
        if self._width >= 2 * _WINDOW:
            parts = (_cut(a, b, _WINDOW)[:-1] for a, b in pairwise(edges))
            edges = np.concatenate([*parts, edges[-1:]])
        widths = np.diff(edges)
        return {int(width): edges[:-1][widths == width] for width in np.unique(widths)}

    def comb(self, stream: int, width: int) -> tuple[range, tuple[int, ...]]:
        """A stream's pilots in a window of this width: their subcarriers in it, and symbols."""
        turns = math.ceil(self.streams / self._most_in_a_comb)
        side_by_side = math.ceil(self.streams / turns)
        turn, offset = divmod(stream, side_by_side)
        subcarriers = range(offset, width, self.pilot_spacing or side_by_side)
        return subcarriers, self.pilot_symbols[turn::turns]

    def pilot_elements(self, stream: int, width: int) -> np.ndarray:
        """The same as elements, counted from the window's first."""
        subcarriers, symbols = self.comb(stream, width)
        return np.add.outer(np.multiply(subcarriers, self.symbols), symbols).ravel()

    @cached_property
    def pilots(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each stream, the elements of all its pilots, and their values."""
        each = [
            [
                np.add.outer(starts * self.symbols, self.pilot_elements(stream, width)).ravel()
                for width, starts in self.windows.items()
            ]
            for stream in range(self.streams)
        ]
        return [(own, self.pilot_values(own)) for own in map(np.concatenate, each)]

    def pilot_values(self, elements: np.ndarray) -> np.ndarray:
        """Pseudo-random QPSK, since equal pilots would add up to peaks in time."""
        quarters = (elements.astype(np.uint32) ** 2 * np.uint32(2654435761)) >> 30
        points = np.array([1, 1j, -1, -1j], np.complex64) * 10 ** (self.pilot_boost_db / 20)
        return points[quarters]


def _cut(start: int, stop: int, width: int) -> np.ndarray:
    """The edges of parts of this width. The last takes what is left over."""
    return np.append(np.arange(start, stop - width + 1, width), stop)


class GridBlock(Block):
    """A block whose frame is one slot of `grid`."""

    grid = Parameter()

    def _require(self, symbols: int, wanted: int) -> None:
        if symbols != wanted:
            raise InputError(f"A frame must be one slot, which is {wanted} here, not {symbols}.")


class GridMapper(GridBlock):
    """Puts each stream's symbols on the data elements of a slot, and adds its pilots.

    `streams` says which of the grid's pilots each row gets; by default the first ones, in order.

    >>> GridMapper(Grid(2, symbols=2, pilot_symbols=(0,)))([[5, 7]]).real
    array([[0., 5., 0., 7.]], dtype=float32)
    """

    data = Input(SAMPLES)
    elements = Output(SAMPLES)

    streams = Parameter()

    def port_length(self, port: str, symbols: int) -> int:
        if self.grid is None:
            return symbols
        self._require(symbols, self.grid.data_uses)
        return self.grid.elements if port == "elements" else symbols

    @zero_copy
    def work(self, data: np.ndarray) -> np.ndarray:
        grid = self.grid
        self._require(data.shape[1], grid.data_uses)
        out = self.buffer("elements", (len(data), grid.elements), np.complex64)
        out.fill(0)
        for row, symbols in zip(out, data, strict=True):
            row[grid.data_elements] = symbols
        if grid.streams:
            for row, stream in zip(out, self._pilots_of_rows(len(data)), strict=True):
                elements, values = grid.pilots[stream]
                row[elements] = values
        return out

    def _pilots_of_rows(self, rows: int) -> list[int]:
        streams = list(range(rows) if self.streams is None else self.streams)
        if len(streams) != rows or len(set(streams) & set(range(self.grid.streams))) != rows:
            raise InputError(
                f"Each of the {rows} rows needs pilots of its own, but streams is {streams} and "
                f"the grid has {self.grid.streams}; make them agree."
            )
        return streams


class GridDemapper(GridBlock):
    """Takes the data elements out of a slot, in the order in which `GridMapper` filled them.

    >>> print(GridDemapper(Grid(2, symbols=2, pilot_symbols=(0,)))([[0, 5, 0, 7]]).real)
    [[5. 7.]]
    """

    elements = Input(SAMPLES)
    data = Output(SAMPLES)

    def port_length(self, port: str, symbols: int) -> int:
        if self.grid is None:
            return symbols
        self._require(symbols, self.grid.elements)
        return self.grid.data_uses if port == "data" else symbols

    @zero_copy
    def work(self, elements: np.ndarray) -> np.ndarray:
        self._require(elements.shape[1], self.grid.elements)
        return elements.take(self.grid.data_elements, axis=1)
