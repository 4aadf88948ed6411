"""What detection costs, in real multiplications.

A complex product counts 4, a real number times a complex one 2, |z|² 2, and a division or square
root 1. Additions, comparisons, and products with a structural 0 or 1 are free.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from blocks.constellations import Constellation


@dataclass(frozen=True, eq=False)
class Cost:
    """The work behind hard decisions on one frame.

    Attributes:
        multiplications: for each vector, without set-up.
        nodes: for each vector, the tree nodes or candidates whose metric was computed.
        setup: the multiplications for each channel matrix.
    """

    multiplications: np.ndarray
    nodes: np.ndarray
    setup: int


def filter_and_slice(antennas: int, streams: Sequence[Constellation]) -> int:
    """A filter per stream, then a QAM's scaling to the integer grid or a PSK's correlations."""
    return sum(4 * antennas + (2 if each.is_square else 2 * each.size) for each in streams)


def exhaustive_search(antennas: int, candidates: int, white: bool) -> int:
    """Whitening one vector, then a squared distance per candidate."""
    return 2 * antennas * (1 if white else antennas) + 2 * antennas * candidates


def unbiasing(antennas: int, streams: int) -> int:
    """Each filter's complex gain, its reciprocal, and the scaled filter."""
    return streams * (4 * antennas + 5 + 4 * antennas)


def whitening(antennas: int, columns: int, white: bool) -> int:
    """A scaling for white noise; else a Cholesky factor, and a triangular solve per column."""
    if white:
        return 2 + 2 * antennas * columns
    cholesky = sum(2 * j + 2 + (antennas - 1 - j) * (4 * j + 2) for j in range(antennas))
    return cholesky + 2 * antennas**2 * columns


def least_squares_filters(antennas: int, streams: int) -> int:
    """The Hermitian Gram matrix, its ridge, its inverse, and that times the matched filters."""
    gram = 2 * antennas * streams**2 + streams
    inverse = streams * (1 + 2 * streams * (streams - 1))
    return gram + inverse + 4 * antennas * streams**2
