"""A primal-dual interior-point method for a Program, or for its convex surrogate."""

import numpy as np

from blocks.jit import kernel
from linksim.power.newton import (
    Iterate,
    advance,
    assemble,
    evaluate,
    kkt_errors,
    link_weight,
    newton_direction,
    start_near,
)
from linksim.power.program import BUDGET, Program

TOLERANCE = 1e-9
_MAX_ITERATIONS = 150
# Where rates lie many orders of magnitude apart, rounding keeps the residual above TOLERANCE.
_PATIENCE, _ACCEPTABLE = 75, 1e-6
# How far the loss of an unused stream may break a constraint: one on a rate, in the program's
# unit, or a minimum rate, as a fraction that stays within the program's margin.
_RATE_SLIP, _DEMAND_SLIP = 1e-5, 1e-7
_SOLVED, _OUTCLASSED, _STALLED = range(3)


@kernel
def maximise(
    program: Program, anchor: np.ndarray, tolerance: float, go_on: bool, rival: float
) -> tuple[np.ndarray, float, float, bool]:
    """Maximise the surrogate at the powers `anchor`, to this relative `tolerance`.

    With `go_on`, go on from there to a local optimum of the program.

    Returns:
        x; the surrogate's value and the final value, in bit per channel use; whether it converged.
    """
    at = start_near(program, anchor)
    # np.bool_ keeps numba from compiling once more for a literal.
    outcome = _solve(program, at, anchor, np.bool_(False), tolerance, -np.inf)
    surrogate = at.value[0] * program.unit
    if go_on:
        outcome = _solve(program, at, anchor, go_on, TOLERANCE, rival / program.unit)
    value = at.value[0] * program.unit
    if outcome == _SOLVED:
        _drop_unused(program, at)
    return at.x, surrogate, value, outcome != _STALLED


@kernel(fast=True)
def _solve(
    program: Program, at: Iterate, anchor: np.ndarray, exact: bool, tolerance: float, rival: float
) -> int:
    """Iterate until the KKT conditions hold to `tolerance`, relative to the objective.

    Solves the surrogate at `anchor` or, if `exact`, the program itself. Gives up once it is
    closing in on a value below `rival`.
    """
    pairs = len(at.slack) - 1 + len(anchor)
    length, damping = 0.5, 0.0
    for iteration in range(_MAX_ITERATIONS):
        evaluate(program, at, at.x if exact else anchor)
        gap, residual = kkt_errors(at)
        scale = abs(at.value[0]) + 1e-3
        if gap + residual <= max(tolerance, _ACCEPTABLE * (iteration >= _PATIENCE)) * scale:
            return _SOLVED
        if gap + residual <= 1e-2 * scale and at.value[0] + 4 * (gap + residual) < rival:
            return _OUTCLASSED
        centring = max(0.3 * (1 - length) ** 2, min(0.1, np.sqrt(gap / scale)))
        barrier = max(centring * gap, min(0.1 * residual, gap), 0.1 * tolerance * scale) / pairs
        assemble(program, at, barrier, exact)
        damping = newton_direction(at, (damping / 4 if damping > 0.01 else 0.0) if exact else 1.0)
        length = advance(program, at, barrier)
    return _STALLED


@kernel(fast=True)
def _drop_unused(program: Program, at: Iterate) -> None:
    """Take all power from the streams that only the barrier keeps above zero.

    Such a stream costs more than it earns, and the multiplier of p ≥ 0 makes up the difference.
    So does one whose user needs next to no power to keep up, and which must therefore stay.
    """
    earnings = np.zeros(len(at.floor_price))
    for j in range(len(at.received)):
        weight = link_weight(program, at, j) / at.received[j]
        for a in range(len(earnings)):
            earnings[a] += weight * (program.total[j, a] - program.interference[j, a])
    for a in range(len(earnings)):
        if at.floor_price[a] > 1e-3 * earnings[a]:
            power, at.x[a] = at.x[a], 0.0
            evaluate(program, at, at.x)
            for i in range(BUDGET + 1, len(at.value)):
                if at.value[i] < -(_DEMAND_SLIP if program.offset[i] else _RATE_SLIP):
                    at.x[a] = power
