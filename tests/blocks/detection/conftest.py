import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from blocks.constellations import per_stream


@pytest.fixture
def transmission():
    """Random symbols over a random channel, with brute-force answers in plain NumPy."""

    def transmit(names, antennas, covariance, vectors=200, *, fading=False, channel=None, seed=0):
        rng = np.random.default_rng(seed)
        streams = per_stream(names)

        def gaussian(*shape):
            return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

        def bits_of(labels):
            pairs = zip(streams, labels, strict=True)
            return np.concatenate([each.label_bits[own].ravel() for each, own in pairs])

        def symbols_of(labels):
            return np.array([each.points[own] for each, own in zip(streams, labels, strict=True)])

        if channel is None:
            channel = gaussian(*[vectors] * fading, antennas, len(streams))
        channel = np.asarray(channel, np.complex64)
        matrices = np.broadcast_to(channel, (vectors, antennas, len(streams))).astype(complex)
        colour = np.linalg.cholesky(np.dot(covariance, np.eye(antennas)))
        labels = [rng.integers(each.size, size=vectors) for each in streams]
        received = np.einsum("tas,st->at", matrices, symbols_of(labels))
        received = (received + colour @ gaussian(antennas, vectors)).astype(np.complex64, "C")

        def detect(kind, **options):
            if fading:
                result = kind(names, None, covariance, fading=True, **options)(received, matrices)
            else:
                result = kind(names, channel, covariance, **options)(received)
            return result[0] if isinstance(result, tuple) else result

        def brute_force():
            """All label vectors (streams, candidates), and their metrics (vectors, candidates)."""
            grid = np.array(list(itertools.product(*(range(each.size) for each in streams)))).T
            residuals = received.T[..., None] - matrices @ symbols_of(grid)
            return grid, (np.abs(np.linalg.inv(colour) @ residuals) ** 2).sum(axis=1)

        return SimpleNamespace(
            streams=streams,
            bits=bits_of(labels),
            received=received,
            matrices=matrices,
            colour=colour,
            bits_of=bits_of,
            detect=detect,
            brute_force=brute_force,
        )

    return transmit


@pytest.fixture
def coloured():
    """Three antennas: weak noise and one strong interferer."""
    interferer = np.array([1, 0.5j, -0.8 + 0.3j])
    return 0.1 * np.eye(3) + np.outer(interferer, interferer.conj())
