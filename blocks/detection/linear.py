"""Joint linear detectors: zero forcing and MMSE."""

import numpy as np

from blocks.detection import cost
from blocks.detection.batched import adjoint, adjoint_times, gram_inverse
from blocks.detection.elementwise import FilterDetector


class _LeastSquaresDetector(FilterDetector):
    """The filters (AᴴC⁻¹A + ridge I)⁻¹ AᴴC⁻¹."""

    _ridge: float

    def _filters(self, channels: np.ndarray) -> np.ndarray:
        if not channels.size:
            return channels.swapaxes(-1, -2)
        whitened = self._whiten(channels.reshape(-1, *channels.shape[-2:]).transpose(1, 2, 0))
        inverse, _ = gram_inverse(whitened, self._ridge)
        filters = adjoint_times(inverse, adjoint(whitened)).transpose(2, 0, 1)
        filters = self._whiten.absorb(filters.reshape(-1, len(whitened)))
        return filters.reshape(channels.swapaxes(-1, -2).shape)

    def _equalize(
        self, received: np.ndarray, matrices: np.ndarray, out: np.ndarray, variances: np.ndarray
    ) -> None:
        # A filter that serves one vector is not worth forming, unless its noise must be known.
        if self.soft and not self._ridge:
            super()._equalize(received, matrices, out, variances)
            return
        whitened = self._whiten(matrices.transpose(1, 2, 0))
        inverse, ridges = gram_inverse(whitened, self._ridge)
        matched = adjoint_times(whitened, self._whiten(received[:, None]))
        errors = inverse.diagonal().real.T
        scales = 1 / np.maximum(1 - ridges * errors, 1e-15)
        out[:] = adjoint_times(inverse, matched)[:, 0] * scales
        if self.soft:
            variances[:] = errors * scales

    def _setup(self, antennas: int) -> int:
        streams = len(self.constellations)
        whitening = cost.whitening(antennas, 2 * streams, self._whiten.is_white)
        return whitening + cost.least_squares_filters(antennas, streams) + super()._setup(antennas)


class ZfDetector(_LeastSquaresDetector):
    """Zero forcing after whitening. Streams that cannot be separated keep their crosstalk."""

    _ridge = 0.0


class MmseDetector(_LeastSquaresDetector):
    """Unbiased linear MMSE: for each stream, the filter with the highest SINR."""

    _ridge = 1.0
