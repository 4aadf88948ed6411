"""The grid's pilots, and the estimator on its own."""

import numpy as np
import pytest

from blocks import ChannelEstimator, Correlations, Grid, GridDemapper, GridMapper, InputError
from linksim.channels.wideband import frequency_response, tdl, tdl_statistics

GRIDS = [
    Grid(24, subband=12, streams=20),
    Grid(31, subband=12, streams=5, pilot_spacing=4, pilot_symbols=(0, 5, 13)),
    Grid(150, streams=3, pilot_boost_db=3, interleaved=True),
]


def pilots_of(grid):
    return GridMapper(grid)(np.zeros((grid.streams, grid.data_uses))).copy()


@pytest.mark.parametrize("grid", GRIDS)
def test_pilots_are_orthogonal_in_every_subband_and_leave_the_data_alone(grid):
    pilots = pilots_of(grid).reshape(grid.streams, grid.subcarriers, grid.symbols)
    assert (pilots != 0).sum(axis=0).max() == 1
    assert np.add.reduceat(abs(pilots).sum(axis=2), grid.edges[:-1], axis=1).all()
    assert set(np.nonzero(pilots)[2]) == set(grid.pilot_symbols)
    assert abs(pilots[pilots != 0]) ** 2 == pytest.approx(10 ** (grid.pilot_boost_db / 10))
    data = np.arange(grid.streams * grid.data_uses).reshape(grid.streams, -1)
    assert np.array_equal(GridDemapper(grid)(GridMapper(grid)(data)), data)


@pytest.mark.parametrize("streams", [None, [0, 1], [0, 1, 1], [0, 1, 2]])
def test_a_row_without_pilots_of_its_own_is_refused(streams):
    grid = Grid(12, streams=2)
    with pytest.raises(InputError, match="pilots of its own"):
        GridMapper(grid, streams=streams)(np.zeros((3, grid.data_uses)))


def test_least_squares_is_exact_for_a_linear_channel_that_jumps_between_subbands():
    grid = Grid(31, subband=12, streams=3)
    f, t, s = np.ogrid[:31, :14, 1:4]
    true = (1 + 0.1j * s * f) * (s - 0.05 * t) * np.where(f < 12, 1, -2j)
    received = (true.reshape(-1, 3).T * pilots_of(grid)).sum(axis=0, keepdims=True)
    still = Correlations(np.ones((19, 19)), np.ones((14, 14)))
    responses, _ = ChannelEstimator(grid, correlations=still)(received)
    assert responses[:, 0] == pytest.approx(true[:, grid.data_symbols].reshape(-1, 3), abs=1e-4)


def test_each_estimator_predicts_its_error_on_tdl_and_lmmse_has_the_lower():
    """The draws of the channel are the receive antennas."""
    grid, noise, draws = Grid(24, subband=12, streams=4), 0.03, 500
    rng, times, frequencies = np.random.default_rng(0), np.arange(14) / 28e3, np.arange(24) * 30e3
    true = frequency_response([tdl("c", rng, draws, 4, 1e-6, 600)], times, frequencies)
    received = np.einsum("eas,se->ae", true.reshape(-1, draws, 4), pilots_of(grid))
    received += rng.normal(size=(*received.shape, 2)) @ [1, 1j] * (noise / 2) ** 0.5
    statistics = tdl_statistics("c", 1e-6, 600)
    correlations = Correlations(
        statistics.frequency_correlation(np.subtract.outer(frequencies, frequencies)),
        statistics.time_correlation(np.subtract.outer(times, times)),
    )
    found = {}
    for method in ("ls", "lmmse"):
        keys = {"method": method, "noise_variance": noise, "correlations": correlations}
        responses, variances = ChannelEstimator(grid, **keys)(received)
        errors = abs(responses - true[:, grid.data_symbols].reshape(responses.shape)) ** 2
        # Each element's mean has 4 · 500 exponential terms, and the measured gain an error too.
        assert errors.sum(axis=2).mean(axis=1) == pytest.approx(variances, rel=6 / draws**0.5 / 2)
        found[method] = errors.mean()
    assert found["lmmse"] < 0.8 * found["ls"]
