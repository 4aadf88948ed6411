"""Successive convex approximation (the paper's Algorithm 1) on the interior-point kernels."""

from typing import NamedTuple

import numpy as np

from linksim.power.interior import OUTCLASSED, SOLVED, Iterate, empty_iterate, restart, solve
from linksim.power.program import Program

EPSILON = 1e-6  # the paper's stopping rule: a step gains no more than this
MAX_STEPS = 2000
_TIGHT = 1e-9
_ROUGH = 3e-2


class Ascent(NamedTuple):
    """Where the iteration ended.

    Attributes:
        variables: the program's x.
        values: the objective after each step, in the program's unit.
    """

    variables: np.ndarray
    values: list[float]
    converged: bool


def ascend(
    program: Program, start: np.ndarray, *, accelerate: bool = True, rival: float = -np.inf
) -> Ascent:
    """Climb from the powers `start` to a local optimum."""
    at = empty_iterate(program)
    anchor, values = start, []
    if accelerate:
        restart(program, at, start)
        solve(program, at, start, False, _ROUGH, -np.inf)
        values.append(at.value[0])
        outcome = solve(program, at, start, True, _TIGHT, rival)
        if outcome in (SOLVED, OUTCLASSED) and at.value[0] >= values[-1]:
            return Ascent(_cleaned(program, at), [*values, at.value[0]], True)
        values.clear()
    for _ in range(MAX_STEPS):
        restart(program, at, anchor)
        solved = solve(program, at, anchor, False, _TIGHT, -np.inf) == SOLVED
        values.append(at.value[0])
        anchor = at.x[: len(start)].copy()
        if not solved or (len(values) > 1 and values[-1] - values[-2] <= EPSILON / program.unit):
            return Ascent(_cleaned(program, at), values, solved)
    return Ascent(_cleaned(program, at), values, False)


def _cleaned(program: Program, at: Iterate) -> np.ndarray:
    """x, with exactly no power on the streams that only the barrier keeps above zero."""
    benefit = (at.price @ program.mix / at.received) @ (program.total - program.interference)
    variables = at.x.copy()
    variables[: len(benefit)][at.floor_price > 1e-3 * benefit] = 0
    return variables
