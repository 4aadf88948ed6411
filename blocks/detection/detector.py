"""What all detectors share, which makes them interchangeable."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from blocks.block import Block
from blocks.constellations import ConstellationsLike, per_stream
from blocks.detection.cost import Cost
from blocks.detection.whitening import Whitener
from blocks.errors import InputError
from blocks.ports import BITS, LLRS, MATRICES, SAMPLES, Input, Output

_BATCH = 500  # vectors handled at once, so that their matrices stay in cache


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

    demapper = "exact"  # or "max-log"; set it with `update`
    extra_parameters = ("user", "demapper", "filters")  # the link offers filters to all detectors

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

    @classmethod
    def check(cls, constellations: ConstellationsLike, soft: bool = False) -> None:
        """Raise an InputError if this detector cannot take on the job. Compiles nothing."""

    def prepare(self) -> None:
        vars(self)["constellations"] = per_stream(self.constellations)
        self.check(self.constellations, self.soft)
        vars(self).pop("_whiten", None)

    @cached_property
    def _whiten(self) -> Whitener:
        """Made when first needed, which is also when the covariance is checked."""
        return Whitener(self.covariance)

    def rows(self, port: str) -> int | None:
        if port in ("decisions", "equalized"):
            return len(self.constellations)
        return len(self.channel) if port == "received" and self.channel is not None else None

    def cost(self, received: np.ndarray) -> Cost | None:
        """The operations for hard decisions on these samples, over the fixed `channel`.

        None means that the detector does not count them.
        """
        return None

    def _fixed_channel(self) -> np.ndarray:
        if self.channel is None:
            raise InputError("The detector has no channel; give one, or set fading=True.")
        channel = np.atleast_2d(self.channel)
        if channel.ndim != 2 or channel.shape[1] != len(self.constellations):
            raise InputError(
                f"channel has shape {channel.shape} for {len(self.constellations)} "
                "constellations; give a matrix with one column per constellation."
            )
        if not np.isfinite(channel).all():
            raise InputError("channel holds NaN or infinity; every entry must be finite.")
        return channel

    def _check_frame(self, received: np.ndarray, matrices: np.ndarray | None) -> None:
        if matrices is None:
            antennas = len(self._fixed_channel())
            if len(received) != antennas:
                raise InputError(
                    f"The samples have {len(received)} rows but channel has {antennas}; "
                    "give both one row per receive antenna."
                )
        elif matrices.shape != (expected := (*received.shape[::-1], len(self.constellations))):
            raise InputError(
                f"matrices must have shape {expected} (vectors, antennas, one column per "
                f"constellation), not {matrices.shape}."
            )


def batches(vectors: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, vectors, _BATCH))
