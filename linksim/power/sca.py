"""Successive convex approximation (the paper's Algorithm 1), plain and accelerated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linksim.power.interior import SOLVED, STALLED, empty_iterate, restart, solution, solve
from linksim.power.program import Program

EPSILON = 1e-6  # the paper's stopping rule: a step gains no more than this
MAX_STEPS = 2000
_NEWTON_ATTEMPTS = 10
_TIGHT = 1e-9
_ROUGH = 3e-2


class Ascent(NamedTuple):
    """Where an iteration ended.

    Attributes:
        variables: the program's x.
        values: the objective after each step, in bit per channel use. It never falls.
    """

    variables: np.ndarray
    values: list[float]
    converged: bool


# Maximises the surrogate that touches the objective at the given powers.
Step = Callable[[np.ndarray], Ascent]


def ascend(program: Program, start: np.ndarray, step: Step) -> Ascent:
    """Algorithm 1, from the powers `start`."""
    variables = np.pad(start, (0, program.linear.shape[1] - len(start)))
    values: list[float] = []
    for _ in range(MAX_STEPS):
        reached = step(variables[: len(start)])
        if not reached.converged:
            break
        variables = reached.variables
        values += reached.values
        if len(values) > 1 and values[-1] - values[-2] <= EPSILON * program.unit:
            return Ascent(variables, values, True)
    return Ascent(variables, values or [-np.inf], False)


def numba_step(program: Program) -> Step:
    """Steps of Algorithm 1 on the interior-point kernels."""
    at = empty_iterate(program)

    def step(anchor: np.ndarray) -> Ascent:
        restart(program, at, anchor)
        outcome = solve(program, at, anchor, False, _TIGHT, -np.inf)
        return Ascent(solution(program, at), [at.value[0] * program.unit], outcome == SOLVED)

    return step


def accelerated(program: Program, start: np.ndarray, rival: float = -np.inf) -> Ascent:
    """A rough step of Algorithm 1 picks the hill, and Newton's method climbs it.

    Newton's method works on the program itself, and is not sure to ascend. Where it fails or
    ends lower than it began, an exact step of Algorithm 1 takes over, and it tries again.
    It stops early once it is closing in on a value below `rival`.
    """
    at = empty_iterate(program)
    values: list[float] = []
    for _ in range(_NEWTON_ATTEMPTS):
        restart(program, at, start)
        solve(program, at, start, False, _ROUGH, -np.inf)
        began = at.value[0] * program.unit
        outcome = solve(program, at, start, True, _TIGHT, rival / program.unit)
        value = at.value[0] * program.unit
        if outcome != STALLED and value >= (values or [began])[-1] - _TIGHT * abs(value):
            return Ascent(solution(program, at), [*values, value], True)
        safe = numba_step(program)(start)
        if not safe.converged:
            break
        start, values = safe.variables[: len(start)], values + safe.values
    rest = ascend(program, start, numba_step(program))
    return rest._replace(values=values + rest.values)
