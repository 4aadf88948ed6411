"""A primal-dual interior-point method for a Program, or for its convex surrogate."""

from typing import NamedTuple

import numpy as np

from blocks.jit import kernel
from linksim.power.cholesky import add_outer, factorise, find_support, substitute
from linksim.power.program import BUDGET, Program

SOLVED, OUTCLASSED, STALLED = 0, 1, 2
_MAX_ITERATIONS = 150
_TO_BOUNDARY = 0.995
_MAX_SHRINK = 0.8  # of the argument of a logarithm in one step: Newton's model fails beyond


class Iterate(NamedTuple):
    """A primal-dual point, with the functions and derivatives there."""

    x: np.ndarray
    slack: np.ndarray  # per row of the program; entry 0 is unused
    price: np.ndarray  # the rows' multipliers; entry 0, the objective's, is 1
    floor_price: np.ndarray  # the multipliers of p ≥ 0
    value: np.ndarray  # f
    jacobian: np.ndarray
    received: np.ndarray  # per link, 1 + total · p
    disturbed: np.ndarray  # per link, 1 + interference · p where it is linearised
    step: np.ndarray
    slack_step: np.ndarray
    concave: np.ndarray  # the Newton matrix of the surrogate
    convex: np.ndarray  # the curvature that the surrogate leaves out
    factor: np.ndarray
    support: np.ndarray


def empty_iterate(program: Program) -> Iterate:
    (links, streams), (rows, size) = program.total.shape, program.linear.shape
    vectors = size, rows, rows, streams, rows, (rows, size), links, links, size, rows
    arrays = [np.zeros(shape) for shape in (*vectors, *3 * [(size, size)])]
    return Iterate._make([*arrays, np.zeros(size, np.uint32)])


@kernel(fast=True)
def evaluate(program: Program, at: Iterate, anchor: np.ndarray) -> None:
    """f and its Jacobian, with each ln(1 + interference · p) replaced by its tangent at `anchor`."""
    total, interference, mix, linear, offset, unit = program
    per_nat = 1 / (unit * np.log(2.0))
    x, value, jacobian = at.x, at.value, at.jacobian
    links, streams = total.shape
    for i in range(len(offset)):
        entry = offset[i]
        for a in range(len(x)):
            jacobian[i, a] = linear[i, a]
            entry += linear[i, a] * x[a]
        value[i] = entry
    for j in range(links):
        heard = anchored = actual = 0.0
        for a in range(streams):
            heard += total[j, a] * x[a]
            anchored += interference[j, a] * anchor[a]
            actual += interference[j, a] * x[a]
        at.received[j], at.disturbed[j] = 1 + heard, 1 + anchored
        up, down = 1 / (1 + heard), 1 / (1 + anchored)
        ratio = (heard - anchored) * down
        rate = np.log1p(ratio) if abs(ratio) < 1e-3 else np.log((1 + heard) * down)
        rate -= (actual - anchored) * down
        for i in range(len(offset)):
            if mix[i, j] != 0:
                weight = per_nat * mix[i, j]
                value[i] += weight * rate
                for a in range(streams):
                    jacobian[i, a] += weight * (total[j, a] * up - interference[j, a] * down)


@kernel(fast=True)
def restart(program: Program, at: Iterate, anchor: np.ndarray) -> None:
    """Move to a well-centred point near the powers `anchor`."""
    streams = len(anchor)
    for a in range(len(at.x)):
        at.x[a] = 0.8 * anchor[a] + 0.1 / streams if a < streams else 0.0
    evaluate(program, at, at.x)
    barrier = 0.3
    for a in range(streams):
        at.floor_price[a] = barrier / at.x[a]
    at.price[0] = 1.0
    for i in range(1, len(at.slack)):
        at.slack[i] = at.value[i] if i == BUDGET else max(at.value[i], 0.5)
        at.price[i] = barrier / at.slack[i]


@kernel(fast=True)
def _errors(at: Iterate) -> tuple[float, float]:
    """The complementarity gap, and what the other KKT residuals are worth in the objective."""
    gap = residual = 0.0
    x, step, jacobian = at.x, at.step, at.jacobian
    streams = len(at.floor_price)
    for a in range(len(x)):
        step[a] = jacobian[0, a]
    for i in range(1, len(at.slack)):
        price = at.price[i]
        gap += price * at.slack[i]
        residual += price * abs(at.value[i] - at.slack[i])
        for a in range(len(x)):
            step[a] += price * jacobian[i, a]
    for a in range(len(x)):
        if a < streams:
            gap += at.floor_price[a] * x[a]
            residual += abs(step[a] + at.floor_price[a]) * x[a]
        else:
            residual += abs(step[a])
    return gap, residual


@kernel(fast=True, inline=True)
def _link_weight(program: Program, at: Iterate, link: int) -> float:
    """What one nat on this link is worth in the Lagrangian."""
    weight = 0.0
    for i in range(len(at.price)):
        weight += at.price[i] * program.mix[i, link]
    return weight / (program.unit * np.log(2.0))


@kernel(fast=True)
def _assemble(program: Program, at: Iterate, barrier: float, exact: bool) -> None:
    """The Newton system in x alone: its matrices, and its right-hand side in `step`."""
    x, step, jacobian, concave, convex = at.x, at.step, at.jacobian, at.concave, at.convex
    total, interference, support = program.total, program.interference, at.support
    for a in range(len(x)):
        step[a] = jacobian[0, a]
        for b in range(len(x)):
            concave[a, b] = convex[a, b] = 0.0
    for a in range(len(at.floor_price)):
        concave[a, a] = at.floor_price[a] / x[a]
        step[a] += barrier / x[a]
    for i in range(1, len(at.slack)):
        stiffness = at.price[i] / at.slack[i]
        add_outer(concave, stiffness, jacobian, i, support, find_support(jacobian, i, support))
        pull = barrier / at.slack[i] - stiffness * (at.value[i] - at.slack[i])
        for a in range(len(x)):
            step[a] += pull * jacobian[i, a]
    for j in range(len(at.received)):
        weight = _link_weight(program, at, j)
        count = find_support(total, j, support)
        add_outer(concave, weight / at.received[j] ** 2, total, j, support, count)
        if exact:
            add_outer(convex, weight / at.disturbed[j] ** 2, interference, j, support, count)


@kernel(fast=True)
def _newton_direction(at: Iterate, damping: float) -> float:
    """Solve for the step, leaving out as little of the convex curvature as keeps it an ascent.

    `damping` is the fraction left out: 0 is Newton's method, 1 the surrogate's step.
    """
    factor, concave, convex = at.factor, at.concave, at.convex
    while True:
        for a in range(len(factor)):
            for b in range(len(factor)):
                factor[a, b] = concave[a, b] - (1 - damping) * convex[a, b]
        if factorise(factor, damping == 1):
            substitute(factor, at.step)
            return damping
        damping = min(max(4 * damping, 0.01), 1.0)


@kernel(fast=True)
def _advance(program: Program, at: Iterate, barrier: float) -> float:
    """Take as much of the step as stays in the interior, and return that fraction."""
    x, step, slack, price, floor_price = at.x, at.step, at.slack, at.price, at.floor_price
    streams = len(floor_price)
    primal = dual = 1.0  # the inverse step lengths
    for i in range(1, len(slack)):
        change = at.value[i] - slack[i]
        for a in range(len(x)):
            change += at.jacobian[i, a] * step[a]
        at.slack_step[i] = change
        primal = max(primal, -change / slack[i] / _TO_BOUNDARY)
        dual = max(dual, (1 + (change - barrier / price[i]) / slack[i]) / _TO_BOUNDARY)
    for a in range(streams):
        primal = max(primal, -step[a] / x[a] / _TO_BOUNDARY)
        dual = max(dual, (1 + (step[a] - barrier / floor_price[a]) / x[a]) / _TO_BOUNDARY)
    for j in range(len(at.received)):
        change = 0.0
        for a in range(streams):
            change += program.total[j, a] * step[a]
        primal = max(primal, -change / at.received[j] / _MAX_SHRINK)

    for i in range(1, len(slack)):
        price[i] += ((barrier - price[i] * at.slack_step[i]) / slack[i] - price[i]) / dual
        slack[i] += at.slack_step[i] / primal
    for a in range(streams):
        floor_price[a] += ((barrier - floor_price[a] * step[a]) / x[a] - floor_price[a]) / dual
    for a in range(len(x)):
        x[a] += step[a] / primal
    return 1 / max(primal, dual)


@kernel(fast=True)
def solve(
    program: Program, at: Iterate, anchor: np.ndarray, exact: bool, tolerance: float, rival: float
) -> int:
    """Iterate until the KKT conditions hold to `tolerance`, relative to the objective.

    Solves the surrogate at `anchor` or, if `exact`, the program itself. Gives up once it is
    closing in on a value below `rival`.
    """
    pairs = len(at.slack) - 1 + len(anchor)
    length, damping = 0.5, 0.0
    for _ in range(_MAX_ITERATIONS):
        evaluate(program, at, at.x if exact else anchor)
        gap, residual = _errors(at)
        scale = abs(at.value[0]) + 1e-3
        if gap + residual <= tolerance * scale:
            return SOLVED
        if gap + residual <= 1e-2 * scale and at.value[0] + 4 * (gap + residual) < rival:
            return OUTCLASSED
        centring = max(0.3 * (1 - length) ** 2, min(0.1, np.sqrt(gap / scale)))
        barrier = max(centring * gap, min(0.1 * residual, gap), 0.1 * tolerance * scale) / pairs
        _assemble(program, at, barrier, exact)
        damping = _newton_direction(at, (damping / 4 if damping > 0.01 else 0.0) if exact else 1.0)
        length = _advance(program, at, barrier)
    return STALLED


@kernel(fast=True)
def solution(program: Program, at: Iterate) -> np.ndarray:
    """x, with exactly no power on the streams that only the barrier keeps above zero.

    Such a stream costs more than it earns, and the multiplier of p ≥ 0 makes up the difference.
    """
    variables = at.x.copy()
    earnings = np.zeros(len(at.floor_price))
    for j in range(len(at.received)):
        weight = _link_weight(program, at, j) / at.received[j]
        for a in range(len(earnings)):
            earnings[a] += weight * (program.total[j, a] - program.interference[j, a])
    for a in range(len(earnings)):
        if at.floor_price[a] > 1e-3 * earnings[a]:
            variables[a] = 0.0
    return variables
