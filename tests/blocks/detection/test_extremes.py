"""What every detector must survive, and what it must refuse."""

import numpy as np
import pytest

from blocks.detection import DETECTORS, KBestDetector, MlDetector, SphereDetector
from blocks.errors import InputError

JOINT = [name for name in DETECTORS if name != "elementwise"]
SOFT = [name for name in DETECTORS if name != "sphere"]
NAMES = ["16qam", "8psk", "qpsk"]
COLUMNS = np.random.default_rng(3).normal(size=(3, 6)).view(complex)
SINGULAR = {
    "twin columns": COLUMNS[:, [0, 0, 1]],
    "silent stream": COLUMNS * [1, 0, 1],
    "rank one": np.outer(COLUMNS[0], COLUMNS[1]),
    "nothing": np.zeros((3, 3)),
    "one antenna": COLUMNS[:1],
}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("variance", [1.0, 1e-8, 1e-30])
@pytest.mark.parametrize("channel", SINGULAR.values(), ids=SINGULAR)
def test_singular_channels_give_finite_llrs_and_a_best_fit(transmission, channel, variance, fading):
    case = transmission(NAMES, len(channel), variance, 30, channel=channel, fading=fading)
    for name in SOFT:
        assert np.isfinite(case.detect(DETECTORS[name], soft=True)).all(), name
    grid, metrics = case.brute_force()
    for kind in (MlDetector, SphereDetector):
        labels = np.split(case.detect(kind), [4 * 30, 7 * 30])
        words = np.hstack([each.reshape(30, -1) for each in labels]) @ 2 ** np.arange(9)[::-1]
        chosen, least = metrics[np.arange(30), words], metrics.min(axis=1)
        np.testing.assert_allclose(chosen * variance, least * variance, rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("name", JOINT)
def test_a_separable_stream_survives_beside_twins(transmission, name, fading):
    case = transmission(NAMES, 3, 1e-8, channel=SINGULAR["twin columns"], fading=fading)
    np.testing.assert_array_equal(case.detect(DETECTORS[name])[-400:], case.bits[-400:])


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("variance", [1e-8, 1e-30])
@pytest.mark.parametrize("name", JOINT)
def test_high_snr_gives_no_errors(transmission, name, variance, fading):
    case = transmission(["256qam", "8psk", "16qam"], 3, variance, 50, fading=fading)
    np.testing.assert_array_equal(case.detect(DETECTORS[name]), case.bits)
    if name in SOFT:
        llrs = case.detect(DETECTORS[name], soft=True)
        assert np.isfinite(llrs).all()
        assert (llrs * (1 - 2.0 * case.bits) > 20).all()


@pytest.mark.parametrize("name", JOINT)
def test_a_link_without_noise(transmission, name):
    case = transmission(NAMES, 3, 1e-30)
    for covariance in (0.0, np.zeros((3, 3))):
        result = DETECTORS[name](NAMES, case.matrices[0], covariance)(case.received)
        np.testing.assert_array_equal(result[0] if isinstance(result, tuple) else result, case.bits)


@pytest.mark.parametrize("name", JOINT)
def test_streams_60_db_apart(transmission, name):
    case = transmission(NAMES, 3, 1e-9, channel=COLUMNS * [1e-3, 1, 0.03])
    np.testing.assert_array_equal(case.detect(DETECTORS[name]), case.bits)


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("name", DETECTORS)
def test_the_scale_of_the_samples_does_not_matter(transmission, coloured, name, fading):
    scale, soft = 2.0**-24, name in SOFT
    usual = transmission(NAMES, 3, coloured, channel=COLUMNS, fading=fading)
    faint = transmission(NAMES, 3, coloured * scale**2, channel=COLUMNS * scale, fading=fading)
    expected = usual.detect(DETECTORS[name], soft=soft)
    np.testing.assert_allclose(faint.detect(DETECTORS[name], soft=soft), expected, atol=1e-3)


@pytest.mark.parametrize("name", DETECTORS)
def test_one_block_follows_updates_down_to_no_streams(transmission, coloured, name):
    for soft in {False, name in SOFT}:
        detector = DETECTORS[name](soft=soft)
        for names in (NAMES, [], ["64qam"]):
            case = transmission(names or NAMES, 3, coloured, 20)
            channel = case.matrices[0, :, : len(names)]
            detector.update(
                constellations=names, channel=channel, covariance=coloured, filters=channel.conj().T
            )
            result = detector(case.received)
            decided = result[0] if isinstance(result, tuple) else result
            assert decided.dtype == (np.float32 if soft else np.uint8)
            expected = case.detect(DETECTORS[name], soft=soft) if names else []
            np.testing.assert_allclose(decided, expected, atol=1e-3)


@pytest.mark.parametrize("name", DETECTORS)
def test_a_nan_sample_spoils_only_its_own_vector(transmission, name):
    case = transmission(["qpsk", "8psk"], 2, 0.1, 10, fading=True)
    clean = case.detect(DETECTORS[name])
    case.received[0, 0], case.matrices[1, 0, 0] = np.nan, np.nan
    unspoilt = np.r_[4:20, 26:50]
    with np.errstate(invalid="ignore"):
        spoilt = case.detect(DETECTORS[name])
    np.testing.assert_array_equal(spoilt[unspoilt], clean[unspoilt])


def test_a_large_exhaustive_search_is_refused_at_once():
    MlDetector.check(["16qam"] * 5, soft=False)
    with pytest.raises(InputError, match="16,777,216 candidates.*sphere"):
        MlDetector.check(["64qam"] * 4, soft=False)
    with pytest.raises(InputError, match="18,446,744,073,709,551,616 candidates"):
        MlDetector().update(constellations=["256qam"] * 8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SphereDetector.check([], soft=True), "no soft outputs"),
        (lambda: SphereDetector(soft=True), "no soft outputs"),
        (lambda: KBestDetector(survivors=0), "survivors"),
        (lambda: KBestDetector(survivors=2.5), "survivors"),
    ],
)
def test_impossible_options_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("name", DETECTORS)
def test_bad_parameters_are_refused(name):
    kind, samples = DETECTORS[name], np.ones((3, 5))
    with pytest.raises(InputError, match="one column per constellation"):
        kind("qpsk", COLUMNS)
    with pytest.raises(InputError, match="NaN"):
        kind(NAMES, COLUMNS * np.nan)
    with pytest.raises(InputError, match="no channel"):
        kind(NAMES)(samples)
    with pytest.raises(InputError, match="2 rows"):
        kind(NAMES, COLUMNS)(samples[:2])
    with pytest.raises(InputError, match="matrices must have shape"):
        kind(NAMES, fading=True)(samples, np.ones((4, 3, 3)))
    for covariance in (-1.0, np.nan, np.eye(2), np.ones(3), -np.eye(3), np.tri(3)):
        with pytest.raises(InputError, match="covariance"):
            kind(NAMES, COLUMNS, covariance, soft=name in SOFT)
