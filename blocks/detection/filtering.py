"""A linear filter, then one decision per stream: the paper's receiver, ZF and MMSE."""

from functools import cached_property

import numpy as np

from blocks.block import zero_copy
from blocks.demapping import Demapper
from blocks.detection import cost
from blocks.detection.batched import adjoint, adjoint_times, gram_inverse
from blocks.detection.cost import Cost
from blocks.detection.detector import IMPROPER_COVARIANCE, Detector, batches
from blocks.detection.stacked import equalizers
from blocks.errors import InputError
from blocks.frames import new_frame
from blocks.matrices import as_matrix, multiply, unit_gain
from blocks.modulation import Slicer
from blocks.parameters import Parameter
from blocks.ports import SAMPLES, Output
from blocks.stacks import product

_UNIT_VARIANCE = np.ones(())


class FilterDetector(Detector):
    """Decides stream i from f_i y / (f_i a_i) alone, treating all else as noise.

    Dividing by the true complex gain f_i a_i gives the optional output `equalized`. A subclass
    chooses the filters f_i.
    """

    equalized = Output(SAMPLES, optional=True)

    _ridge: float | None = None  # of least-squares filters

    @cached_property
    def _decider(self) -> Demapper | Slicer:
        return Demapper() if self.soft else Slicer()

    def _filters(self, channels: np.ndarray) -> np.ndarray:
        """Shape (..., streams, antennas), for channels of shape (..., antennas, streams)."""
        raise NotImplementedError

    def prepare(self) -> None:
        super().prepare()
        if self.a_priori:
            raise InputError("A linear detector takes no priors; choose a search, such as kbest.")
        streams, self._stream_variances = self.constellations, _UNIT_VARIANCE
        if self._is_stack and streams:
            self._prepare_stack(self._fixed_channel())
        elif self.channel is not None and not self.fading:
            channel = self._fixed_channel()
            filters = unit_gain(self._filters(channel), channel)
            self._equalizer = as_matrix(filters)
            if self.soft:
                self._stream_variances = self._variances(filters, channel)
        if self.soft:
            variances = 1.0 if self._is_stack else self._stream_variances
            self._decider.update(
                constellations=streams, noise_variance=variances, method=self.demapper
            )
        elif self._decider.constellations != streams:
            self._decider.update(constellations=streams)

    def _prepare_stack(self, channels: np.ndarray) -> None:
        antennas, is_given = channels.shape[1], self._ridge is None
        covariance = np.asarray(self.covariance if self.soft or not is_given else np.eye(antennas))
        if covariance.shape[-2:] != (antennas, antennas) or covariance.ndim > 3:
            self._whiten.require_antennas(antennas)  # only a number passes
            covariance = covariance * np.eye(antennas)
        filters = self._filters(channels) if is_given else None
        found = equalizers(channels, covariance, filters, self._ridge or 0.0, self.soft)
        if found is None:
            raise InputError(IMPROPER_COVARIANCE)
        self._equalizer, self._stream_variances = found

    def _variances(self, filters: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Of noise and crosstalk after unbiased filters; infinite for a stream that is unheard."""
        self._whiten.require_antennas(channels.shape[-2])
        crosstalk = np.abs(product(filters, channels)) ** 2 * (1 - np.eye(channels.shape[-1]))
        covariance = np.asarray(self.covariance)
        weighted = product(filters, covariance) if covariance.ndim else filters * covariance
        noise = (weighted * filters.conj()).sum(axis=-1).real
        variances = crosstalk.sum(axis=-1) + np.maximum(noise, 0)
        return np.where(filters.any(axis=-1), variances, np.inf)

    @zero_copy
    def work(
        self, received: np.ndarray, matrices: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        if matrices is None and self.channel is not None:
            equalized = self._equalize_known(received)
        else:
            equalized = self._follow_fading(received, matrices)
        return self._decider.work(equalized), equalized

    def _equalize_known(self, received: np.ndarray) -> np.ndarray:
        symbols = received.shape[1]
        out = new_frame((len(self.constellations), symbols))
        if not len(out):
            return out
        if self._is_stack and self.soft:
            met = self.frame_position.channels(len(self._stream_variances), symbols)
            self._decider.update(noise_variance=self._stream_variances.take(met, 0).T)
        return multiply(self._equalizer, received, out, position=self.frame_position)

    def _follow_fading(self, received: np.ndarray, matrices: np.ndarray | None) -> np.ndarray:
        shape = (len(self.constellations), received.shape[1])
        equalized = new_frame(shape)
        if not self.constellations:
            return equalized
        self._check_frame(received, matrices)
        assert matrices is not None
        variances = self.buffer("variances", shape, np.float64)
        for part in batches(len(matrices)):
            self._equalize(
                received[:, part], matrices[part], equalized[:, part], variances[:, part]
            )
        if self.soft:
            self._decider.update(noise_variance=variances)
        return equalized

    def _equalize(
        self, received: np.ndarray, matrices: np.ndarray, out: np.ndarray, variances: np.ndarray
    ) -> None:
        """One batch with a matrix per vector. Only soft outputs need the variances."""
        matrices = matrices.astype(complex)
        filters = unit_gain(self._filters(matrices), matrices)
        out[:] = np.einsum("tsa,at->st", filters, received)
        if self.soft:
            variances[:] = self._variances(filters, matrices).T

    def cost(self, received: np.ndarray) -> Cost:
        antennas, vectors = received.shape
        each = cost.filter_and_slice(antennas, self.constellations)
        return Cost(np.full(vectors, each), np.zeros(vectors, int), self._setup(antennas))

    def _setup(self, antennas: int) -> int:
        return cost.unbiasing(antennas, len(self.constellations))


class ElementwiseDetector(FilterDetector):
    """The paper's receiver: given `filters`, then one scalar decision per stream.

    `filters` has shape (streams, antennas); by default they are the matched filters. This is
    optimal where the precoder has made the streams orthogonal and the noise is white.

    The output `equalized` holds the filtered samples, each divided by its stream's gain.

    >>> detector = ElementwiseDetector("bpsk", channel=[[2], [1]], filters=[[1, 0]])
    >>> bits, equalized = detector([[2, -2], [5, 5]])
    >>> print(bits, equalized.real)
    [0 1] [[ 1. -1.]]
    """

    takes_stacks = True
    filters = Parameter()

    def _filters(self, channels: np.ndarray) -> np.ndarray:
        if (given := self.filters) is None:
            return channels.conj().mT
        filters, shape = np.array(given, ndmin=2, copy=None), channels.mT.shape[-2:]
        is_paired = filters.ndim == 2 or (self._is_stack and len(channels) % len(filters) == 0)
        if filters.shape[-2:] != shape or not is_paired:
            raise InputError(f"filters must have shape {shape}, not {filters.shape}.")
        return filters


class _LeastSquaresDetector(FilterDetector):
    """The filters (AᴴC⁻¹A + ridge I)⁻¹ AᴴC⁻¹."""

    _ridge: float

    def _filters(self, channels: np.ndarray) -> np.ndarray:
        if not channels.size:
            return channels.swapaxes(-1, -2)
        whitened = self._whiten(channels.reshape(-1, *channels.shape[-2:]).transpose(1, 2, 0))
        inverse, _ = gram_inverse(whitened, self._ridge)
        filters = adjoint_times(inverse, adjoint(whitened)).transpose(2, 0, 1)
        return self._whiten.absorb(filters if channels.ndim == 3 else filters[0])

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
    """Zero forcing after whitening. Streams that cannot be separated keep their crosstalk.

    The filters are the rows of (Aᴴ C⁻¹ A)⁻¹ Aᴴ C⁻¹.

    >>> bits, equalized = ZfDetector(["bpsk", "bpsk"], channel=[[2, 1], [1, 2]])([[1], [-1]])
    >>> print(bits, equalized.real.round(2).ravel())
    [0 1] [ 1. -1.]
    """

    takes_stacks = True
    _ridge = 0.0


class MmseDetector(_LeastSquaresDetector):
    """Unbiased linear MMSE: for each stream, the filter with the highest SINR.

    The filters are the rows of Aᴴ (A Aᴴ + C)⁻¹, each scaled to a gain of 1 for its stream.

    >>> bits, equalized = MmseDetector(["bpsk", "bpsk"], channel=[[2, 1], [1, 2]])([[1], [-1]])
    >>> print(bits)
    [0 1]
    """

    takes_stacks = True
    _ridge = 1.0
