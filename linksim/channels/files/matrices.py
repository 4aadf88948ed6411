"""A stored array as a sequence of channel matrices, read a block at a time."""

import math
from collections.abc import Iterator

import numpy as np

from blocks.errors import InputError
from linksim.channels.files.axes import AXES
from linksim.channels.files.limits import MAX_LOADED_BYTES, in_gib
from linksim.channels.files.selection import Selection
from linksim.channels.files.variable import Variable, reading

BLOCK_BYTES = 2**23
CHUNKED_BLOCK_BYTES = 2**27


class Matrices:
    """Matrix number `realization * subcarriers + subcarrier`, however the axes are stored.

    A block holds consecutive matrices: whole realisations, or some subcarriers of a single one.
    The last block read is kept, so reading in order touches the file rarely.
    """

    def __init__(self, variable: Variable, lengths: dict[str, int], selection: Selection) -> None:
        self._variable = variable
        self._axes = tuple(lengths)
        self._realizations = lengths.get("realization", 1)
        self._subcarriers = lengths.get("subcarrier", 1)
        self._chosen = {"user": selection.user, "rx": selection.rx, "tx": selection.tx}
        self._spans = {axis: range(min(at), max(at) + 1) for axis, at in self._chosen.items()}
        self._steps = self._block_shape()
        self._stamp = self._file_stamp()
        self._held, self._block = range(0), np.empty(0, complex)

    def __len__(self) -> int:
        return self._realizations * self._subcarriers

    def __getitem__(self, index: int) -> np.ndarray:
        if index not in self._held:
            self._load_around(index)
        return self._block[index - self._held.start]

    def blocks(self) -> Iterator[np.ndarray]:
        """All matrices in order, in arrays of shape (matrices, rows, transmit antennas)."""
        with reading(self._variable.path):
            self._variable.verify()
        index = 0
        while index < len(self):
            self._load_around(index)
            yield self._block
            index = self._held.stop

    def _block_shape(self) -> tuple[int, int]:
        """How many realisations and subcarriers a block spans."""
        matrix_bytes = 16 * math.prod(map(len, self._spans.values()))
        if matrix_bytes > MAX_LOADED_BYTES:
            raise InputError(
                f"The chosen users and antennas of '{self._variable.name}' are spread over "
                f"{in_gib(matrix_bytes)} per realisation, past the limit of "
                f"{in_gib(MAX_LOADED_BYTES)}; save them in a file of their own."
            )
        # A block that cuts through compressed chunks has them unpacked again for the next block.
        chunks = dict(zip(self._axes, self._variable.chunks or (), strict=False))
        deep = chunks.get("realization", 1)
        per_chunk = deep * self._subcarriers if deep > 1 else chunks.get("subcarrier", 1)
        if per_chunk * matrix_bytes > CHUNKED_BLOCK_BYTES:
            count = max(1, CHUNKED_BLOCK_BYTES // matrix_bytes)
        else:
            count = per_chunk * max(1, BLOCK_BYTES // (per_chunk * matrix_bytes))
        return max(1, count // self._subcarriers), min(count, self._subcarriers)

    def _load_around(self, index: int) -> None:
        if self._file_stamp() != self._stamp:
            raise InputError(
                f"The channel file {self._variable.path} changed while in use; start again."
            )
        realization, subcarrier = divmod(index, self._subcarriers)
        realizations = _piece(realization, self._steps[0], self._realizations)
        subcarriers = _piece(subcarrier, self._steps[1], self._subcarriers)
        block = self._read({"realization": realizations, "subcarrier": subcarriers} | self._spans)
        first = realizations.start * self._subcarriers + subcarriers.start
        self._refuse_non_finite(block, first)
        self._held, self._block = range(first, first + len(block)), block

    def _read(self, spans: dict[str, range]) -> np.ndarray:
        box = tuple(slice(spans[axis].start, spans[axis].stop) for axis in self._axes)
        order = [self._axes.index(axis) for axis in AXES if axis in self._axes]
        absent = [position for position, axis in enumerate(AXES) if axis not in self._axes]
        values = np.expand_dims(self._variable.read(box).transpose(order), absent)
        for axis, chosen in self._chosen.items():
            if chosen != spans[axis]:
                values = values.take(np.subtract(chosen, spans[axis].start), AXES.index(axis))
        *_, users, rx, tx = values.shape
        values = np.ascontiguousarray(values).reshape(-1, users * rx, tx)
        values += 0  # Turns -0 into 0: equal numbers must have equal bytes.
        return values

    def _refuse_non_finite(self, block: np.ndarray, first: int) -> None:
        finite = np.isfinite(block)
        if finite.all():
            return
        matrix, row, column = map(int, np.unravel_index(finite.argmin(), block.shape))
        user, rx = divmod(row, len(self._chosen["rx"]))
        position = (
            *divmod(first + matrix, self._subcarriers),
            self._chosen["user"][user],
            self._chosen["rx"][rx],
            self._chosen["tx"][column],
        )
        value = "NaN" if np.isnan(block[matrix, row, column]) else "infinity"
        raise InputError(
            f"The channel file {self._variable.path} has {value} at "
            f"{self._position_text(dict(zip(AXES, position, strict=True)))}; "
            "every entry must be finite."
        )

    def _position_text(self, position: dict[str, int]) -> str:
        """The entry as the user would index it in their own tool."""
        name, base = self._variable.name, int(self._variable.matlab)
        indices = ", ".join(str(position[axis] + base) for axis in self._axes)
        entry = f"{name}({indices})" if self._variable.matlab else f"{name}[{indices}]"
        return f"{entry} ({', '.join(self._axes)}; counted from {base})"

    def _file_stamp(self) -> tuple[int, int]:
        with reading(self._variable.path):
            status = self._variable.path.stat()
        return status.st_size, status.st_mtime_ns


def _piece(index: int, step: int, length: int) -> range:
    start = index - index % step
    return range(start, min(start + step, length))
