"""Flat-fading MIMO channels. Noise is a block of its own."""

from collections.abc import Sequence

import numpy as np

from blocks.block import Block
from blocks.errors import InputError
from blocks.jit import kernel
from blocks.linear import LinearFilter, as_matrix
from blocks.noise import gaussian
from blocks.ports import MATRICES, SAMPLES, Input, Output


class MimoChannel(LinearFilter):
    """y = H x / sqrt(L), for a fixed `matrix` H of shape (receive, transmit antennas).

    `path_loss` L is linear: one number, or one per receive antenna.
    """

    def __init__(
        self, matrix: np.ndarray | None = None, path_loss: float | Sequence[float] = 1.0
    ) -> None:
        self.path_loss = path_loss
        super().__init__(matrix)

    def prepare(self) -> None:
        matrix, loss = as_matrix(self.matrix), np.reshape(self.path_loss, (-1, 1))
        if len(loss) not in (1, len(matrix)) or not (loss > 0).all():
            raise InputError("path_loss must be positive: one number, or one per receive antenna.")
        self._matrix = as_matrix(matrix / np.sqrt(loss))


class RayleighChannel(Block):
    """y = H x, with new i.i.d. CN(0, 1) entries in H for every vector.

    The `matrices` output tells a detector with `fading=True` what H was.
    """

    samples = Input(SAMPLES)
    output = Output(SAMPLES)
    matrices = Output(MATRICES, optional=True)

    def __init__(self, receive_antennas: int = 1) -> None:
        self.receive_antennas = receive_antennas

    def rows(self, port: str) -> int | None:
        return self.receive_antennas if port == "output" else None

    def work(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        streams, symbols = samples.shape
        matrices = self.buffer("matrices", (symbols, self.receive_antennas, streams), np.complex64)
        matrices.fill(0)
        gaussian(self.rng, 1.0, matrices, matrices)
        out = self.buffer("output", (self.receive_antennas, symbols), np.complex64)
        _apply_each(matrices, samples, out)
        return out, matrices


@kernel(fast=True)
def _apply_each(matrices: np.ndarray, samples: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(matrices)):
        for row in range(len(out)):
            total = np.complex64(0)
            for column in range(len(samples)):
                total += matrices[t, row, column] * samples[column, t]
            out[row, t] = total
