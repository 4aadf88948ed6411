"""The baselines and the joint schemes on channels that break naive linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from linksim.channels.state import Estimate
from linksim.schemes.registry import scheme
from linksim.theory.capacity import sum_capacity
from linksim.theory.rates import achievable_rates

NAMES = ["zf", "rzf", "mrt", "tdma", "noma", "joint-sdma", "joint-rsma"]


def gaussian(rows, columns):
    return np.random.default_rng(rows).standard_normal((rows, columns, 2)) @ [1, 1j] / np.sqrt(2)


CASES = {
    "unequal": Estimate(gaussian(6, 9), (1, 3, 2), power=100.0),
    "overloaded": Estimate(gaussian(9, 3), (4, 1, 2, 2), power=100.0),
    "duplicates": Estimate(gaussian(4, 6)[[0, 1, 0, 1, 2, 3]], (2, 2, 2), power=100.0),
    "rank one": Estimate(gaussian(4, 1) @ gaussian(1, 4), (2, 2), power=100.0),
    "deaf user": Estimate(gaussian(5, 5) * np.c_[[1, 1, 0, 1, 1]], (2, 1, 2), power=100.0),
    "one user": Estimate(gaussian(3, 4), (3,), power=100.0),
    "faint": Estimate(gaussian(4, 4) * 10**-6.5, (2, 2), power=1.0),
    "loud": Estimate(gaussian(4, 4), (2, 2), power=1e14),
    "many users": Estimate(gaussian(32, 64), (2,) * 16, power=100.0),
}


def assert_sound(design, estimate):
    rates = achievable_rates(design, estimate)
    assert design.designed_rates == pytest.approx(rates.users, rel=1e-5, abs=1e-9 * rates.sum_rate)
    assert 0 < rates.sum_rate <= sum_capacity(estimate, estimate.power).sum_rate * (1 + 1e-5)
    for _, slot in design.time_slots():  # the slot of a user who hears nothing stays silent
        assert slot.powers.sum() in (0, pytest.approx(estimate.power))
    assert np.linalg.norm(design.precoders[:, design.powers > 0], axis=0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "case"), [(n, c) for n in NAMES for c in CASES if (n, c) != ("zf", "overloaded")]
)
def test_the_design_delivers_what_it_promises(name, case):
    assert_sound(scheme(name)(CASES[case]), CASES[case])


@pytest.mark.parametrize("name", NAMES)
def test_ray_traced_channel(shared, name):
    fading = loadmat(shared / "outside/channels/Channels_B_16_U_16_Ch_100.mat")["H"][:, :, 0].T
    estimate = Estimate(fading, (1,) * 16, noise=1e-10, power=1e3)
    assert_sound(scheme(name)(estimate), estimate)


@pytest.mark.parametrize("name", NAMES)
def test_path_loss_inside_the_fading_changes_nothing(name):
    plain = replace(CASES["unequal"], uncertainty=0.05)
    faint = replace(plain, fading=plain.fading * 10**-6.5, noise=1e-13, uncertainty=0.05e-13)
    expected = scheme(name)(plain).designed_rates.sum()
    assert scheme(name)(faint).designed_rates.sum() == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("name", NAMES)
def test_no_channel_gives_no_rate(name):
    estimate = Estimate(np.zeros((3, 3)), (1, 2))
    design = scheme(name)(estimate)
    assert achievable_rates(design, estimate).sum_rate == design.designed_rates.sum() == 0


@pytest.mark.parametrize("name", [name for name in NAMES if name != "tdma"])
def test_a_deaf_user_does_not_silence_the_others_under_max_min(name):
    first, deaf, last = scheme(name)(CASES["deaf user"], objective="max-min").designed_rates
    assert deaf == 0 and first > 1
    assert first == pytest.approx(last, rel=2e-3)
