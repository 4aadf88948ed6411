"""Operation counts against derivations by hand, by the rules in blocks.detection.cost."""

import numpy as np
import pytest

from blocks.detection import DETECTORS, SphereDetector

TWO = ["qpsk", "qpsk"]
CHANNEL = np.array([[2.0, 0.5], [0.0, 1.0]])
CLEAN = (CHANNEL @ np.array([[1 + 1j], [1 - 1j]]) / np.sqrt(2)).astype(np.complex64)
FILTER = 2 * 2 * 4  # four complex products


@pytest.mark.parametrize(
    ("name", "options", "multiplications", "nodes"),
    [
        # Each of the four axes is scaled to the integer grid.
        ("elementwise", {}, FILTER + 4, 0),
        ("zf", {}, FILTER + 4, 0),
        ("mmse", {}, FILTER + 4, 0),
        # The first stream's two real errors also move the second stream's complex centre.
        ("mmse-sic", {}, FILTER + 4 + 2 * 2, 4),
        # 4 nodes down to the right leaf, and on the way back 3 siblings that are refused. Each
        # takes a scaling, a square, its weight and a penalty.
        ("sphere", {}, FILTER + 7 * 4 + 2 * 2, 7),
        # 1, 2, 2, 2 parents with two children each: a square and its weight. Two penalties per
        # layer. Two survivors of each of the first stream's layers move a centre.
        ("kbest", {"survivors": 2}, FILTER + 14 * 2 + 4 * 2 + 2 * 2 * 2, 14),
        # The whole tree: 2 + 4 + 8 + 16 nodes.
        ("kbest", {"survivors": 16}, FILTER + 30 * 2 + 4 * 2 + (2 + 4) * 2, 30),
        # Scaling two samples, then |z|² at two antennas for 16 candidates.
        ("ml", {}, 2 * 2 + 16 * 2 * 2, 16),
    ],
)
def test_two_streams_of_qpsk(name, options, multiplications, nodes):
    cost = DETECTORS[name](TWO, CHANNEL, 0.01, **options).cost(CLEAN.repeat(3, axis=1))
    assert cost.multiplications.tolist() == [multiplications] * 3
    assert cost.nodes.tolist() == [nodes] * 3


def test_a_psk_is_sliced_by_eight_correlations():
    cost = DETECTORS["elementwise"](["8psk"], np.ones((3, 1))).cost(np.ones((3, 1), np.complex64))
    assert cost.multiplications.tolist() == [3 * 4 + 8 * 2]


UNBIASING = 2 * (8 + 5 + 8)  # per stream: the gain, 1/z = conj(z) / |z|², the scaled filter
WHITE = 2 + 2 * 4 * 2  # 1/σ, then the channel and the filters
COLOURED = (2 + 2 + 4) + 4 * (2 + 6)  # Cholesky: l00, l10, l11; four triangular solves
GRAM = 2 * 4 + 8 + 2  # two norms, one inner product, two ridges
INVERSE = 2 * (1 + 2 + 2)  # per pivot: a reciprocal, the off-diagonal entry, the other diagonal
FILTERS = GRAM + INVERSE + 2 * 2 * 2 * 4
ORDERING = 3 * 3 + 2 * 4 + 2 + 2  # three scores, weights for two streams, L10, what is left of P


@pytest.mark.parametrize(
    ("name", "covariance", "setup"),
    [
        ("elementwise", 0.1, UNBIASING),
        ("zf", 0.1, WHITE + FILTERS + UNBIASING),
        ("mmse", 0.1 * np.eye(2), COLOURED + FILTERS + UNBIASING),
        ("sphere", 0.1, WHITE + FILTERS + ORDERING),
        ("ml", 0.1, 2 + 2 * 4 + 2 * 4 * 2 * 4),  # whitening; each point times its column
    ],
)
def test_setup_of_two_streams(name, covariance, setup):
    assert DETECTORS[name](TWO, CHANNEL, covariance).cost(CLEAN).setup == setup


def test_the_sphere_works_harder_in_more_noise(transmission):
    names, means = ["16qam"] * 4, []
    for variance in (1e-6, 0.1, 1.0):
        case = transmission(names, 4, variance)
        means.append(
            SphereDetector(names, case.matrices[0], variance).cost(case.received).nodes.mean()
        )
    assert 2 * 8 - 1 == means[0] < means[1] < means[2]
