"""Catching a faulty design, a user's own above all, before it turns into a wrong number."""

import cmath
import math

import numpy as np

from blocks.arguments import ArgumentError
from blocks.errors import InputError
from linksim.channels.state import Channel
from linksim.design import Design, column_norms
from linksim.stacks import Designs, DesignStack

_SLACK = 1e-6


def validate_design(design: Designs, channel: Channel, power: float = np.inf) -> None:
    """Raise an InputError unless the design fits the channel and the `power` budget."""
    require_fit(design, channel)
    for part in _layouts(design):
        if problem := _transmitter_problem(part, power) or _receiver_problem(part):
            raise InputError(f"The design {problem}.")


def require_fit(design: Designs, channel: Channel) -> None:
    """Check only shapes and stream numbers, which kernels take on trust.

    A design may serve several channels in a row, as long as each serves equally many.
    """
    if not isinstance(design, Design | DesignStack):
        raise ArgumentError(
            f"A scheme must return a Design, not {type(design).__name__}; "
            "see Design.from_precoders."
        )
    designs, channels = math.prod(design.shape), math.prod(channel.shape)
    is_whole = designs == channels or isinstance(design, Design)
    if not designs or channels % designs or not is_whole or len(design.shape) > len(channel.shape):
        served = f"a stack of {channels} channels" if channel.shape else "one channel"
        raise InputError(
            f"A stack of {designs} designs cannot serve {served}; give one design for each."
        )
    for part in _layouts(design):
        if problem := _shape_problem(part, channel):
            raise InputError(f"The design {problem}.")


def _layouts(design: Designs) -> list[Design]:
    return [design] if isinstance(design, Design) else [each for _, each in design.parts]


def _shape_problem(design: Design, channel: Channel) -> str | None:
    streams = design.streams
    expected = (*design.shape, channel.bs_antennas, streams)
    if design.precoders.shape != expected:
        return f"has precoders of shape {design.precoders.shape}, but needs {expected}"
    if design.slots is not None and (
        design.slots.shape != (streams,)
        or not set(design.slots) <= set(range(np.shape(design.durations)[-1]))
    ):
        return "needs, in slots, the number of one of its durations for each stream"
    if len(design.receivers) != channel.users:
        return f"serves {len(design.receivers)} users, but the channel has {channel.users}"
    if not _fits(design.shares, design, (channel.users, streams)):
        return f"has shares of shape {design.shares.shape}, but needs (users, streams)"
    for user, receiver in enumerate(design.receivers):
        for stage in receiver.stages:
            if not (listed := stage.streams.tolist()):
                continue
            if min(listed) < 0 or max(listed) >= streams:
                return f"lets user {user} decode streams that do not exist"
            shape = (len(listed), channel.user_antennas[user])
            if stage.filters is not None and not _fits(stage.filters, design, shape):
                return f"needs finite filters of shape {shape} for user {user}"
    return None


def _transmitter_problem(design: Design, power: float) -> str | None:
    norms = column_norms(design.precoders)
    if not math.isfinite(norms.sum() + design.powers.sum()):
        return "has NaN or infinity in its precoders or powers"
    if np.count_nonzero(design.powers < 0):
        return "has a negative power"
    if np.count_nonzero((abs(norms - 1) > _SLACK) & (design.powers > 0)):
        return "has precoder columns whose norm is not 1; Design.from_precoders scales them"
    durations = np.asarray(design.durations)
    if np.count_nonzero(durations < 0) or np.count_nonzero(durations.sum(axis=-1) > 1 + _SLACK):
        return "has slot durations that are negative or add up to more than 1"
    if power < np.inf and np.count_nonzero(design.radiated_power > power * (1 + _SLACK)):
        radiated = np.max(design.radiated_power)
        return (
            f"radiates {radiated:.6g} mW, over the budget of {power:.6g} mW; "
            "scale it to estimate.power"
        )
    return None


def _receiver_problem(design: Design) -> str | None:
    decoded = [[0] * design.streams for _ in design.receivers]
    for user, receiver in enumerate(design.receivers):
        for stage in receiver.stages:
            for stream in stage.streams.tolist():
                decoded[user][stream] += 1
            if stage.filters is not None and not cmath.isfinite(stage.filters.sum()):
                return f"needs finite filters of shape {stage.filters.shape[-2:]} for user {user}"
    shares, times = design.shares, np.array(decoded)
    faults = {
        "lets a user decode a stream twice": times > 1,
        "has shares that do not add up to 1 for each stream": (
            (shares < 0) | ~(abs(shares.sum(axis=-2, keepdims=True) - 1) < _SLACK)
        ),
        "gives a user a share of a stream that it does not decode": (shares != 0) & (times == 0),
    }
    for problem, where in faults.items():
        if np.count_nonzero(where) and (where & (design.powers > 0)[..., None, :]).any():
            return problem
    return None


def _fits(array: np.ndarray, design: Design, shape: tuple[int, ...]) -> bool:
    """Whether there is one of this shape for all channels, or one for each."""
    return array.shape in (shape, (*design.shape, *shape))
