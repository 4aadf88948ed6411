"""Picking antennas or streams out of a frame of samples."""

from collections.abc import Sequence

import numpy as np

from blocks.block import Block
from blocks.errors import InputError
from blocks.ports import SAMPLES, Input, Output


class RowSelector(Block):
    """Passes on the rows `indices`: one user's antennas, say."""

    samples = Input(SAMPLES)
    selected = Output(SAMPLES)

    def __init__(self, indices: Sequence[int] = ()) -> None:
        self.indices = indices
        self.prepare()

    def prepare(self) -> None:
        rows = [int(index) for index in self.indices]
        self._last = max(rows, default=-1)
        first = self._last + 1 - len(rows)
        adjacent = first >= 0 and rows == list(range(first, self._last + 1))
        self._rows = slice(first, self._last + 1) if adjacent else rows  # a slice copies nothing

    def rows(self, port: str) -> int | None:
        return len(self.indices) if port == "selected" else None

    def work(self, samples: np.ndarray) -> np.ndarray:
        if self._last >= len(samples):
            raise InputError(f"indices asks for row {self._last} of only {len(samples)}.")
        return samples[self._rows]
