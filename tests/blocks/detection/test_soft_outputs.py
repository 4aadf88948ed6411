"""LLRs against brute force, and their calibration where they are approximate."""

import numpy as np
import pytest
from scipy.special import logsumexp

from blocks.detection import DETECTORS, KBestDetector, MlDetector, MmseDetector, ZfDetector


def true_llrs(case, combine=logsumexp):
    grid, metrics = case.brute_force()
    llrs = [
        [
            combine(-metrics[:, bit == 0], axis=1) - combine(-metrics[:, bit == 1], axis=1)
            for bit in bits
        ]
        for bits in (each.label_bits[own].T for each, own in zip(case.streams, grid, strict=True))
    ]
    return np.concatenate([np.transpose(each).ravel() for each in llrs])


def assert_same_llrs(ours, expected):
    np.testing.assert_allclose(ours.clip(-20, 20), expected.clip(-20, 20), atol=2e-3)


def information(llrs, bits):
    """What a decoder that trusts these LLRs can deliver, per bit."""
    return 1 - np.logaddexp(0, -llrs * (1 - 2.0 * bits)).mean() / np.log(2)


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("names", [["64qam"], ["8psk", "16qam"], ["qpsk", "bpsk", "16qam", "8psk"]])
def test_ml_and_wide_kbest_give_the_a_posteriori_llrs(transmission, coloured, names, fading):
    case = transmission(names, 3, coloured, 60, fading=fading)
    expected = true_llrs(case)
    assert_same_llrs(case.detect(MlDetector, soft=True), expected)
    assert_same_llrs(case.detect(KBestDetector, soft=True, survivors=1024), expected)


def test_ml_follows_the_max_log_demapper(transmission, coloured):
    names = ["16qam", "8psk", "16qam"]
    case = transmission(names, 3, coloured, 60)
    detector = MlDetector(names, case.matrices[0], coloured, soft=True)
    detector.update(demapper="max-log")
    assert_same_llrs(detector(case.received), true_llrs(case, np.max))


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("name", ["zf", "mmse", "mmse-sic", "kbest"])
def test_a_single_stream_gets_exact_llrs(transmission, coloured, name, fading):
    case = transmission(["8psk"], 3, 5 * coloured, fading=fading)
    assert_same_llrs(case.detect(DETECTORS[name], soft=True), true_llrs(case))


@pytest.mark.parametrize("kind", [ZfDetector, MmseDetector])
def test_linear_llrs_do_not_depend_on_how_the_channel_is_given(transmission, coloured, kind):
    names = ["16qam", "qpsk", "8psk"]
    case = transmission(names, 3, coloured)
    following, _ = kind(names, None, coloured, soft=True, fading=True)(case.received, case.matrices)
    assert_same_llrs(following, case.detect(kind, soft=True))


@pytest.mark.parametrize(
    ("name", "antennas", "snr_db"), [("16qam", 4, 10), ("64qam", 4, 20), ("qpsk", 3, 8)]
)
def test_llrs_are_calibrated_and_better_detectors_know_more(transmission, name, antennas, snr_db):
    """Scaling calibrated LLRs, up or down, can only lose information."""
    case = transmission([name] * 4, antennas, 4 / 10 ** (snr_db / 10), 4000, fading=True)
    known = []
    for detector in ("elementwise", "zf", "mmse", "mmse-sic", "kbest"):
        llrs = case.detect(DETECTORS[detector], soft=True)
        plain, *scaled = (information(scale * llrs, case.bits) for scale in (1, 0.6, 1.5))
        assert plain > max(scaled), detector
        known.append(plain)
    assert known[1:] == sorted(known[1:])


def test_kbest_keeps_nearly_all_that_ml_knows(transmission):
    case = transmission(["16qam"] * 4, 4, 0.25, 500, fading=True)
    linear, kbest, ml = (
        information(case.detect(kind, soft=True), case.bits)
        for kind in (MmseDetector, KBestDetector, MlDetector)
    )
    assert ml - kbest < (ml - linear) / 4
