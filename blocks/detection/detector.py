"""What all detectors share, which makes them interchangeable."""

import numpy as np

from blocks.block import Block
from blocks.constellations import ConstellationsLike, per_stream
from blocks.ports import BITS, LLRS, MATRICES, SAMPLES, Input, Output


class Detector(Block):
    """Decides the symbols s in y = A s + z, where z has covariance C.

    Args:
        constellations: one per stream. With no streams the output is empty.
        channel: A, shape (antennas, streams), with precoders, powers and path loss inside.
        covariance: C, of the noise and of every stream that is not decoded here. A number
            means white noise of that variance.
        soft: deliver LLRs (positive for bit 0) instead of bits.
        fading: take A from a second input, `matrices`, anew for every vector.
    """

    received = Input(SAMPLES)
    decisions = Output(BITS)

    def __init__(
        self,
        constellations: ConstellationsLike = (),
        channel: np.ndarray | None = None,
        covariance: np.ndarray | float = 1.0,
        *,
        soft: bool = False,
        fading: bool = False,
    ) -> None:
        self.constellations = per_stream(constellations)
        self.channel = channel
        self.covariance = covariance
        self.soft = soft
        self.fading = fading
        if soft:
            self.add_port("decisions", LLRS, is_input=False)
        if fading:
            self.matrices = self.add_port("matrices", MATRICES, is_input=True)
        self.prepare()

    def rows(self, port: str) -> int | None:
        return len(self.channel) if port == "received" and self.channel is not None else None
