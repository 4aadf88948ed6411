"""The paper's receiver: a linear filter, then one scalar decision per stream."""

import numpy as np

from blocks.constellations import ConstellationsLike
from blocks.demapping import Demapper
from blocks.detection.detector import Detector
from blocks.errors import InputError
from blocks.linear import LinearFilter, unit_gain
from blocks.modulation import Slicer
from blocks.ports import SAMPLES, Output


class ElementwiseDetector(Detector):
    """Decides stream i from f_i y / (f_i a_i) alone, treating all else as noise.

    `filters` holds the rows f_i, shape (streams, antennas); by default the matched filters.
    Dividing by the true complex gain f_i a_i gives the optional output `equalized`.
    """

    equalized = Output(SAMPLES, optional=True)
    demapper = "exact"  # or "max-log", for soft outputs

    def __init__(
        self,
        constellations: ConstellationsLike = (),
        channel: np.ndarray | None = None,
        covariance: np.ndarray | float = 1.0,
        *,
        filters: np.ndarray | None = None,
        soft: bool = False,
    ) -> None:
        self.filters = filters
        self._equalizer = LinearFilter()
        self._decider = Demapper() if soft else Slicer()
        super().__init__(constellations, channel, covariance, soft=soft)

    def prepare(self) -> None:
        if self.channel is None:
            return
        channel = np.atleast_2d(self.channel)
        filters = channel.conj().T if self.filters is None else np.atleast_2d(self.filters)
        if filters.shape != channel.T.shape:
            raise InputError(f"filters must have shape {channel.T.shape}, not {filters.shape}.")
        scaled = unit_gain(filters, channel)
        self._equalizer.update(matrix=scaled)
        if not self.soft:
            self._decider.update(constellations=self.constellations)
            return
        crosstalk = np.abs(scaled @ channel) ** 2
        np.fill_diagonal(crosstalk, 0)
        noise = (np.dot(scaled, self.covariance) * scaled.conj()).sum(axis=1).real
        variances = np.where(
            scaled.any(axis=1), crosstalk.sum(axis=1) + np.maximum(noise, 0), np.inf
        )
        self._decider.update(
            constellations=self.constellations, noise_variance=variances, method=self.demapper
        )

    def work(self, received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        equalized = self._equalizer.work(received)
        return self._decider.work(equalized), equalized
