"""Precoders and detection filters that diagonalise the channel. They depend on the fading alone.

A stack of channels goes through `quick_beams.py`. The channels that it doubts, and a channel on
its own, go through LAPACK's SVD, which copes with any rank. The two differ in the streams' phases,
which no rate depends on.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from linksim.channels.state import Estimate
from linksim.schemes.hogsvd import numerical_rank, rank_tolerance, shared_rotation
from linksim.schemes.quick_beams import block_diagonalise, diagonalise_jointly

Users = tuple[int, ...]
_QUICK_ENTRIES = 1024  # of a single channel; beyond, LAPACK decomposes its sets sooner


class Beams(NamedTuple):
    """Streams, and the links on which they are decoded: a link is one filter at one user.

    For a stack of channels, `precoders`, `filters` and `seen` have a leading axis.

    Attributes:
        precoders: shape (base-station antennas, streams), with columns of unit norm.
        filters: per user who decodes these streams, shape (its links, its antennas), with rows
            of unit norm, or of zeros.
        seen: each link's filter times its user's fading, shape (links, base-station antennas).
            A row is zero where the link receives nothing but rounding noise.
        user: the user of each link.
        stream: the stream of each link.
        diagonal: whether each link hears none of these streams but its own.
    """

    precoders: np.ndarray
    filters: list[np.ndarray]
    seen: np.ndarray
    user: np.ndarray
    stream: np.ndarray
    diagonal: bool = False

    def of(self, channel: int) -> "Beams":
        """The beams of one channel of a stack, without streams that only others have room for."""
        precoders, seen = self.precoders[channel], self.seen[channel]
        filters = [each[channel] for each in self.filters]
        if precoders[:, -1:].any():
            return Beams(precoders, filters, seen, self.user, self.stream, self.diagonal)
        streams = np.count_nonzero(precoders.any(axis=0))
        kept, filters = self.stream < streams, [each[:streams] for each in filters]
        return Beams(
            precoders[:, :streams], filters, seen[kept], self.user[kept], self.stream[kept]
        )


def private_beams(estimate: Estimate, unserved: Users = (), ignored: Users = ()) -> Beams:
    """Block diagonalisation: each user's streams lie in the null space of the other users.

    Args:
        unserved: users who get no private streams.
        ignored: those of them who are not shielded from the others' streams either.
    """
    key = ("private beams", unserved, ignored, estimate.precision)
    decompose = _block_diagonalise_stack if estimate.shape else _block_diagonalise
    return estimate.once(key, lambda: decompose(estimate, unserved, ignored))


def common_beams(
    estimate: Estimate, sets: tuple[Users, ...], *, quick: bool = False
) -> list[Beams]:
    """For each K_c in `sets`, the common streams P_c = G_c V_c⁻ᴴ with the filters E_k⁺.

    With `quick`, the sets of a single small channel are decomposed together, like a stack.
    """
    if not any(sets):
        return [no_beams(estimate) for _ in sets]
    quick = bool(estimate.shape) or (quick and estimate.fading.size <= _QUICK_ENTRIES)
    key = ("common beams", sets, quick, estimate.precision)
    if quick:
        return estimate.once(key, lambda: _diagonalise_quickly(estimate, sets))
    return estimate.once(key, lambda: [_diagonalise(estimate, users) for users in sets])


def no_beams(estimate: Estimate) -> Beams:
    nothing = np.empty((*estimate.shape, 0, estimate.bs_antennas), complex)
    no_links = np.empty(0, int)
    return Beams(nothing.mT, [], nothing, no_links, no_links)


def _block_diagonalise_stack(estimate: Estimate, unserved: Users, ignored: Users) -> Beams:
    antennas = [0 if k in ignored else n for k, n in enumerate(estimate.user_antennas)]
    shielded = np.repeat(np.array(antennas) > 0, estimate.user_antennas)
    fading = estimate.fading[:, shielded] if ignored else estimate.fading
    precoders, filters, seen, doubtful = block_diagonalise(fading, antennas, estimate.precision)
    user = np.repeat(np.arange(estimate.users), antennas)
    if unserved != ignored:
        served = ~np.isin(user, unserved)
        precoders, filters, seen = precoders[..., served], filters[:, served], seen[:, served]
        user, antennas = user[served], [0 if k in unserved else n for k, n in enumerate(antennas)]
    own = [
        filters[:, end - links : end, :links] if links else np.empty((len(seen), 0, n), complex)
        for links, end, n in zip(
            antennas, accumulate(antennas), estimate.user_antennas, strict=True
        )
    ]
    beams = Beams(precoders, own, seen, user, np.arange(len(user)), diagonal=True)
    for channel in doubtful:
        _put(beams, channel, _block_diagonalise(estimate[channel], unserved, ignored))
    return beams


def _diagonalise_quickly(estimate: Estimate, sets: tuple[Users, ...]) -> list[Beams]:
    """The sets whose users have the same antennas are decomposed together, on all channels."""
    alike: dict[tuple[int, ...], list[Users]] = {}
    for users in sets:
        alike.setdefault(tuple(estimate.user_antennas[k] for k in users), []).append(users)
    fading = estimate.fading.reshape(-1, *estimate.fading.shape[-2:])
    numbers, beams = range(fading.shape[1]), {}
    for antennas, group in alike.items():
        if len(group) == 1 and not estimate.shape:  # it would fill one lane of eight
            (beams[group[0]],) = common_beams(estimate, (group[0],))
            continue
        rows = [[row for k in users for row in numbers[estimate.rows[k]]] for users in group]
        channels = fading.take(rows, axis=1).reshape(-1, sum(antennas), estimate.bs_antennas)
        precoders, filters, seen, doubtful = diagonalise_jointly(
            channels, antennas, estimate.precision
        )
        streams = min(antennas)
        stream, user = np.arange(seen.shape[1]) % streams, np.array(group).repeat(streams, axis=1)
        by_user = [filters[:, k * streams : (k + 1) * streams, :n] for k, n in enumerate(antennas)]
        for number, users in enumerate(group):
            own = slice(number, None, len(group)) if estimate.shape else number
            split = [each[own] for each in by_user]
            beams[users] = Beams(precoders[own], split, seen[own], user[number], stream)
        for each in doubtful:
            channel, number = divmod(each, len(group))
            users = group[number]
            if estimate.shape:
                _put(beams[users], channel, _diagonalise(estimate[channel], users))
            else:
                beams[users] = _diagonalise(estimate, users)
    return [beams[users] for users in sets]


def _put(stack: Beams, channel: int, beams: Beams) -> None:
    """Overwrite one channel's beams. Streams that it does not have become zero."""
    streams = beams.precoders.shape[1]
    for each in (stack.precoders, stack.seen, *stack.filters):
        each[channel] = 0
    stack.precoders[channel, :, :streams] = beams.precoders
    stack.seen[channel, stack.stream < streams] = beams.seen
    for filters, own in zip(stack.filters, beams.filters, strict=False):
        filters[channel, : len(own)] = own


def _block_diagonalise(estimate: Estimate, unserved: Users, ignored: Users) -> Beams:
    fading, antennas = estimate.fading, estimate.user_antennas
    owner = np.arange(estimate.users).repeat(antennas)
    norms = np.sqrt(np.bincount(owner, np.vecdot(fading, fading).real))
    # At equal strength, so that a weak user is not mistaken for rounding noise.
    levelled = fading / np.where(norms > 0, norms, 1)[owner, None]
    owners = owner.tolist()
    precoders, seen = np.zeros(fading.T.shape, complex), np.zeros(fading.shape, complex)
    filters, gains = [np.empty((0, n), complex) for n in antennas], np.zeros(len(owner))
    for user, rows in enumerate(estimate.rows):
        if user in unserved:
            continue
        others = [row for row, k in enumerate(owners) if k != user and k not in ignored]
        _, strengths, directions = np.linalg.svd(levelled.take(others, axis=0))
        null_space = directions[numerical_rank(strengths, estimate.precision) :].conj().T
        left, gains[rows], right = np.linalg.svd(fading[rows] @ null_space, full_matrices=False)
        precoders[:, rows], filters[user] = null_space @ right.conj().T, left.conj().T
        seen[rows] = filters[user] @ fading[rows]
    seen[gains <= rank_tolerance(estimate.precision) * norms[owner]] = 0
    if unserved:
        served = ~np.isin(owner, unserved)
        precoders, seen, owner = precoders[:, served], seen[served], owner[served]
    return Beams(precoders, filters, seen, owner, np.arange(len(owner)), diagonal=True)


def _diagonalise(estimate: Estimate, users: Users) -> Beams:
    channels = [estimate.fading[estimate.rows[user]] for user in users]
    antennas = [len(each) for each in channels]
    _, strengths, directions = np.linalg.svd(np.concatenate(channels), full_matrices=False)
    streams = min(numerical_rank(strengths, estimate.precision), *antennas)
    if not streams:
        return no_beams(estimate)
    # Rows of zeros give all users one shape, and change no result.
    padded = np.zeros((len(users), max(antennas), estimate.bs_antennas), complex)
    for rows, channel in zip(padded, channels, strict=True):
        rows[: len(channel)] = channel
    # G_c R⁻¹: through it, the users' channels are the Q_k of the HO-GSVD.
    whitening = directions[:streams].conj().T / strengths[:streams]
    parts = padded @ whitening
    rotation = shared_rotation(parts.conj().mT @ parts, estimate.precision)
    filters = _unit_rows(_left_inverse(parts @ rotation, estimate.precision))
    return Beams(
        _unit_rows((whitening @ rotation).T).T,
        [each[:, :n] for each, n in zip(filters, antennas, strict=True)],
        (filters @ padded).reshape(-1, estimate.bs_antennas),
        np.array(users).repeat(streams),
        np.arange(streams * len(users)) % streams,
    )


def _left_inverse(matrices: np.ndarray, precision: float) -> np.ndarray:
    """The pseudo-inverses of a stack; a direction that a user cannot see gets no filter."""
    left, strengths, right = np.linalg.svd(matrices, full_matrices=False)
    visible = strengths > rank_tolerance(precision, 1e-9) * strengths[..., :1]
    return (left / np.where(visible, strengths, np.inf)[..., None, :] @ right).conj().mT


def _unit_rows(matrices: np.ndarray) -> np.ndarray:
    norms = np.sqrt(np.vecdot(matrices, matrices).real)[..., None]
    return matrices / np.where(norms > 0, norms, 1)
