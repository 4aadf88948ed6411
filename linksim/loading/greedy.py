"""Greedy bit loading for streams that interfere, followed by exchanges between them.

The least powers that give each stream s its SINR γ_s solve p = A p + b, where row s of A and b is
γ_s times the interference and noise, over the signal, of that stream's weakest decoding. A new
level changes one row. So (I − A)⁻¹ is kept up to date by the Sherman-Morrison formula, which also
gives the power that a step would cost all streams together, without taking it.
"""

from typing import NamedTuple

import numpy as np

from blocks.jit import kernel, subroutine

# A state holds the transpose of (I − A)⁻¹, and below it these rows, counted from the end.
_POWER, _SINR, _WEAKEST, _LEVEL, _UNIT_COST, _WORST, _PRICE, _ECHO, _CAP, _WORK = range(-10, 0)
_COARSE_LEVELS = 12  # a longer ladder is first climbed in strides
_DENT = 3  # so many codes in a row may be poor for their SINR
_PASSES = 4
_EXCESS = 1.002  # by which codes may overshoot a fixed load, to save power
_FAINT = 1e-9  # of the noise


class Coupling(NamedTuple):
    """Decoding j needs the power γ (noise[j] + cross[j] · p) for an SINR of γ."""

    noise: np.ndarray
    cross: np.ndarray
    stream: np.ndarray
    interferes: bool

    @classmethod
    def of(cls, gains: np.ndarray, stream: np.ndarray) -> "Coupling":
        """From gains of shape (decodings, streams), and the stream of each decoding."""
        own, cross = (np.arange(len(stream)), stream), gains.copy()
        noise = 1 / np.maximum(gains[own], 1e-30)
        cross[own] = 0
        return cls(noise, cross * noise[:, None], stream, bool(cross.max() > _FAINT))


class Loading(NamedTuple):
    """Each stream's level, and the least powers that carry them, as fractions of the budget.

    Attributes:
        prices: per decoding, the power that a unit more of noise there would cost.
    """

    levels: np.ndarray
    powers: np.ndarray
    prices: np.ndarray
    worth: float
    power: float


def load(
    coupling: Coupling,
    needed: np.ndarray,
    worth: np.ndarray,
    top: np.ndarray,
    start: np.ndarray,
    total: float = np.inf,
    exchanges: bool = True,
) -> Loading:
    """The most worth within a budget of 1 or, if `total` can be had, that for the least power.

    Args:
        needed, worth: the SINR that each level of each stream needs, and what it brings.
        top: each stream's highest level.
        start: the levels to begin from, as far as the budget carries them.
    """
    streams = len(top)
    states, prices = np.zeros((2, streams + 10, streams)), np.zeros(len(coupling.stream))
    passes = _PASSES if exchanges else 0
    value, power = _load(*coupling, needed, worth, top, start, total, passes, *states, prices)
    levels = states[0, _LEVEL].astype(int)
    return Loading(levels, np.maximum(states[0, _POWER], 0) * (levels > 0), prices, value, power)


@kernel(fast=True)
def _load(
    noise: np.ndarray,
    cross: np.ndarray,
    stream: np.ndarray,
    interferes: bool,
    needed: np.ndarray,
    worth: np.ndarray,
    top: np.ndarray,
    start: np.ndarray,
    total: float,
    passes: int,
    state: np.ndarray,
    best: np.ndarray,
    prices: np.ndarray,
) -> tuple[float, float]:
    coupling, streams = (noise, cross, stream, interferes), len(top)
    for s in range(streams):
        state[s, s] = 1.0
    for j in range(len(stream)):
        state[_WEAKEST, stream[j]] = j
    _settle(coupling, state)
    for s in range(streams):
        level = min(start[s], top[s])
        while level > 0 and not _move(coupling, needed, state, s, level):
            level -= 1
    stride, nobody = max(needed.shape[1] // _COARSE_LEVELS, 1), -streams
    is_long = stride > 1
    while True:
        last = stride == 1
        value, power = _fill(coupling, needed, worth, top, total, state, stride, nobody, last)
        _copy(state, best)
        for _ in range(passes):
            improved = False
            # Lower a stream, and spend what that frees on the others: by a stride, past a dent
            # in a long ladder, or to silence.
            drops = stride, _DENT if is_long and last else 0, needed.shape[1] if interferes else 0
            for trial in range(3 * streams):
                s, drop = trial % streams, drops[trial // streams]
                level = int(state[_LEVEL, s])
                if level == 0 or drop == 0:
                    continue
                _move(coupling, needed, state, s, max(level - drop, 0))
                _fill(coupling, needed, worth, top, total, state, stride, s, False)
                new, spent = _fill(coupling, needed, worth, top, total, state, stride, nobody, last)
                gain = min(new, total) - min(value, total)
                if new > max(value, _EXCESS * total):
                    gain = -1.0
                if gain > 1e-9 or (gain > -1e-9 and spent < power * (1 - 1e-6)):
                    value, power, improved = new, spent, True
                    _copy(state, best)
                else:
                    _copy(best, state)
            if not improved:
                break
        if last:
            break
        stride = max(stride // 3, 1)
    _update_prices(coupling, state)
    for s in range(streams):
        j = int(state[_WEAKEST, s])
        prices[j] += state[_PRICE, s] * state[_SINR, s] * noise[j]
    return value, power


@subroutine
def _fill(
    coupling: tuple,
    needed: np.ndarray,
    worth: np.ndarray,
    top: np.ndarray,
    total: float,
    state: np.ndarray,
    stride: int,
    barred: int,
    may_exceed: bool,
) -> tuple[float, float]:
    """Take the step that costs the least power for its worth, until none fits."""
    streams = len(top)
    reach = _DENT + 1 if stride == 1 and needed.shape[1] > 2 * _COARSE_LEVELS else 2
    for s in range(streams):
        state[_CAP, s] = 0 if s == barred else top[s]
    while True:
        value = power = 0.0
        for s in range(streams):
            value += worth[s, int(state[_LEVEL, s])]
            power += state[_POWER, s]
        missing = total - value
        if missing < 1e-9:
            return value, power
        _update_prices(coupling, state)
        chosen, chosen_level, lowest, least_excess = -1, 0, np.inf, np.inf if may_exceed else 0.0
        for s in range(streams):
            now, cap = int(state[_LEVEL, s]), int(state[_CAP, s])
            # Two steps at once may cost less for each bit, as from QPSK past 8-PSK to 16-QAM.
            for steps in range(1, reach + 1 if now < cap else 1):
                level = min(now + steps * stride, cap)
                rise, gain = needed[s, level] - state[_SINR, s], worth[s, level] - worth[s, now]
                room = 1 - rise * state[_ECHO, s]
                cost = state[_PRICE, s] * state[_UNIT_COST, s] * rise
                if gain > 0 and room > 0 and cost <= (1 - power) * room:
                    excess, cost = max(gain - missing - 1e-9, 0.0), cost / (room * gain)
                    if excess < least_excess or (excess == least_excess and cost < lowest):
                        chosen, chosen_level, lowest, least_excess = s, level, cost, excess
        if chosen < 0:
            return value, power
        if not _move(coupling, needed, state, chosen, chosen_level):
            state[_CAP, chosen] = max(chosen_level - stride, 0)


@subroutine
def _update_prices(coupling: tuple, state: np.ndarray) -> None:
    """Per stream, what a unit of its power costs all together, and how much of it comes back."""
    _, cross, _, interferes = coupling
    for s in range(state.shape[1]):
        price, echo, j = 0.0 if interferes else 1.0, 0.0, int(state[_WEAKEST, s])
        for a in range(state.shape[1] if interferes else 0):
            price += state[s, a]
            echo += cross[j, a] * state[s, a]
        state[_PRICE, s], state[_ECHO, s] = price, echo


@subroutine
def _move(coupling: tuple, needed: np.ndarray, state: np.ndarray, s: int, level: int) -> bool:
    """Put a stream on a level, unless the budget does not carry that."""
    before = state[_SINR, s]
    if not _set_row(coupling, state, s, needed[s, level], int(state[_WEAKEST, s])):
        return False
    if _settle(coupling, state) or needed[s, level] <= before:
        state[_LEVEL, s] = level
        return True
    _set_row(coupling, state, s, before, int(state[_WEAKEST, s]))
    _settle(coupling, state)
    return False


@subroutine
def _settle(coupling: tuple, state: np.ndarray) -> bool:
    """Let each stream follow its weakest decoding. Returns whether the budget suffices."""
    noise, cross, stream, interferes = coupling
    streams = state.shape[1]
    for _ in range(len(stream)):
        power = 0.0
        for s in range(streams):
            power += state[_POWER, s]
            state[_UNIT_COST, s] = 0.0
        for j in range(len(stream)):
            cost, s = noise[j], stream[j]
            for a in range(streams if interferes else 0):
                cost += cross[j, a] * state[_POWER, a]
            if j == state[_WEAKEST, s]:
                cost *= 1 + 1e-10  # so that rounding does not break a tie back and forth
            if cost > state[_UNIT_COST, s]:
                state[_UNIT_COST, s], state[_WORST, s] = cost, j
        moved = False
        for s in range(streams):
            if state[_UNIT_COST, s] > 0 and state[_WORST, s] != state[_WEAKEST, s]:
                if state[_SINR, s] == 0:
                    state[_WEAKEST, s] = state[_WORST, s]
                elif _set_row(coupling, state, s, state[_SINR, s], int(state[_WORST, s])):
                    moved = True
                else:
                    return False
        if not moved:
            return power <= 1
    return False


@subroutine
def _set_row(coupling: tuple, state: np.ndarray, s: int, sinr: float, j: int) -> bool:
    """Give stream s this SINR at decoding j, unless no powers would do that."""
    noise, cross, _, interferes = coupling
    streams, before, old = state.shape[1], state[_SINR, s], int(state[_WEAKEST, s])
    if interferes:
        step, room = sinr * noise[j] - before * noise[old], 1.0
        for a in range(streams):
            state[_WORK, a] = sinr * cross[j, a] - before * cross[old, a]
            step += state[_WORK, a] * state[_POWER, a]
            room -= state[_WORK, a] * state[s, a]
        if room < 1e-6:
            return False
        for a in range(streams):
            state[s, a] /= room
            state[_POWER, a] += step * state[s, a]
        for other in range(streams):
            if other != s:
                coupled = 0.0
                for a in range(streams):
                    coupled += state[_WORK, a] * state[other, a]
                for a in range(streams):
                    state[other, a] += coupled * state[s, a]
    if not interferes or sinr == 0:
        state[_POWER, s] = sinr * noise[j]
    state[_SINR, s], state[_WEAKEST, s] = sinr, j
    return True


@subroutine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
