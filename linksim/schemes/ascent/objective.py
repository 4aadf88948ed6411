"""The function that is climbed: from free variables to precoders, to rates, to the utility."""

from typing import NamedTuple

import numpy as np

from blocks.jit import kernel
from linksim.schemes.ascent.mmse import Reception, backward, stream_rates
from linksim.schemes.ascent.utility import Utility, utility
from linksim.schemes.ascent.vectors import add_multiple, dot


class Problem(NamedTuple):
    """The variables are x_s for every stream, then z_k for every user.

    Precoder s is T_s x_s, and all are scaled together to unit power. User k gets the fraction
    z_k² / Σ z² of the pooled streams.

    Attributes:
        transforms: T_s, shape (streams, 2 · dimensions, 2 · dimensions).
        shares: shape (users, streams), zero for the pooled streams.
        pooled: 1 for a stream whose shares are variables, else 0.
        correction: a factor on each user's rate, against the bias of a small set of samples.
        sharpness: of the minimum over a common stream's decoders.
    """

    reception: Reception
    goal: Utility
    transforms: np.ndarray
    shares: np.ndarray
    pooled: np.ndarray
    correction: np.ndarray
    sharpness: float


@kernel(fast=True)
def evaluate(problem: Problem, variables: np.ndarray, gradient: np.ndarray) -> float:
    """The utility at `variables`. Its gradient is written to `gradient`."""
    transforms = problem.transforms
    streams, size, _ = transforms.shape
    precoders, slopes = np.empty((streams, size)), np.empty((streams, size))
    for s in range(streams):
        own = variables[s * size : (s + 1) * size]
        for n in range(size):
            precoders[s, n] = dot(transforms[s, n], own)
    flat = precoders.ravel()
    shrink = 1 / np.sqrt(dot(flat, flat))
    for i in range(len(flat)):
        flat[i] *= shrink

    rates = stream_rates(problem.reception, precoders, problem.sharpness)
    gradient.fill(0.0)
    weights = np.zeros(streams)
    value = _share_out(problem, rates, variables[len(flat) :], weights, gradient[len(flat) :])
    backward(problem.reception, weights, slopes)

    add_multiple(slopes.ravel(), -dot(slopes.ravel(), flat), flat)  # the total power is fixed
    for s in range(streams):
        own = gradient[s * size : (s + 1) * size]
        for n in range(size):
            add_multiple(own, shrink * slopes[s, n], transforms[s, n])
    return value


@kernel
def _share_out(
    problem: Problem, rates: np.ndarray, z: np.ndarray, by_rates: np.ndarray, by_z: np.ndarray
) -> float:
    """The utility of these stream rates, with its gradients by them and by z."""
    users, norm, pool = len(z), dot(z, z), dot(problem.pooled, rates)
    user_rates, slopes = np.empty(users), np.empty(users)
    for k in range(users):
        own = dot(problem.shares[k], rates) + pool * z[k] * z[k] / norm
        user_rates[k] = own * problem.correction[k]
    value = utility(problem.goal, user_rates, slopes)
    by_pool = 0.0
    for k in range(users):
        slopes[k] *= problem.correction[k]
        by_pool += slopes[k] * z[k] * z[k] / norm
        add_multiple(by_rates, slopes[k], problem.shares[k])
    add_multiple(by_rates, by_pool, problem.pooled)
    for k in range(users):
        by_z[k] = 2 * pool * z[k] / norm * (slopes[k] - by_pool)
    return value
