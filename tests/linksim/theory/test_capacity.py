import numpy as np
import pytest

from blocks.errors import InputError
from linksim.channels.state import Channel
from linksim.power.waterfilling import water_fill
from linksim.theory import capacity
from linksim.theory.capacity import check_capacity, sum_capacity


def gaussian(rows, columns, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, columns, 2)) @ [1, 1j] / np.sqrt(2)


def single_user_capacity(matrix, power):
    gains = np.linalg.svdvals(matrix) ** 2
    return np.log1p(gains * water_fill(gains, power)).sum() / np.log(2)


@pytest.mark.parametrize("name", ["correlated", "near_far"])
def test_matches_the_reference(reference, name):
    for row, channel, estimate in reference(name):
        if not row.csi_error:
            result = sum_capacity(channel, estimate.power)
            assert result.converged
            assert result.sum_rate == pytest.approx(row.dpc, abs=1e-3)


@pytest.mark.parametrize(
    ("ninths", "published"), [(1, 12.5851), (2, 14.2639), (3, 15.0057), (4, 15.2765)]
)
def test_matches_the_published_two_user_rates(ninths, published):
    fading = np.exp(1j * np.pi / 9 * np.outer([0, ninths], np.arange(4)))
    assert sum_capacity(Channel(fading, (1, 1)), 100).sum_rate == pytest.approx(published, abs=2e-4)


@pytest.mark.parametrize("power", [1e-13, 1e-3, 1.0, 1e8, 1e14])
@pytest.mark.parametrize("shape", [(3, 5), (5, 2)])
def test_a_user_its_duplicate_and_a_deaf_user_share_one_capacity(power, shape):
    matrix = gaussian(*shape)
    channel = Channel(np.vstack([matrix, 0 * matrix, matrix]), (shape[0],) * 3)
    result = sum_capacity(channel, power)
    assert result.converged and result.users[1] == 0
    assert result.sum_rate == pytest.approx(single_user_capacity(matrix, power), rel=2e-6, abs=0)


@pytest.mark.parametrize("weight", [0.5, 1.5, 2.0, 3.0, 20.0])
def test_weights_trace_the_region_of_superposition_coding(weight):
    strong = np.linspace(0, 10, 400_001)
    region = np.log2([1 + 9 * strong, 1 + (10 - strong) / (1 + strong)]).T
    best = region[(region @ [1, weight]).argmax()]
    result = sum_capacity(Channel(np.array([[3], [1j]]), (1, 1)), 10, [1, weight])
    assert result.users == pytest.approx(best, abs=2e-3)


def test_weighted_rates_match_a_convex_solver():
    import cvxpy as cp

    channel = Channel(gaussian(5, 3).real, (2, 1, 2))
    weights = np.array([1.0, 1.5, 0.5])
    covariances = [cp.Variable((n, n), PSD=True) for n in channel.user_antennas]
    heard = [channel.of(k).real.T @ covariances[k] @ channel.of(k).real for k in (1, 0, 2)]
    value = sum(0.5 * cp.log_det(np.eye(3) + sum(heard[:n])) for n in (1, 2, 3))
    budget = sum(map(cp.trace, covariances)) <= 20
    expected = cp.Problem(cp.Maximize(value), [budget]).solve(cp.CLARABEL) / np.log(2)
    assert sum_capacity(channel, 20, weights).users @ weights == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("power_dbm", [-30, 20, 80])
@pytest.mark.parametrize("weights", [None, [3, 0, 1, 1]])
def test_converges_from_minus_30_to_80_dbm(power_dbm, weights):
    channel = Channel(gaussian(12, 8), (4, 1, 3, 4), 10**-3.5, np.square([250, 50, 50, 10]))
    result = sum_capacity(channel, 10 ** (power_dbm / 10), weights)
    assert result.converged and result.gap < 1e-5 * result.sum_rate


def test_the_gap_bounds_what_an_early_stop_loses(monkeypatch):
    channel = Channel(gaussian(8, 4), (2, 2, 2, 2))
    full = sum_capacity(channel, 5)
    monkeypatch.setattr(capacity, "_MAX_STEPS", 2)
    early = sum_capacity(channel, 5)
    assert not early.converged
    assert early.sum_rate < full.sum_rate <= early.sum_rate + early.gap


def test_no_power_or_no_channel_gives_no_rate():
    assert sum_capacity(Channel(gaussian(2, 2), (1, 1)), 0).sum_rate == 0
    assert sum_capacity(Channel(np.zeros((2, 2)), (1, 1)), 1).sum_rate == 0


@pytest.mark.parametrize(
    ("power", "weights", "key"),
    [(-1, None, "power"), (np.nan, None, "power"), (1, [1], "weights"), (1, [0, 0], "weights")],
)
def test_bad_input_is_named(power, weights, key):
    with pytest.raises(InputError, match=key):
        sum_capacity(Channel(gaussian(2, 2), (1, 1)), power, weights)


def test_too_large_a_system_is_refused():
    with pytest.raises(InputError, match="user_antennas"):
        sum_capacity(Channel(gaussian(128, 64), (64, 64)), 1)


def test_a_system_is_checked_without_a_channel():
    check_capacity(64, (4,) * 16)
    check_capacity(4, (100, 100))  # only as many antennas count as the base station has
    with pytest.raises(InputError, match="user_antennas"):
        check_capacity(128, (64, 64))
    with pytest.raises(InputError, match="weights"):
        check_capacity(4, (2, 2), weights=[1])


def test_sixteen_orthogonal_users_with_four_antennas_water_fill():
    rng = np.random.default_rng(0)
    gains = rng.uniform(1, 4, 64)
    unitary = np.linalg.qr(rng.standard_normal((64, 64, 2)) @ [1, 1j])[0]
    capacity = sum_capacity(Channel(np.sqrt(gains)[:, None] * unitary, (4,) * 16), 640.0)
    assert capacity.converged
    assert capacity.sum_rate == pytest.approx(np.log2(gains * (10 + np.mean(1 / gains))).sum())
