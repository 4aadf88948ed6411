"""Turning coloured noise and interference into white noise of unit variance."""

import numpy as np

from blocks.errors import InputError

_LEAST_VARIANCE = 1e-60  # stands in for a noiseless link
_LOADING = 1e-14  # of the total variance, so that interference without noise can be whitened


class Whitener:
    """Multiplies by L⁻¹, where L Lᴴ is the covariance."""

    def __init__(self, covariance: np.ndarray | float) -> None:
        covariance = np.asarray(covariance)
        self.is_white = covariance.ndim == 0
        if self.is_white:
            if not 0 <= covariance.real < np.inf:
                raise InputError(f"covariance must be finite and not negative, not {covariance}.")
            self._factor = np.asarray(max(float(covariance.real), _LEAST_VARIANCE) ** -0.5)
        else:
            self._factor = np.linalg.inv(_cholesky(covariance.astype(complex)))

    def __call__(self, array: np.ndarray) -> np.ndarray:
        """Whiten along the first axis, the antennas. The result is contiguous complex128."""
        if self.is_white:
            return np.multiply(array, self._factor, dtype=complex, order="C")
        self.require_antennas(len(array))
        return (self._factor @ array.reshape(len(array), -1)).reshape(array.shape)

    def require_antennas(self, antennas: int) -> None:
        if not self.is_white and antennas != len(self._factor):
            raise InputError(
                f"covariance has {len(self._factor)} rows for {antennas} antennas; "
                "give one row and column per antenna, or a number."
            )

    def absorb(self, filters: np.ndarray) -> np.ndarray:
        """Filters for raw samples, from filters for whitened ones."""
        return np.dot(filters, self._factor)


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    if covariance.ndim == 2 and covariance.shape[0] == covariance.shape[1]:
        total = covariance.trace().real
        if np.abs(covariance - covariance.conj().T).max() <= 1e-5 * total < np.inf:
            covariance.flat[:: len(covariance) + 1] += _LOADING * total + _LEAST_VARIANCE
            try:
                return np.linalg.cholesky(covariance)
            except np.linalg.LinAlgError:
                pass
    raise InputError(
        "covariance must be a number, or a finite Hermitian matrix without negative eigenvalues."
    )
