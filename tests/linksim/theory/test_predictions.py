import numpy as np
import pytest
from scipy import integrate, stats

from blocks import constellation
from linksim import Channel, Design, achievable_rates, bicm_information, symbol_information
from linksim.theory import interference
from linksim.theory.interference import ScalarChannel


def test_rates_of_a_scalar_superposition():
    channel = Channel([[2.0], [1.0]], [1, 1], noise=0.5, path_loss=[1, 4])
    design = Design.from_precoders([np.ones((1, 1)), np.zeros((1, 0))], np.full((1, 1), 3.0))
    rates = achievable_rates(design, channel)
    np.testing.assert_allclose(rates.sinr, [[36 / 4.5, 8], [2.25 / 0.75, np.nan]])
    np.testing.assert_allclose(rates.users, [1 + np.log2(9), 1])


def test_mmse_filters_reach_the_textbook_sinr():
    matrix = np.random.default_rng(0).normal(size=(4, 3, 2)).view(complex)[..., 0]
    sinr = achievable_rates(Design.from_precoders([np.eye(3)]), Channel(matrix, [4], 0.1)).sinr[0]
    errors = np.linalg.inv(np.eye(3) + matrix.conj().T @ matrix / 0.1).diagonal().real
    np.testing.assert_allclose(sinr, 1 / errors - 1)


@pytest.mark.parametrize("snr", [0.01, 0.7, 3.3])
def test_information_of_bpsk_and_qpsk_by_direct_integration(snr):
    llr = stats.norm(4 * snr, np.sqrt(8 * snr))
    loss = integrate.quad(lambda x: llr.pdf(x) * np.logaddexp(0, -x), *llr.interval(1 - 1e-14))[0]
    expected = 1 - loss / np.log(2)
    assert symbol_information("bpsk", snr) == pytest.approx(expected, abs=2e-4)
    assert bicm_information("qpsk", 2 * snr) == pytest.approx(2 * expected, abs=2e-4)


@pytest.mark.parametrize("name", ["8psk", "16qam", "256qam"])
def test_information_is_ordered_and_saturates(name):
    snr = np.logspace(-4, 6, 21)
    bicm, symbol = bicm_information(name, snr), symbol_information(name, snr)
    assert (bicm <= symbol + 1e-6).all() and (symbol <= np.log2(1 + snr) * (1 + 1e-3)).all()
    assert bicm[8] < symbol[8] - 0.01
    assert symbol[0] == pytest.approx(1e-4 / np.log(2), rel=1e-3)
    assert bicm[-1] == pytest.approx(constellation(name).bits)


def scalar(name, gains, noise):
    others = [gain * constellation("qpsk").points for gain in gains]
    return ScalarChannel(constellation(name), others, noise)


@pytest.mark.parametrize("name", ["bpsk", "8psk", "16qam"])
def test_exact_ser_equals_counting(name):
    rng, count = np.random.default_rng(1), 200_000
    model = scalar(name, [0.5 * np.exp(0.3j), 0.3j], 0.15)
    sent = rng.integers(model.own.size, size=count)
    received = model.own.points[sent] + model.draw_disturbance(count, rng)
    counted = np.mean(abs(received[:, None] - model.own.points).argmin(axis=1) != sent)
    assert abs(model.ser(rng)[0] - counted) < 4 * np.sqrt(counted / count)


@pytest.mark.parametrize(("name", "size"), [("bpsk", 0.09), ("8psk", 0.034), ("16qam", 0.028)])
def test_sampling_matches_enumeration_near_one_in_a_billion(monkeypatch, name, size):
    rng = np.random.default_rng(2)
    model = scalar(name, size * np.exp(1j * np.arange(7)), 1.8 * size**2)
    enumerated, no_error = model.ser(rng)
    monkeypatch.setattr(interference, "_ENUMERATED", 1)
    sampled, error = model.ser(rng)
    assert no_error == 0 and 1e-12 < enumerated < 2e-9
    assert abs(sampled - enumerated) < 4 * error < 0.2 * enumerated
