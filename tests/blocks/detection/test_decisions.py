"""Hard decisions against brute force, CommPy, textbook algorithms and closed forms."""

import numpy as np
import pytest
from commpy.modulation import mimo_ml
from scipy import integrate, stats

from blocks.channel import RayleighChannel
from blocks.counters import ErrorCounter
from blocks.detection import (
    ElementwiseDetector,
    KBestDetector,
    MlDetector,
    MmseDetector,
    MmseSicDetector,
    SphereDetector,
    ZfDetector,
)
from blocks.modulation import Mapper, Slicer
from blocks.noise import Awgn
from blocks.sources import BitSource
from linksim.flowgraph.graph import Flowgraph

MIXES = [
    ["16qam"],
    ["8psk", "64qam"],
    ["1024qam", "bpsk"],
    ["qpsk", "bpsk", "16qam", "8psk"],  # more streams than the three antennas
]


def nearest(constellation, samples):
    return np.abs(np.asarray(samples)[..., None] - constellation.points).argmin(axis=-1)


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("names", MIXES)
def test_ml_sphere_and_wide_kbest_equal_brute_force(transmission, coloured, names, fading):
    case = transmission(names, 3, coloured, 120, fading=fading)
    grid, metrics = case.brute_force()
    best = case.bits_of(grid[:, metrics.argmin(axis=1)])
    assert (best != case.bits).any()
    np.testing.assert_array_equal(case.detect(MlDetector), best)
    np.testing.assert_array_equal(case.detect(SphereDetector), best)
    np.testing.assert_array_equal(case.detect(KBestDetector, survivors=1024), best)


@pytest.mark.parametrize("snr_db", [0, 12, 20])
def test_sphere_equals_ml_on_four_streams_of_16qam(transmission, snr_db):
    case = transmission(["16qam"] * 4, 4, 4 / 10 ** (snr_db / 10), 1100, fading=True)
    np.testing.assert_array_equal(case.detect(SphereDetector), case.detect(MlDetector))


@pytest.mark.parametrize(("name", "streams", "vectors"), [("16qam", 4, 40), ("8psk", 3, 300)])
def test_ml_and_sphere_equal_commpy(transmission, name, streams, vectors):
    case = transmission([name] * streams, streams, 0.3, vectors, fading=True)
    pairs = zip(case.received.T.astype(complex), case.matrices, strict=True)
    symbols = np.transpose([mimo_ml(y, h, case.streams[0].points) for y, h in pairs])
    theirs = case.bits_of(nearest(case.streams[0], symbols))
    assert (theirs != case.bits).any()
    np.testing.assert_array_equal(case.detect(MlDetector), theirs)
    np.testing.assert_array_equal(case.detect(SphereDetector), theirs)


def test_kbest_nears_ml_as_it_widens(transmission):
    case = transmission(["16qam"] * 4, 4, 0.1, 2000, fading=True)
    best = case.detect(SphereDetector)
    misses = [(case.detect(KBestDetector, survivors=k) != best).sum() for k in (1, 2, 5, 16)]
    assert misses == sorted(set(misses), reverse=True)
    assert misses[-1] < misses[0] / 20


def mmse_filters(channel, covariance):
    return channel.conj().T @ np.linalg.inv(channel @ channel.conj().T + covariance)


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("kind", [ElementwiseDetector, ZfDetector, MmseDetector])
def test_linear_detectors_apply_the_textbook_filters(transmission, coloured, kind, fading):
    case = transmission(["16qam", "8psk"], 3, coloured, 600, fading=fading)
    whitener, equalized = np.linalg.inv(case.colour), []
    for channel, y in zip(case.matrices, case.received.T, strict=True):
        filters = {
            ElementwiseDetector: channel.conj().T,
            ZfDetector: np.linalg.pinv(whitener @ channel) @ whitener,
            MmseDetector: mmse_filters(channel, coloured),
        }[kind]
        equalized.append(filters @ y / np.diag(filters @ channel))
    labels = map(nearest, case.streams, np.transpose(equalized))
    np.testing.assert_array_equal(case.detect(kind), case.bits_of(labels))


def v_blast(streams, channel, covariance, y):
    """Recomputes the MMSE filters at each step, and takes the best SINR × least distance²."""
    spacings = [np.sort(np.abs(each.points - each.points[0]))[1] for each in streams]
    left, labels = list(range(len(streams))), {}
    while left:
        filters = mmse_filters(channel[:, left], covariance)
        gains = np.diag(filters @ channel[:, left]).real
        turn = np.argmax(gains / (1 - gains) * np.take(spacings, left) ** 2)
        stream = left.pop(turn)
        labels[stream] = nearest(streams[stream], filters[turn] @ y / gains[turn])
        y = y - channel[:, stream] * streams[stream].points[labels[stream]]
    return [labels[stream] for stream in sorted(labels)]


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("names", [["16qam"] * 3, *MIXES[1:]])
def test_mmse_sic_and_one_survivor_equal_v_blast(transmission, coloured, names, fading):
    case = transmission(names, 3, coloured, 100, fading=fading)
    pairs = zip(case.matrices, case.received.T, strict=True)
    expected = case.bits_of(np.transpose([v_blast(case.streams, h, coloured, y) for h, y in pairs]))
    np.testing.assert_array_equal(case.detect(MmseSicDetector), expected)
    np.testing.assert_array_equal(case.detect(KBestDetector, survivors=1), expected)


@pytest.mark.parametrize(("antennas", "streams", "esn0_db"), [(4, 4, 20), (4, 2, 10), (3, 2, 14)])
def test_zf_in_rayleigh_fading_matches_its_closed_form(antennas, streams, esn0_db):
    """After ZF, a stream's SNR is Es/N0 times a Gamma variable of order antennas - streams + 1."""
    names, vectors, snr = ["16qam"] * streams, 200_000, 10 ** (esn0_db / 10)
    source, channel, counter = BitSource(), RayleighChannel(antennas), ErrorCounter(names)
    detector = ZfDetector(names, covariance=1 / snr, fading=True)
    graph = Flowgraph(seed=1)
    graph.connect(
        source, Mapper(names), channel, Awgn(1 / snr), detector.received, counter.received
    )
    graph.connect(channel.matrices, detector.matrices)
    graph.connect(source, counter.sent)
    graph.run(vectors)

    def density(gain):
        axis = 1.5 * stats.norm.sf(np.sqrt(gain * snr / 5))
        return axis * (2 - axis) * stats.gamma.pdf(gain, antennas - streams + 1)

    expected = integrate.quad(density, 0, 30, points=[0.1, 1])[0]
    # Streams share their channel, so only the vectors count as independent trials.
    assert counter.ser == pytest.approx(expected, abs=4 * np.sqrt(expected / vectors))


def test_elementwise_is_ml_on_orthogonal_streams(transmission):
    basis = np.linalg.qr(np.random.default_rng(2).normal(size=(4, 6)).view(complex))[0]
    case = transmission(["64qam", "16qam", "8psk"], 4, 0.1, channel=basis * [3, 1, 0.5])
    decided = case.detect(ElementwiseDetector, filters=basis.conj().T)
    assert (decided != case.bits).any()
    np.testing.assert_array_equal(decided, case.detect(MlDetector))


def test_the_equalized_output_is_unbiased(transmission):
    case = transmission(["qpsk"] * 2, 2, 1e-10)
    _, equalized = MmseDetector(["qpsk"] * 2, case.matrices[0], 1e-10)(case.received)
    np.testing.assert_allclose(np.abs(equalized), 1, atol=1e-3)
    np.testing.assert_array_equal(Slicer(["qpsk"] * 2)(equalized), case.bits)
