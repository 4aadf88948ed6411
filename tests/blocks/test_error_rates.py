"""Simulated error rates against closed forms, AFF3CT's curves and CommPy."""

import numpy as np
import pytest
from commpy.modulation import PSKModem, QAMModem
from scipy import integrate, stats

from blocks import (
    Awgn,
    BitSource,
    ErrorCounter,
    Mapper,
    RayleighChannel,
    Slicer,
    ZfDetector,
    constellation,
)
from linksim import Flowgraph, awgn_ser

SIGMAS = 4.5


def simulate(name, esn0_db, symbols, fading=False):
    graph = Flowgraph(seed=5)
    source, counter, noise = BitSource(), ErrorCounter(), Awgn(esn0_db=esn0_db)
    if fading:
        channel = RayleighChannel()
        detector = ZfDetector(name, covariance=noise.variance, fading=True)
        graph.connect(source, Mapper(name), channel, noise, detector.received, counter.received)
        graph.connect(channel.matrices, detector.matrices)
    else:
        graph.connect(source, Mapper(name), noise, Slicer(name), counter.received)
    graph.connect(source, counter.sent)
    graph.run(symbols)
    return counter


def assert_rate(measured, expected, symbols):
    """A symbol's share of wrong bits lies in [0, 1], so the binomial variance bounds it too."""
    assert abs(measured - expected) < SIGMAS * np.sqrt(expected * (1 - expected) / symbols)


def qam_ber(size, q):
    """Cho and Yoon's exact sum, with q(a) the mean of Q(sqrt(a * snr))."""
    side = round(size**0.5)
    depth = side.bit_length() - 1
    return sum(
        (-1) ** (i * 2 ** (k - 1) // side)
        * (2 ** (k - 1) - np.floor(i * 2 ** (k - 1) / side + 0.5))
        * q(3 * (2 * i + 1) ** 2 / (size - 1))
        for k in range(1, depth + 1)
        for i in range(side - side // 2**k)
    ) * (2 / side / depth)


def craig_psk_ser(size, snr):
    exponent = snr * np.sin(np.pi / size) ** 2
    area = integrate.quad(lambda t: np.exp(-exponent / np.sin(t) ** 2), 0, np.pi - np.pi / size)
    return area[0] / np.pi


@pytest.mark.parametrize(
    ("name", "esn0_db"),
    [("qpsk", 7), ("16qam", 5), ("16qam", 16), ("64qam", 21), ("256qam", 27), ("1024qam", 32)],
)
def test_qam_in_awgn(name, esn0_db):
    size, snr, symbols = constellation(name).size, 10 ** (esn0_db / 10), 1_000_000
    axis = 2 * (1 - size**-0.5) * stats.norm.sf(np.sqrt(3 * snr / (size - 1)))
    counter = simulate(name, esn0_db, symbols)
    assert awgn_ser(name, snr) == pytest.approx(1 - (1 - axis) ** 2)
    assert_rate(counter.ser, 1 - (1 - axis) ** 2, symbols)
    assert_rate(counter.ber, qam_ber(size, lambda a: stats.norm.sf(np.sqrt(a * snr))), symbols)


@pytest.mark.parametrize(("name", "esn0_db"), [("bpsk", 4), ("8psk", -3), ("8psk", 13)])
def test_psk_in_awgn(name, esn0_db):
    snr = 10 ** (esn0_db / 10)
    expected = craig_psk_ser(constellation(name).size, snr)
    assert awgn_ser(name, snr) == pytest.approx(expected)
    assert_rate(simulate(name, esn0_db, 500_000).ser, expected, 500_000)


@pytest.mark.parametrize(("name", "esn0_db"), [("qpsk", 10), ("16qam", 20), ("64qam", 30)])
def test_qam_in_rayleigh_fading(name, esn0_db):
    size, snr, symbols = constellation(name).size, 10 ** (esn0_db / 10), 400_000
    edge, root = 1 - size**-0.5, np.sqrt(1.5 * snr / (size - 1 + 1.5 * snr))
    ser = 2 * edge * (1 - root) - edge**2 * (1 - 4 / np.pi * root * np.arctan(1 / root))
    ber = qam_ber(size, lambda a: (1 - np.sqrt(a * snr / (2 + a * snr))) / 2)
    counter = simulate(name, esn0_db, symbols, fading=True)
    assert_rate(counter.ser, ser, symbols)
    assert_rate(counter.ber, ber, symbols)


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("AWGN_BPSK", "bpsk"),
        ("AWGN_PSK_max_bps3", "8psk"),
        ("AWGN_QAM_max_bps2", "qpsk"),
        ("AWGN_QAM_max_bps4", "16qam"),
        ("RAYLEIGH_BPSK", "bpsk"),
        ("RAYLEIGH_QAM_max_bps4", "16qam"),
    ],
)
def test_aff3ct_curves(shared, file, name):
    lines = (shared / "outside" / "aff3ct" / f"{file}.txt").read_text().splitlines()
    frame = next(int(line.split("=")[1]) for line in lines if "(K_info)" in line)
    rows = [line.split("|") for line in lines if line.startswith(" ") and "|" in line]
    bits, symbols, compared = constellation(name).bits, 200_000, 0
    for _, ebn0_db, frames, errors, *_ in rows[::2]:
        their_bits = int(frames) * frame
        ber = int(errors) / their_bits
        if ber > 1e-4:
            esn0_db = float(ebn0_db) + 10 * np.log10(bits)
            ours = simulate(name, esn0_db, symbols, fading="RAYLEIGH" in file).ber
            assert_rate(ours, ber, 1 / (1 / symbols + bits / their_bits))
            compared += 1
    assert compared >= 4


@pytest.mark.parametrize(
    ("name", "modem", "esn0_db"),
    [("qpsk", QAMModem(4), 5), ("8psk", PSKModem(8), 10), ("16qam", QAMModem(16), 11)],
)
def test_commpy_agrees(name, modem, esn0_db):
    rng, symbols = np.random.default_rng(6), 20_000
    bits = rng.integers(0, 2, (symbols, modem.num_bits_symbol))
    noise = rng.normal(size=(symbols, 2)).view(complex)[:, 0]
    received = modem.modulate(bits.ravel()) + noise * np.sqrt(modem.Es / 2 / 10 ** (esn0_db / 10))
    wrong = modem.demodulate(received, "hard").reshape(bits.shape) != bits
    counter = simulate(name, esn0_db, 1_000_000)
    assert_rate(wrong.any(axis=1).mean(), counter.ser, symbols / 1.02)
    assert_rate(wrong.mean(), counter.ber, symbols / 1.02)
