"""Successive interference cancellation."""

import numpy as np

from blocks.block import Block
from blocks.linear import as_matrix, multiply
from blocks.ports import SAMPLES, Input, Output


class Sic(Block):
    """y' = y − A s, for `channel` A of shape (antennas, cancelled streams), powers inside.

    What feeds `estimates` sets the kind of SIC: the receiver's remapped decisions (hard), their
    posterior means (soft) or the symbols that were sent (genie).
    """

    received = Input(SAMPLES)
    estimates = Input(SAMPLES)
    cleaned = Output(SAMPLES)

    def __init__(self, channel: np.ndarray | None = None) -> None:
        self.channel = channel
        self.prepare()

    def prepare(self) -> None:
        self._negated = -as_matrix(self.channel)

    def rows(self, port: str) -> int | None:
        return self._negated.shape[port == "estimates"]

    def work(self, received: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        if not len(estimates):
            return received
        out = self.buffer("cleaned", (len(self._negated), estimates.shape[1]), np.complex64)
        return multiply(self._negated, estimates, out, offset=received)
