"""The mutual information of a constellation in Gaussian noise, in bit per symbol."""

from functools import cache
from typing import Any

import numpy as np

from blocks.constellations import Constellation, constellation
from linksim.units import from_db, to_db

_GRID_DB = np.arange(-30, 45.01, 0.25)


def symbol_information(modulation: str | Constellation, snr: Any) -> Any:
    """I(S; Y) for equiprobable symbols. `snr` is Es/N0, linear."""
    return _interpolated(constellation(modulation), snr, 0)


def bicm_information(modulation: str | Constellation, snr: Any) -> Any:
    """Σ_b I(B_b; Y): what a receiver can reach that decodes each bit from its LLR alone."""
    return _interpolated(constellation(modulation), snr, 1)


def _interpolated(shape: Constellation, snr: Any, which: int) -> Any:
    """Cubic interpolation on the grid; below it, information is proportional to the SNR."""
    snr = np.asarray(snr, float)
    place = (np.clip(to_db(snr), _GRID_DB[1], _GRID_DB[-3]) - _GRID_DB[0]) / 0.25
    index, t = place.astype(int), place % 1
    a, b, c, d = (_at_grid(shape, index + offset)[..., which] for offset in range(-1, 3))
    value = (
        (1 - t) * b
        + t * c
        + t * (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) / 6
    )
    return value * np.minimum(snr / from_db(_GRID_DB[1]), 1)


def _at_grid(shape: Constellation, indices: np.ndarray) -> np.ndarray:
    values = [_integrate(shape, int(index)) for index in np.ravel(indices)]
    return np.reshape(values, (*np.shape(indices), 2))


@cache
def _integrate(shape: Constellation, grid_index: int) -> tuple[float, float]:
    """Gauss-Hermite quadrature over the noise. A QAM is two independent real constellations."""
    nodes, weights = _quadrature(planar=not shape.is_square)
    points, labels, axes = shape.points, shape.label_bits, 1
    if shape.is_square:
        points, first = np.unique(points.real.round(14), return_index=True)
        labels, axes = labels[first, ::2], 2
    gaps = np.subtract.outer(points, points) * np.sqrt(from_db(_GRID_DB[grid_index]))
    # likelihood[i, n, j]: of point j relative to point i, when i was sent and the noise was n
    likelihood = np.exp(abs(nodes[:, None]) ** 2 - abs(gaps[:, None] + nodes[:, None]) ** 2)
    total = likelihood.sum(axis=2, keepdims=True)
    agreeing = likelihood @ (labels[:, None] == labels)
    symbol_loss = np.log2(total[..., 0]).mean(axis=0) @ weights
    bit_loss = np.log2(total / agreeing).sum(axis=2).mean(axis=0) @ weights
    return shape.bits - axes * symbol_loss, shape.bits - axes * bit_loss


@cache
def _quadrature(planar: bool) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite.hermgauss(32 if planar else 64)
    if planar:
        nodes, weights = np.add.outer(nodes, 1j * nodes).ravel(), np.outer(weights, weights).ravel()
    return nodes, weights / weights.sum()
