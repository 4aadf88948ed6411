"""From paths to the channel on every resource element."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from blocks.errors import InputError
from blocks.jit import kernel
from blocks.simd import complex64 as simd
from blocks.stacks import aligned
from linksim.channels.wideband.checks import as_axis
from linksim.channels.wideband.multipath import Multipath, phasors


def frequency_response(
    draws: Sequence[Multipath], times: ArrayLike, frequencies: ArrayLike
) -> np.ndarray:
    """H(t, f) = Σ gains(t)[path] · exp(−j2πf · delays[path]), for all users.

    Args:
        draws: one for each user. Their paths and receive antennas may differ.
        times: in seconds.
        frequencies: in Hz from the carrier; the band, or any part of it. Even spacing is fastest.

    Returns:
        Contiguous complex64, (frequencies, times, the users' receive antennas, transmit antennas).

    >>> from linksim.channels.wideband import tdl
    >>> rng = np.random.default_rng(1)
    >>> users = [tdl("tdl-a", rng, antennas, 8, 100e-9) for antennas in (2, 1)]
    >>> frequency_response(users, [0, 1e-3], np.arange(-36, 36) * 30e3).shape
    (72, 2, 3, 8)
    """
    times, frequencies = as_axis("times", times), as_axis("frequencies", frequencies)
    users = [_paths(draw, times, user) for user, draw in enumerate(draws)]
    transmit = {gains.shape[3] for _, gains in users}
    if len(transmit) != 1:
        raise InputError("draws must hold one or more users, all with the same transmit antennas.")
    receive = sum(gains.shape[2] for _, gains in users)
    response = aligned((len(frequencies), len(times), receive, transmit.pop()))
    if not response.size:
        return response

    centre = (frequencies[0] + frequencies[-1]) / 2
    offsets = frequencies - centre
    is_symmetric = abs(offsets + offsets[::-1]).max() <= 1e-12 * abs(offsets).max()

    @cache  # users often have the same delays
    def mirrored(delays: bytes) -> tuple[np.ndarray, np.ndarray]:
        lower = np.append(centre, offsets[: (len(offsets) + 1) // 2])
        turns = phasors(-lower[:, None] * np.frombuffer(delays))
        return turns[0, :, None], turns[1:]

    first = 0
    for delays, gains in users:
        gains = gains.reshape(len(times), len(delays), -1)
        pairs = gains.shape[2]
        if is_symmetric and pairs % simd.WIDTH == 0:
            at_centre, turns = mirrored(delays.tobytes())
            centred = np.multiply(gains, at_centre, out=aligned(gains.shape))
            rows = response.reshape(len(frequencies), -1)
            _sum_mirrored(turns, centred.reshape(-1, pairs), first, rows)
        else:
            turns = phasors(np.outer(-frequencies, delays))
            own = response.reshape(len(frequencies), len(times), -1)[..., first : first + pairs]
            own[:] = np.tensordot(turns, gains, (1, 1))
        first += pairs
    return response


def _paths(draw: Multipath, times: np.ndarray, user: int) -> tuple[np.ndarray, np.ndarray]:
    delays, gains = as_axis("delays", draw.delays), np.asarray(draw.gains(times), np.complex64)
    if gains.ndim != 4 or gains.shape[:2] != (len(times), len(delays)) or 0 in gains.shape[1:]:
        raise InputError(
            f"The gains of user {user} have the shape {gains.shape}, but must have "
            f"({len(times)} times, {len(delays)} paths, receive antennas, transmit antennas)."
        )
    return delays, gains


@kernel
def _sum_mirrored(turns: np.ndarray, gains: np.ndarray, first: int, out: np.ndarray) -> None:
    """Fills one user's columns, from `first` on at each time, with half the products of BLAS.

    Frequencies that mirror each other have conjugate `turns`, so they share their real products.
    `turns` is (the lower frequencies, paths), and `gains` (times · paths, antenna pairs).
    """
    half, paths = turns.shape
    times = len(gains) // paths
    for time in range(times):
        for row in range(0, half, 4):
            # Past the end, the last row is computed again.
            a, b = np.uintp(row), np.uintp(min(row + 1, half - 1))
            c, d = np.uintp(min(row + 2, half - 1)), np.uintp(min(row + 3, half - 1))
            for pair in range(0, gains.shape[1], simd.WIDTH):
                sum_a = sum_b = sum_c = sum_d = simd.zeros(), simd.zeros()
                for path in range(paths):
                    values = simd.load(gains, time * paths + path, pair)
                    sum_a = simd.multiply_add(turns[a, path], values, sum_a)
                    sum_b = simd.multiply_add(turns[b, path], values, sum_b)
                    sum_c = simd.multiply_add(turns[c, path], values, sum_c)
                    sum_d = simd.multiply_add(turns[d, path], values, sum_d)
                column = time * (out.shape[1] // times) + first + pair
                _store_both(out, a, column, sum_a)
                _store_both(out, b, column, sum_b)
                _store_both(out, c, column, sum_c)
                _store_both(out, d, column, sum_d)


@kernel(inline=True)
def _store_both(out: np.ndarray, row: np.uintp, column: int, sums: tuple) -> None:
    """For sums (a, b): a + jb in the row, and a − jb in its mirror image."""
    conjugate = simd.multiply_add(np.complex64(-1j), sums[1], (sums[0], simd.zeros()))
    simd.store(out, len(out) - 1 - np.intp(row), column, simd.total(conjugate))
    simd.store(out, row, column, simd.total(sums))
