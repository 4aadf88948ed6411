from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import linksim
from blocks.errors import InputError
from linksim.channels.state import Estimate
from linksim.schemes.beams import common_beams
from linksim.schemes.hogsvd import hogsvd


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def assert_reconstructs(matrices):
    left, values, right = hogsvd(matrices)
    for matrix, u, s in zip(matrices, left, values, strict=True):
        assert np.abs(u * s @ right.conj().T - matrix).max() <= 1e-12 * np.abs(matrices[0]).max()


def test_the_outside_factors(shared):
    def load(name):
        return np.loadtxt(shared / "outside" / "hogsvd" / name)

    left, values, right = hogsvd([load(f"{name}.txt") for name in "ABC"])
    order = np.abs(right.T @ load("V")).argmax(axis=0)
    signs = np.sign((right[:, order] * load("V")).sum(axis=0))
    assert right[:, order] * signs == pytest.approx(load("V"), abs=1e-7)
    for i in range(3):
        assert left[i][:, order] * signs == pytest.approx(load(f"U{i + 1}"), abs=1e-7)
        assert values[i, order] == pytest.approx(np.diag(load(f"S{i + 1}")), abs=1e-7)


@given(st.integers(0, 1000), st.integers(1, 4), st.lists(st.integers(0, 3), min_size=2, max_size=4))
def test_right_holds_the_eigenvectors_of_the_mean_quotient(seed, columns, extra_rows):
    matrices = [gaussian([seed, i], columns + more, columns) for i, more in enumerate(extra_rows)]
    grams = [each.conj().T @ each for each in matrices]
    quotient = np.mean([a @ np.linalg.inv(b) for a, b in permutations(grams, 2)], axis=0)
    left, _, right = hogsvd(matrices)
    eigenvalues = np.sum(right.conj() * (quotient @ right), axis=0)
    assert np.abs(quotient @ right - right * eigenvalues).max() < 1e-7 * np.abs(quotient).max()
    assert np.linalg.norm(right, axis=0) == pytest.approx(1)
    assert all(np.allclose(np.linalg.norm(u, axis=0), 1) for u in left)
    assert_reconstructs(matrices)


@pytest.mark.parametrize("copies", [1, 3])
def test_one_matrix_or_copies_of_it_give_the_svd(copies):
    matrix = gaussian(0, 5, 3)
    assert hogsvd([matrix] * copies).values[0] == pytest.approx(np.linalg.svdvals(matrix))


@pytest.mark.parametrize("scale", [1, 1e-7])
def test_rank_deficient_matrices(scale):
    full, flat = scale * gaussian(0, 4, 3), scale * gaussian(1, 4, 1) @ gaussian(2, 1, 3)
    for matrices in ([full, flat], [full, 0 * full], [flat, 2 * flat], [full[:2], full[2:]]):
        assert_reconstructs(matrices)
    assert hogsvd([flat, 2 * flat]).right.shape == (3, 1)


def independent_rows(ranks, dtype):
    """Users with 4 antennas and these ranks, whose row spaces share no direction."""
    products = [gaussian(k, 4, rank) @ gaussian(9 + k, rank, 16) for k, rank in enumerate(ranks)]
    return [each.astype(dtype) for each in products]


@pytest.mark.parametrize("dtype", [complex, np.complex64])
@pytest.mark.parametrize("ranks", [(1, 1), (2, 2), (1, 2), (1, 1, 1, 1)])
def test_matrices_that_share_no_direction_share_no_column(ranks, dtype):
    values = hogsvd(independent_rows(ranks, dtype)).values
    used = values > 100 * np.finfo(dtype).eps * values.max()
    assert used.sum(axis=1).tolist() == list(ranks)
    assert (used.sum(axis=0) == 1).all()


@pytest.mark.parametrize("dtype", [complex, np.complex64])
@pytest.mark.parametrize("users", [2, 4])
def test_lines_of_sight_have_no_common_stream_and_so_the_rates_of_zero_forcing(users, dtype):
    channels = independent_rows([1] * users, dtype)
    modes = [np.linalg.svd(each.astype(complex)) for each in channels]
    rows = np.array([strengths[0] * right[0] for _, strengths, right in modes])
    gains = 1 / np.linalg.inv(rows @ rows.conj().T).diagonal().real
    estimate = Estimate(np.vstack(channels), (4,) * users, power=10.0)
    design = linksim.scheme("sd-rsma-all")(estimate, power="equal")
    assert design.designed_rates == pytest.approx(np.log2(1 + 10 / users * gains), rel=1e-5)


@pytest.mark.parametrize(
    "matrices", [[], [np.ones(3)], [np.eye(2), np.eye(3)], [np.full((2, 2), np.nan)]]
)
def test_bad_matrices_are_refused(matrices):
    with pytest.raises(InputError, match="matrices"):
        hogsvd(matrices)


def test_the_common_precoder_is_the_papers():
    estimate = Estimate(gaussian(0, 9, 9), (3, 2, 4))
    sets = (0, 2), (1,), (0, 1, 2)
    for users, beams in zip(sets, common_beams(estimate, sets), strict=True):
        channels = [estimate.of(user) for user in users]
        dominant = np.linalg.svd(np.vstack(channels))[2][: min(map(len, channels))].conj().T
        right = hogsvd([each @ dominant for each in channels]).right
        expected = dominant @ np.linalg.inv(right).conj().T
        overlap = np.sum(expected.conj() * beams.precoders, axis=0)
        assert np.abs(overlap) == pytest.approx(np.linalg.norm(expected, axis=0))
