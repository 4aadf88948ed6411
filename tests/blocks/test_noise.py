import numpy as np
import pytest
from scipy import stats

from blocks import Awgn, InputError

SILENCE = np.zeros((16, 8192), np.complex64)


def seeded(variance=2.0, seed=1):
    block = Awgn(variance)
    block.reseed([seed])
    return block


def test_tails_follow_the_q_function_past_one_in_a_million():
    block, frames = seeded(), 2000
    thresholds = stats.norm.isf([1e-4, 1e-5, 1e-6, 1e-7])
    axes = (block.work(SILENCE).view(np.float32).ravel() for _ in range(frames))
    extremes = np.concatenate([each[abs(each) > 3.7] for each in axes])
    for threshold in thresholds:
        expected = frames * 2 * SILENCE.size * stats.norm.sf(threshold)
        low, high = stats.poisson.interval(1 - 1e-4, expected)
        assert low <= (extremes > threshold).sum() <= high
        assert low <= (extremes < -threshold).sum() <= high


def test_noise_is_gaussian_circular_white_and_fresh():
    block = seeded()
    first, second = (block(SILENCE).ravel().astype(complex) for _ in range(2))
    assert stats.kstest(first.view(float), "norm").pvalue > 1e-3
    assert stats.kstest(np.angle(first), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    limit = 4 * np.sqrt(8 / len(first))
    others = [first.conj(), second, *(np.roll(first, lag) for lag in (1, 2, 16, 8192))]
    assert all(abs(np.mean(first * other.conj())) < limit for other in others)


def test_samples_equal_box_muller_in_double_precision():
    mask = 2**64 - 1
    key = int(np.random.default_rng([1]).bit_generator.random_raw())
    expected = []
    for index in range(3000):
        word = key + index * 0x9E3779B97F4A7C15 & mask
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & mask
        word = (word ^ word >> 27) * 0x94D049BB133111EB & mask
        expected.append(-np.log((((word ^ word >> 31) >> 24) + 0.5) / 2**40))
    power = abs(seeded(1.0)(np.zeros(3000))[0]) ** 2
    np.testing.assert_allclose(power, expected, rtol=3e-6, atol=2e-7)


def test_variance_and_esn0():
    assert Awgn(esn0_db=10).variance == pytest.approx(0.1)
    np.testing.assert_array_equal(Awgn(0)([1, 2j]), [[1, 2j]])
    for bad in (-1, np.nan):
        with pytest.raises(InputError, match="variance"):
            Awgn(bad)
