"""A rough model of the sum rate's curvature, in whose units L-BFGS takes its steps.

At high SNR a small move towards another user's channel costs as much as a large move elsewhere.
Without this change of variables the number of steps grows with the SNR.
"""

import numpy as np

from linksim.schemes.ascent.belief import Belief
from linksim.schemes.ascent.draft import Draft


def curvatures(belief: Belief, draft: Draft) -> np.ndarray:
    """Per stream, a positive definite matrix for the curvature of ln(sum rate) in its precoder.

    Each decoding stage adds Hᴴ D H: D is the price of interference for a stream that disturbs
    the stage, and that of a relative change in signal for a stream that the stage decodes.
    """
    channels, identity = belief.mean, np.eye(belief.mean.shape[1])
    arrivals = channels @ draft.precoders.T
    blur = belief.variance[:, None, None] * np.eye(belief.dimensions)
    leaked = belief.variance[:, None] * draft.powers
    links = np.maximum(draft.common.sum(axis=0), 1)

    def inverse_covariance(streams: np.ndarray) -> np.ndarray:
        heard = arrivals * streams[:, None]
        noise = 1 + (leaked * streams).sum(axis=1)
        return np.linalg.inv(heard @ heard.conj().mT + noise[:, None, None] * identity)

    def spread(prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Through a square root, since at high SNR rounding leaves the prices indefinite.
        values, vectors = np.linalg.eigh(prices)
        roots = channels.conj().mT @ vectors * np.sqrt(np.abs(values))[:, None]
        traces = np.abs(values).sum(axis=1)
        matrices = roots @ roots.conj().mT + traces[:, None, None] * blur
        return matrices.reshape(belief.users, -1), traces

    total, power_price, rate = 0.0, 0.0, 0.0
    for decoded, heard in (
        (draft.common, np.ones_like(draft.common)),
        (draft.private, ~draft.common),
    ):
        if not decoded.any():
            continue
        without = inverse_covariance(heard & ~decoded)
        weights = (decoded / links).max(axis=1, keepdims=True)
        disturbing, traces = spread(without - inverse_covariance(heard))
        wanted, signal_traces = spread(without)
        sinr = np.abs((arrivals.conj() * (without @ arrivals)).sum(axis=1))
        sinr += leaked * signal_traces[:, None]
        total += (weights * (heard & ~decoded)).T @ disturbing
        total += (weights * decoded / (1 + sinr)).T @ wanted
        power_price += weights[:, 0] @ traces
        rate += (weights * decoded * np.log1p(sinr)).sum()
    matrices = np.reshape(total, (-1, belief.dimensions, belief.dimensions))
    floors = power_price + 1e-10 * np.trace(matrices, axis1=1, axis2=2).real + 1e-100
    return (matrices + floors[:, None, None] * np.eye(belief.dimensions)) / (rate or 1e-100)
