import sys

import numpy as np
import pytest
from commpy.channelcoding.convcode import Trellis
from commpy.modulation import Modem, PSKModem, QAMModem

from blocks.commpy import ConvolutionalEncoder, ViterbiDecoder, modem_constellation
from blocks.counters import BitErrorCounter
from blocks.demapping import Demapper
from blocks.errors import InputError
from blocks.modulation import Mapper, Slicer
from blocks.noise import Awgn
from blocks.sources import BitSource
from linksim.flowgraph.graph import Flowgraph


@pytest.mark.parametrize("modem", [QAMModem(4), QAMModem(16), PSKModem(8), Modem([-3, -1, 1, 3])])
def test_blocks_agree_with_the_modem(modem):
    rng = np.random.default_rng(1)
    points, scale = modem_constellation(modem), np.sqrt(modem.Es)
    bits = rng.integers(2, size=30 * points.bits)
    sent = Mapper(points)(bits)[0]
    received = sent + rng.normal(0, 0.3, 60).view(complex)
    assert np.mean(np.abs(points.points) ** 2) == pytest.approx(1)
    np.testing.assert_allclose(scale * sent, modem.modulate(bits), atol=1e-6)
    assert np.array_equal(Slicer(points)(received), modem.demodulate(scale * received, "hard"))
    theirs = modem.demodulate(scale * received, "soft", 0.2 * modem.Es)
    np.testing.assert_allclose(Demapper(points, 0.2)(received), -theirs, atol=1e-4)


def test_modems_of_one_size_stay_distinct():
    assert modem_constellation(QAMModem(16)) != modem_constellation(PSKModem(16))


def test_encoding_is_a_convolution():
    bits = np.random.default_rng(2).integers(2, size=40)
    taps = [[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]]
    expected = np.transpose([np.convolve(bits, each) % 2 for each in taps]).ravel()
    assert np.array_equal(ConvolutionalEncoder((0o133, 0o171))(bits), expected)


@pytest.mark.parametrize(
    "code",
    [(0o5, 0o7), (0o13, 0o15, 0o17), Trellis(np.array([2, 1]), np.array([[5, 7, 0], [0, 2, 3]]))],
)
def test_a_coded_flowgraph_corrects_errors(code):
    """At 7 dB, 1.3% of QPSK's bits are wrong: 10 of these 800."""
    graph, source, counter = Flowgraph(seed=1, frame=200), BitSource(), BitErrorCounter()
    channel = Mapper("qpsk"), Awgn(0.2), Demapper("qpsk", 0.2)
    graph.connect(
        source, ConvolutionalEncoder(code), *channel, ViterbiDecoder(code), counter.received
    )
    graph.connect(source, counter.sent)
    graph.run(symbols=401)  # the last frame is too short for any payload
    assert counter.bit_count > 250
    assert counter.bit_errors == 0


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "commpy.channelcoding.convcode", None)
    with pytest.raises(InputError, match=r"linksim\[commpy\]"):
        ViterbiDecoder()


def test_bad_input():
    with pytest.raises(InputError, match="CommPy modem"):
        modem_constellation("16qam")
    with pytest.raises(InputError, match="generators"):
        ConvolutionalEncoder("133")
