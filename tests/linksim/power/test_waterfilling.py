import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linksim.power.waterfilling import water_fill


def test_by_hand():
    # Floors at 1, 2 and 10: three units of water stand at level 3.
    assert water_fill(np.array([0.5, 1, 0.1, 0]), 3).tolist() == [1, 2, 0, 0]


def test_nothing_to_fill():
    assert not water_fill(np.zeros(3), 1).any()
    assert not water_fill(np.ones(3), 0).any()


@given(st.integers(0, 1000), st.floats(-20, 10))
def test_wet_channels_share_one_slope_and_dry_ones_lie_below(seed, exponent):
    rng = np.random.default_rng(seed)
    gains, weights = 10 ** rng.uniform(-3, 3, 8), np.append(0, rng.random(7))
    powers = water_fill(gains, 10**exponent, weights)
    slopes = weights * gains / (1 + gains * powers)
    assert powers.min() >= 0
    assert powers.sum() == pytest.approx(10**exponent, rel=1e-9, abs=0)
    assert slopes[powers > 0] == pytest.approx(slopes.max(), rel=1e-9, abs=0)
