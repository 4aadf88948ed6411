"""Precoders and detection filters that diagonalise the channel. They depend on the fading alone."""

from typing import NamedTuple

import numpy as np

from linksim.channels.state import Estimate
from linksim.schemes.hogsvd import RANK_TOLERANCE, numerical_rank, shared_rotation

Users = tuple[int, ...]


class Beams(NamedTuple):
    """Streams, and the links on which they are decoded: a link is one filter at one user.

    Attributes:
        precoders: shape (base-station antennas, streams), with columns of unit norm.
        filters: per user who decodes these streams, shape (its links, its antennas), with rows
            of unit norm, or of zeros.
        seen: each link's filter times its user's fading, shape (links, base-station antennas).
            A row is zero where the link receives nothing but rounding noise.
        user: the user of each link.
        stream: the stream of each link.
    """

    precoders: np.ndarray
    filters: list[np.ndarray]
    seen: np.ndarray
    user: np.ndarray
    stream: np.ndarray


def private_beams(estimate: Estimate, unserved: Users = (), ignored: Users = ()) -> Beams:
    """Block diagonalisation: each user's streams lie in the null space of the other users.

    Args:
        unserved: users who get no private streams.
        ignored: those of them who are not shielded from the others' streams either.
    """
    key = ("private beams", unserved, ignored)
    return estimate.once(key, lambda: _block_diagonalise(estimate, unserved, ignored))


def common_beams(estimate: Estimate, sets: tuple[Users, ...]) -> list[Beams]:
    """For each K_c in `sets`, the common streams P_c = G_c V_c⁻ᴴ with the filters E_k⁺.

    The sets are of one size, so that they go through LAPACK as one batch.
    """
    if not sets[0]:
        return [no_beams(estimate)]
    return estimate.once(("common beams", sets), lambda: _diagonalise_sets(estimate, sets))


def no_beams(estimate: Estimate) -> Beams:
    nothing, no_links = np.empty((0, estimate.bs_antennas), complex), np.empty(0, int)
    return Beams(nothing.T, [], nothing, no_links, no_links)


def _block_diagonalise(estimate: Estimate, unserved: Users, ignored: Users) -> Beams:
    channels = [estimate.fading[rows] for rows in estimate.rows]
    norms = np.array([np.linalg.norm(each) for each in channels])
    owner = np.repeat(np.arange(estimate.users), estimate.user_antennas)
    # At equal strength, so that a weak user is not mistaken for rounding noise.
    levelled = estimate.fading / np.where(norms > 0, norms, 1)[owner, None]
    shielded = np.array([user not in ignored for user in owner])
    precoders, filters, seen = [], [], []
    for user, channel in enumerate(channels):
        if user in unserved:
            filters.append(np.empty((0, len(channel)), complex))
            continue
        _, strengths, directions = np.linalg.svd(levelled[shielded & (owner != user)])
        null_space = directions[int(numerical_rank(strengths)) :].conj().T
        left, gains, right = np.linalg.svd(channel @ null_space, full_matrices=False)
        precoders.append(null_space @ right.conj().T)
        filters.append(left.conj().T)
        seen.append(filters[-1] @ channel * (gains > RANK_TOLERANCE * norms[user])[:, None])
    users = np.repeat(np.arange(estimate.users), [len(each) for each in filters])
    nothing = np.empty((0, estimate.bs_antennas), complex)
    return Beams(
        np.hstack([nothing.T, *precoders]),
        filters,
        np.vstack([nothing, *seen]),
        users,
        np.arange(len(users)),
    )


def _diagonalise_sets(estimate: Estimate, sets: tuple[Users, ...]) -> list[Beams]:
    antennas, members = np.array(estimate.user_antennas), np.array(sets)
    # Rows of zeros give all users one shape, and change no result.
    padded = np.zeros((estimate.users, antennas.max(), estimate.bs_antennas), complex)
    padded[np.arange(antennas.max()) < antennas[:, None]] = estimate.fading
    channels = padded[members]
    stacked = channels.reshape(len(sets), -1, estimate.bs_antennas)
    _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
    streams = np.minimum(numerical_rank(strengths), antennas[members].min(axis=1))
    beams = {}
    for count in set(streams.tolist()):
        alike = np.flatnonzero(streams == count)
        whitening = directions[alike, :count].conj().mT / strengths[alike, None, :count]
        precoders, filters = _diagonalise_jointly(channels[alike], whitening)
        seen = (filters @ channels[alike]).reshape(len(alike), -1, estimate.bs_antennas)
        link_users = np.repeat(members[alike], count, axis=1)
        link_streams = np.tile(np.arange(count), members.shape[1])
        for i, index in enumerate(alike):
            trimmed = [filters[i, j, :, :size] for j, size in enumerate(antennas[members[index]])]
            beams[index] = Beams(precoders[i], trimmed, seen[i], link_users[i], link_streams)
    return [beams[index] for index in range(len(sets))]


def _diagonalise_jointly(channels: np.ndarray, whitening: np.ndarray) -> tuple[np.ndarray, ...]:
    """Precoders and filters for `channels` of shape (sets, users, antennas, bs_antennas).

    `whitening` is G_c R⁻¹: through it, the stacked channels are the Q of the HO-GSVD.
    """
    parts = channels @ whitening[:, None]
    rotation = shared_rotation(parts.conj().mT @ parts)
    filters = _left_inverse(parts @ rotation[:, None])
    return _unit_rows((whitening @ rotation).mT).mT, _unit_rows(filters)


def _left_inverse(matrices: np.ndarray) -> np.ndarray:
    """The pseudo-inverses of a stack; a direction that a user cannot see gets no filter."""
    left, strengths, right = np.linalg.svd(matrices, full_matrices=False)
    visible = strengths > 1e3 * RANK_TOLERANCE * strengths[..., :1]
    return (left / np.where(visible, strengths, np.inf)[..., None, :] @ right).conj().mT


def _unit_rows(matrices: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(matrices, axis=-1, keepdims=True)
    return matrices / np.where(norms > 0, norms, 1)
