"""The parts of one primal-dual Newton step on a Program, or on its convex surrogate."""

from typing import NamedTuple

import numpy as np

from blocks.jit import kernel
from linksim.power.cholesky import add_outer, factorise, find_support, substitute
from linksim.power.program import BUDGET, Program

_FIRST_BARRIER = 0.3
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


@kernel
def start_near(program: Program, anchor: np.ndarray) -> Iterate:
    """A well-centred point near the powers `anchor`."""
    (links, streams), (rows, size) = program.total.shape, program.linear.shape
    at = Iterate(
        x=np.zeros(size),
        slack=np.zeros(rows),
        price=np.zeros(rows),
        floor_price=np.zeros(streams),
        value=np.zeros(rows),
        jacobian=np.zeros((rows, size)),
        received=np.zeros(links),
        disturbed=np.zeros(links),
        step=np.zeros(size),
        slack_step=np.zeros(rows),
        concave=np.zeros((size, size)),
        convex=np.zeros((size, size)),
        factor=np.zeros((size, size)),
        support=np.empty(size, np.uint32),
    )
    for a in range(streams):
        at.x[a] = 0.8 * anchor[a] + 0.1 / streams
        at.floor_price[a] = _FIRST_BARRIER / at.x[a]
    evaluate(program, at, at.x)
    at.price[0] = 1.0
    for i in range(1, rows):
        at.slack[i] = at.value[i] if i == BUDGET else max(at.value[i], 0.5)
        at.price[i] = _FIRST_BARRIER / at.slack[i]
    return at


@kernel(fast=True)
def evaluate(program: Program, at: Iterate, anchor: np.ndarray) -> None:
    """f and its Jacobian, with ln(1 + interference · p) replaced by its tangent at `anchor`."""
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
def kkt_errors(at: Iterate) -> tuple[float, float]:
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
def link_weight(program: Program, at: Iterate, link: int) -> float:
    """What one nat on this link is worth in the Lagrangian."""
    weight = 0.0
    for i in range(len(at.price)):
        weight += at.price[i] * program.mix[i, link]
    return weight / (program.unit * np.log(2.0))


@kernel(fast=True)
def assemble(program: Program, at: Iterate, barrier: float, exact: bool) -> None:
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
        weight = link_weight(program, at, j)
        count = find_support(total, j, support)
        add_outer(concave, weight / at.received[j] ** 2, total, j, support, count)
        if exact:
            add_outer(convex, weight / at.disturbed[j] ** 2, interference, j, support, count)


@kernel(fast=True)
def newton_direction(at: Iterate, damping: float) -> float:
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
def advance(program: Program, at: Iterate, barrier: float) -> float:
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
