"""The higher-order generalised singular value decomposition (Ponnapalli et al., 2011)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blocks.arguments import explains_types
from blocks.errors import InputError

_ROUNDINGS = 32  # the rounding errors that an entry may have gathered before it reaches us
_RIDGE = 1e-12  # keeps the Gram matrix of a rank-deficient block invertible
_TIE_BREAK = 1e-10
_PROJECTOR_TOLERANCE = 1e-10  # of G² - G, relative to the trace of a Gram matrix G


class HoGsvd(NamedTuple):
    """`matrices[i] = left[i] * values[i] @ right.conj().T`.

    Attributes:
        left: per matrix, U_i of shape (its rows, r), with columns of unit norm (or zero, where
            the value is zero).
        values: shape (matrices, r), not negative.
        right: V, of shape (columns, r), with columns of unit norm.
    """

    left: list[np.ndarray]
    values: np.ndarray
    right: np.ndarray


@explains_types
def hogsvd(matrices: Sequence[np.ndarray]) -> HoGsvd:
    """Factorise A_i = U_i Σ_i Vᴴ with one V for all matrices.

    V holds the eigenvectors of the mean of G_i G_j⁻¹ over i ≠ j, where G_i = A_iᴴ A_i, the most
    evenly shared direction first. It has r columns, the rank of the stacked matrices.
    One matrix gives the SVD. The rank follows the precision of the matrices' type.

    >>> matrices = np.random.default_rng(0).normal(size=(3, 4, 2))
    >>> left, values, right = hogsvd(matrices)
    >>> np.allclose(left[0] * values[0] @ right.conj().T, matrices[0])
    True
    """
    blocks = [np.asarray(each) for each in matrices]
    if {each.ndim for each in blocks} != {2} or len({each.shape[1] for each in blocks}) != 1:
        shapes = [each.shape for each in blocks]
        raise InputError(f"matrices must be 2-D with equally many columns; got shapes {shapes}.")
    stacked = np.vstack(blocks)
    stacked = stacked.astype(np.result_type(stacked, float))
    if not np.isfinite(stacked).all():
        raise InputError("matrices hold NaN or infinity; every entry must be finite.")
    basis, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
    precision = max(
        np.finfo(each.dtype if each.dtype.kind in "fc" else float).eps for each in blocks
    )
    rank = numerical_rank(strengths, precision)
    parts = np.split(basis[:, :rank], np.cumsum([len(each) for each in blocks[:-1]], dtype=int))
    grams = np.array([part.conj().T @ part for part in parts])
    rotation = shared_rotation(grams, precision)
    right = directions[:rank].conj().T * strengths[:rank] @ rotation
    lengths = np.linalg.norm(right, axis=0)
    scaled = [part @ rotation * lengths for part in parts]
    values = np.array([np.linalg.norm(each, axis=0) for each in scaled])
    left = [
        each / np.where(norms > 0, norms, 1) for each, norms in zip(scaled, values, strict=True)
    ]
    return HoGsvd(left, values, right / lengths)


def shared_rotation(grams: np.ndarray, precision: float) -> np.ndarray:
    """Z: the eigenvectors of the sum of (Q_iᴴ Q_i)⁻¹.

    The Q_i are the blocks of the left singular vectors Q of the stacked matrices. With A = Q R,
    the HO-GSVD has V = Rᴴ Z. This Hermitian problem is stable where the defining one is not.

    Args:
        grams: the Q_iᴴ Q_i, shape (blocks, r, r).
        precision: the relative rounding error of the matrices.
    """
    identity = np.eye(grams.shape[-1])
    # For one matrix, or identical ones, every Z is valid. The identity then picks the SVD.
    if len(grams) == 1:
        return identity
    traces = grams.real.trace(axis1=1, axis2=2)[:, None, None]
    if (np.abs(grams @ grams - grams) <= _PROJECTOR_TOLERANCE * traces).all():
        # Blocks that share no direction give projectors. The sum then has ties, which rounding
        # would break. Each block keeps its own directions instead, as in the GSVD of two.
        blocks, rank, _ = grams.shape
        distinct_weights = np.arange(blocks * rank).reshape(blocks, 1, rank)
        return np.linalg.eigh(((grams * distinct_weights) @ grams).sum(axis=0))[1]
    total = np.linalg.inv(grams + np.where(traces > 0, _RIDGE * traces, 1) * identity).sum(axis=0)
    if (blur := rank_tolerance(precision)) > _TIE_BREAK:  # rounding would break the ties below
        corner = total[:1, :1]
        if (np.abs(total - corner * identity) < blur * np.abs(corner)).all():
            return identity
    return np.linalg.eigh(total + _TIE_BREAK * np.arange(len(identity)) * identity)[1]


def rank_tolerance(precision: float, least: float = 1e-12) -> float:
    """The fraction of a matrix's norm below which a gain is rounding noise.

    `precision` is that of the data, and `least` covers the errors of our own arithmetic.
    """
    return max(_ROUNDINGS * float(precision), least)


def numerical_rank(strengths: np.ndarray, precision: float) -> int:
    """How many of these singular values, largest first, are more than rounding noise."""
    values, tolerance = strengths.tolist(), rank_tolerance(precision)
    return sum([each > tolerance * values[0] for each in values])
