"""Detectors on a stack of channels, held to the textbook formulas in double precision."""

import numpy as np
import pytest

from blocks import ElementwiseDetector, InputError, MmseDetector, ZfDetector
from blocks.detection.stacked import covariances, equalizers

COUNT = 11  # one full set of lanes, and a part of another


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("noise", [1.0, 1e-9])
@pytest.mark.parametrize("ridge", [0.0, 1.0])
@pytest.mark.parametrize("antennas", [4, 5])  # with 5, some entries are left over after the fours
def test_filters_null_an_interferer_up_to_90_db_above_the_noise(antennas, ridge, noise):
    rng = np.random.default_rng(1)
    arriving, noises = gaussian(rng, COUNT, antennas, 4), noise * rng.uniform(1, 2, COUNT)
    found = covariances(arriving, np.array([0, 0, 0, 0.25]), noises)
    filters, variances = equalizers(arriving[..., :3], found, None, ridge, soft=True)

    own, other = arriving[..., :3].astype(complex), 0.5 * arriving[..., 3:].astype(complex)
    covariance = other @ other.conj().mT + noises[:, None, None] * np.eye(antennas)
    matched = np.linalg.solve(covariance, own).conj().mT
    errors = np.linalg.inv(matched @ own + ridge * np.eye(3))
    error = np.einsum("nss->ns", errors).real
    gain = 1 - ridge * error
    assert filters == pytest.approx(errors @ matched / gain[..., None], rel=1e-5, abs=1e-5)
    assert variances == pytest.approx(error / gain, rel=1e-4, abs=0)


@pytest.mark.parametrize("detector", [ElementwiseDetector, ZfDetector, MmseDetector])
def test_a_stream_that_is_unheard_on_one_channel_is_erased_there(detector):
    channels = gaussian(np.random.default_rng(2), COUNT, 2, 2)
    channels[9, :, 1] = 0
    llrs, _ = detector(["bpsk"] * 2, channel=channels, soft=True)(np.ones((2, COUNT)))
    assert np.flatnonzero(llrs == 0).tolist() == [COUNT + 9]


@pytest.mark.parametrize("entries", [[1, 0, 0, -1], [1, 1, 0, 1], [1, 0, 0, np.nan], [np.inf] * 4])
def test_one_improper_covariance_in_a_stack_is_refused(entries):
    covariance = np.tile(np.eye(2), (COUNT, 1, 1))
    covariance[9] = np.reshape(entries, (2, 2))
    with pytest.raises(InputError, match="Hermitian"):
        MmseDetector("bpsk", channel=np.ones((COUNT, 2, 1)), covariance=covariance)
