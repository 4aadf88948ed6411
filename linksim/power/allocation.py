"""Power allocation for a goal: the best local optimum over several starts."""

from typing import Literal, NamedTuple

import numpy as np

from linksim.power.gains import GainTable
from linksim.power.goal import Goal
from linksim.power.program import SHORTFALL_PRICE, fixed_shares, rate_program, solved_shares
from linksim.power.sca import ascend
from linksim.power.waterfilling import water_fill

Start = Literal["multi", "zero"]
Solver = Literal["numba", "cvxpy"]


class Allocation(NamedTuple):
    """Powers as fractions of the budget, and what they achieve.

    Attributes:
        shares: each user's fraction v_k of the common rate.
        rates: each user's rate, in bit per channel use.
        met: the fraction of its minimum rate that every user gets, at most 1.
        score: the goal's objective, less a steep price for missed minimum rates.
    """

    powers: np.ndarray
    shares: np.ndarray
    rates: np.ndarray
    met: float
    score: float
    converged: bool


def assess(
    table: GainTable,
    goal: Goal,
    powers: np.ndarray,
    shares: np.ndarray | None = None,
    converged: bool = True,
) -> Allocation:
    """Judge given powers by the goal."""
    shares = fixed_shares(table, goal) if shares is None else shares
    rates = table.user_rates(powers, shares)
    counted, demanding = goal.weights > 0, goal.min_rates > 0
    if goal.objective == "max-min":
        value = (rates[counted] / goal.weights[counted]).min()
    else:
        value = goal.weights @ rates
    met = float((rates[demanding] / goal.min_rates[demanding]).min(initial=1))
    score = value - SHORTFALL_PRICE * (1 - met) * goal.min_rates.sum()
    return Allocation(powers, shares, rates, met, float(score), converged)


def starting_points(table: GainTable, goal: Goal) -> dict[str, np.ndarray]:
    """The starts of `start="multi"`, by name."""
    private = np.zeros(table.streams)
    private[table.common :] = fill_private(table, goal.weights)
    if not table.common:
        return {"private": private}
    common = 0.001 * private
    common[: table.common] = 0.999 / table.common
    return {"private": private, "common": common, "zero": np.zeros(table.streams)}


def fill_private(table: GainTable, weights: np.ndarray, budget: float = 1.0) -> np.ndarray:
    """Water-filling over the private streams, blind to interference."""
    links = slice(table.common_links, None)
    return water_fill(table.signal[links], budget, weights[table.user[links]])


def allocate(
    table: GainTable,
    goal: Goal,
    *,
    start: Start = "multi",
    solver: Solver = "numba",
    rival: float = -np.inf,
) -> Allocation:
    """The powers that serve the goal best."""
    if not table.signal.any():
        return assess(table, goal, np.zeros(table.streams))
    if _is_water_filling(table, goal):
        return assess(table, goal, fill_private(table, goal.weights))
    program = rate_program(table, goal)
    starts = [np.zeros(table.streams)] if start == "zero" else starting_points(table, goal).values()
    best = None
    for powers in starts:
        ascent = ascend(program, powers, accelerate=start == "multi", rival=rival / program.unit)
        rival = max(rival, ascent.values[-1] * program.unit)
        if best is None or ascent.values[-1] > best.values[-1]:
            best = ascent
    assert best is not None
    powers = best.variables[: table.streams]
    powers = powers / (powers.sum() or 1)
    return assess(table, goal, powers, solved_shares(table, goal, best.variables), best.converged)


def _is_water_filling(table: GainTable, goal: Goal) -> bool:
    plain = goal.objective == "sum-rate" and not goal.min_rates.any()
    return plain and not table.common and not table.interference.any()
