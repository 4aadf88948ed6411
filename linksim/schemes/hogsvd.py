"""The higher-order generalised singular value decomposition (Ponnapalli et al., 2011)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blocks.errors import InputError

RANK_TOLERANCE = 1e-12  # singular values below this fraction of the largest count as zero
_RIDGE = 1e-12  # keeps the Gram matrix of a rank-deficient block invertible
_TIE_BREAK = 1e-12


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


def hogsvd(matrices: Sequence[np.ndarray]) -> HoGsvd:
    """Factorise A_i = U_i Σ_i Vᴴ with one V for all matrices.

    V holds the eigenvectors of the mean of G_i G_j⁻¹ over i ≠ j, where G_i = A_iᴴ A_i, the most
    evenly shared direction first. It has r columns, the rank of the stacked matrices.
    One matrix gives the SVD.
    """
    blocks = [np.asarray(each) for each in matrices]
    if {each.ndim for each in blocks} != {2} or len({each.shape[1] for each in blocks}) != 1:
        shapes = [each.shape for each in blocks]
        raise InputError(f"matrices must be 2-D with equally many columns; got shapes {shapes}.")
    stacked = np.vstack(blocks)
    if not np.isfinite(stacked).all():
        raise InputError("matrices hold NaN or infinity; every entry must be finite.")
    basis, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
    rank = int(numerical_rank(strengths))
    parts = np.split(basis[:, :rank], np.cumsum([len(each) for each in blocks[:-1]], dtype=int))
    rotation = shared_rotation(np.array([part.conj().T @ part for part in parts]))
    right = directions[:rank].conj().T * strengths[:rank] @ rotation
    lengths = np.linalg.norm(right, axis=0)
    scaled = [part @ rotation * lengths for part in parts]
    values = np.array([np.linalg.norm(each, axis=0) for each in scaled])
    left = [
        each / np.where(norms > 0, norms, 1) for each, norms in zip(scaled, values, strict=True)
    ]
    return HoGsvd(left, values, right / lengths)


def shared_rotation(grams: np.ndarray) -> np.ndarray:
    """Z, the eigenvectors of the mean of (Q_iᴴ Q_i)⁻¹, from `grams` of shape (..., i, r, r).

    The Q_i are the blocks of an orthonormal basis Q of the stacked matrices. With A = Q R, the
    HO-GSVD has V = Rᴴ Z. This Hermitian problem is stable where the defining one is not.
    """
    identity = np.eye(grams.shape[-1])
    if grams.shape[-3] == 1:
        return np.broadcast_to(identity, grams[..., 0, :, :].shape)
    traces = np.einsum("...ii", grams).real[..., None, None]
    mean = np.linalg.inv(grams + np.where(traces > 0, _RIDGE * traces, 1) * identity).mean(axis=-3)
    # For identical matrices every Z is valid. The tie-break then picks their SVD, not noise.
    return np.linalg.eigh(mean + _TIE_BREAK * np.arange(len(identity)) * identity)[1]


def numerical_rank(strengths: np.ndarray) -> np.ndarray:
    """How many singular values, largest first along the last axis, are more than rounding noise."""
    return (strengths > RANK_TOLERANCE * strengths[..., :1]).sum(axis=-1)
