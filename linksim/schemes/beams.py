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


def common_beams(estimate: Estimate, users: Users) -> Beams:
    """The common streams P_c = G_c V_c⁻ᴴ of these users, with the filters E_k⁺."""
    return estimate.once(("common beams", users), lambda: _diagonalise_jointly(estimate, users))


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
        null_space = directions[numerical_rank(strengths) :].conj().T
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


def _diagonalise_jointly(estimate: Estimate, users: Users) -> Beams:
    if not users:
        nothing, no_links = np.empty((0, estimate.bs_antennas), complex), np.empty(0, int)
        return Beams(nothing.T, [], nothing, no_links, no_links)
    channels = [estimate.fading[estimate.rows[user]] for user in users]
    _, strengths, directions = np.linalg.svd(np.concatenate(channels), full_matrices=False)
    streams = min(numerical_rank(strengths), *map(len, channels))
    # G_c R⁻¹: through it the stacked channels are already the orthonormal Q of the HO-GSVD.
    whitening = directions[:streams].conj().T / strengths[:streams]
    # Rows of zeros give all users one shape, and change no result.
    padded = np.zeros((len(users), max(map(len, channels)), estimate.bs_antennas), complex)
    for block, channel in zip(padded, channels, strict=True):
        block[: len(channel)] = channel
    parts = padded @ whitening
    rotation = shared_rotation(parts.conj().mT @ parts)
    filters = _unit_rows(_left_inverse(parts @ rotation))
    return Beams(
        _unit_rows((whitening @ rotation).T).T,
        [each[:, : len(channel)] for each, channel in zip(filters, channels, strict=True)],
        (filters @ padded).reshape(-1, estimate.bs_antennas),
        np.repeat(users, streams),
        np.arange(len(users) * streams) % max(streams, 1),
    )


def _left_inverse(matrices: np.ndarray) -> np.ndarray:
    """The pseudo-inverses of a stack; a direction that a user cannot see gets no filter."""
    left, strengths, right = np.linalg.svd(matrices, full_matrices=False)
    visible = strengths > 1e3 * RANK_TOLERANCE * strengths[:, :1]
    return (left / np.where(visible, strengths, np.inf)[:, None] @ right).conj().mT


def _unit_rows(matrices: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(matrices, axis=-1, keepdims=True)
    return matrices / np.where(norms > 0, norms, 1)
