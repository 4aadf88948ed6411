"""A node of a K-best search as one integer.

A metric is never negative, so its bits sort as an integer. The lowest of them give way to the
node's point and parent, which leaves 2⁻²⁸ of relative precision and makes siblings' keys unique.
"""

import numpy as np

from blocks.jit import kernel

_FIELD = 12
MOST_SURVIVORS = 1 << _FIELD
_METRIC_BITS = (1 << 63) - (1 << 2 * _FIELD)


@kernel(inline=True)
def make_key(metric: float, point: int, parent: int) -> np.int64:
    return np.float64(metric).view(np.int64) & _METRIC_BITS | point << _FIELD | parent


@kernel(inline=True)
def metric_of(key: int) -> float:
    return np.int64(key & _METRIC_BITS).view(np.float64)


@kernel(inline=True)
def point_of(key: int) -> np.uintp:
    return np.uintp(key >> _FIELD & MOST_SURVIVORS - 1)


@kernel(inline=True)
def parent_of(key: int) -> np.uintp:
    return np.uintp(key & MOST_SURVIVORS - 1)
