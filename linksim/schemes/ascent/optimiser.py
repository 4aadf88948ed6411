"""Rounds of L-BFGS on a draft."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from linksim.power.goal import Goal
from linksim.schemes.ascent.belief import HELD_OUT, Belief
from linksim.schemes.ascent.curvature import curvatures
from linksim.schemes.ascent.draft import Draft
from linksim.schemes.ascent.lbfgs import climb
from linksim.schemes.ascent.objective import Ownership, Problem, evaluate
from linksim.schemes.ascent.utility import Utility

_SMALLEST_SHARE = 1e-4  # a share of exactly zero could never grow


class Round(NamedTuple):
    """One run of L-BFGS.

    Attributes:
        sharpness: the exponent of the soft minima.
        tolerance: the relative gain per step at which it stops.
    """

    samples: int
    sharpness: float
    steps: int
    tolerance: float


def improve(belief: Belief, goal: Goal, draft: Draft, effort: Round) -> Draft:
    """The draft after one round."""
    factors = np.linalg.cholesky(curvatures(belief, draft)).conj().mT
    transforms = np.linalg.inv(factors)
    start = (factors @ draft.precoders[..., None])[..., 0]
    pooled = draft.is_common & goal.optimises_shares
    split = np.ones(belief.users)
    if pooled.any():
        first = pooled.argmax()
        split = np.maximum(draft.shares[:, first], _SMALLEST_SHARE) * draft.common[:, first]
    correction = _correction(belief, goal, draft, effort.samples)
    problem = Problem(
        belief.reception(draft, effort.samples),
        _utility(belief, goal, draft, effort.sharpness),
        _as_real(transforms),
        Ownership(np.ascontiguousarray(draft.shares * ~pooled), pooled.astype(float), correction),
        float(effort.sharpness),
    )
    variables = np.append(np.hstack([start.real, start.imag]), np.sqrt(split))
    variables, converged = climb(
        partial(evaluate, problem), variables, effort.steps, effort.tolerance
    )

    parts, split = variables[: -belief.users].reshape(len(start), 2, -1), variables[-belief.users :]
    precoders = (transforms @ (parts[:, 0] + 1j * parts[:, 1])[..., None])[..., 0]
    shares = np.where(pooled, (split**2 / (split @ split))[:, None], draft.shares)
    return replace(draft.with_precoders(precoders), shares=shares, converged=converged)


def _as_real(matrices: np.ndarray) -> np.ndarray:
    """The matrices that act in the same way on real parts followed by imaginary parts."""
    count, size, _ = matrices.shape
    real = np.empty((count, 2, size, 2, size))
    real[:, 0, :, 0] = real[:, 1, :, 1] = matrices.real
    real[:, 1, :, 0], real[:, 0, :, 1] = matrices.imag, -matrices.imag
    return real.reshape(count, 2 * size, 2 * size)


def _utility(belief: Belief, goal: Goal, draft: Draft, sharpness: float) -> Utility:
    """Users whom the draft cannot reach are left out, lest they hide all progress of the rest."""
    owners = draft.shares.any(axis=1) | (draft.common.any(axis=1) & goal.optimises_shares)
    reached = owners & (belief.strengths > 0)
    weights = goal.weights * reached
    fair = goal.objective == "max-min" and bool(weights.any())
    return Utility(fair, weights, goal.min_rates * reached * np.log(2), float(sharpness))


def _correction(belief: Belief, goal: Goal, draft: Draft, samples: int) -> np.ndarray:
    """Per user, its rate on the held-out samples over that on the optimiser's own."""
    if belief.is_certain or goal.is_weighted_sum:
        return np.ones(belief.users)
    own = draft.shares @ belief.rates(draft, samples, held_out=False)
    fresh = draft.shares @ belief.rates(draft, HELD_OUT, held_out=True)
    return np.divide(fresh, own, np.ones(len(own)), where=own > 0)
