"""Every goal, written as one kind of optimisation problem that both solvers take."""

from typing import NamedTuple

import numpy as np

from linksim.power.gains import GainTable
from linksim.power.goal import Goal

# What it costs to miss the minimum rates, per bit. Above the rate that a bit for one user can
# cost the others, the optimum meets every demand that can be met.
SHORTFALL_PRICE = 1e4
# Minimum rates are raised by this fraction, so that rounding leaves them met.
_MARGIN = 1e-6


class Program(NamedTuple):
    """Maximise f_0 subject to f_i ≥ 0 for i ≥ 1 and p ≥ 0, where

        f = mix @ r(p) + linear @ x + offset,
        r_j(p) = ln(1 + total[j] · p) − ln(1 + interference[j] · p).

    x is the powers p followed by free variables: the rates of the common streams and, as the
    goal needs them, each user's part of those, the lowest weighted rate, and the shortfall.
    `mix` is not negative, so a concave lower bound on the link rates r gives a convex problem.
    Row 1 is the power budget. All rates are in multiples of `unit` bit per channel use, which
    keeps the numbers near 1 on however weak a channel.
    """

    total: np.ndarray
    interference: np.ndarray
    mix: np.ndarray
    linear: np.ndarray
    offset: np.ndarray
    unit: float


def fixed_shares(table: GainTable, goal: Goal) -> np.ndarray:
    """The shares v_k as given, or else equal among the users who decode the common streams."""
    if not isinstance(goal.shares, str):
        return goal.shares
    links = table.common_links
    return np.bincount(table.user[:links], minlength=len(goal.weights)) / max(links, 1)


def solved_shares(table: GainTable, goal: Goal, variables: np.ndarray) -> np.ndarray:
    """The shares v_k at a solution of `rate_program(table, goal)`."""
    shares = fixed_shares(table, goal)
    if _splits(table, goal):
        decoders = np.flatnonzero(shares)
        parts = np.maximum(variables[table.streams + table.common :][: len(decoders)], 0)
        if parts.any():
            shares[decoders] = parts / parts.sum()
    return shares


def rate_program(table: GainTable, goal: Goal) -> Program:
    """The problem of reaching `goal` with these gains."""
    links, streams, shared = len(table.signal), table.streams, table.common_links
    shares = fixed_shares(table, goal)
    splitters = np.flatnonzero(shares) if _splits(table, goal) else np.empty(0, int)
    fair, demanding = goal.objective == "max-min", bool(goal.min_rates.any())
    nats = float(min(np.log1p(table.signal.max(initial=0)), 1.0)) or 1.0

    # An expression is a row of coefficients: link rates, then x, then a constant.
    first_part = links + streams + table.common
    terms = np.eye(first_part + len(splitters) + fair + demanding + 1)
    link_rates, one = terms[:links] / nats, terms[-1]
    common_rates = terms[links + streams : first_part]
    rows = [one - terms[links : links + streams].sum(axis=0)]
    rows.append(link_rates[:shared] - common_rates[table.stream[:shared]])

    user_rates = (np.arange(len(shares))[:, None] == table.user[shared:]) @ link_rates[shared:]
    if len(splitters):
        parts = terms[first_part : first_part + len(splitters)]
        user_rates[splitters] += parts
        rows += [parts, common_rates.sum(axis=0) - parts.sum(axis=0)]
    else:
        user_rates += shares[:, None] * common_rates.sum(axis=0)

    objective = goal.weights @ user_rates
    if fair:
        objective = terms[first_part + len(splitters)]
        rows.append((user_rates - goal.weights[:, None] * objective)[goal.weights > 0])
    unit = nats / np.log(2)
    if demanding:
        # Every user misses the same fraction of its demand.
        shortfall, demands = terms[-2], goal.min_rates * (1 + _MARGIN) / unit
        slack = user_rates - demands[:, None] * (one - shortfall / demands.sum())
        rows += [slack[demands > 0], shortfall]
        objective = objective - SHORTFALL_PRICE * shortfall

    total = table.interference.copy()
    total[np.arange(links), table.stream] += table.signal
    matrix = np.vstack([objective, *rows])
    mix, linear, offset = matrix[:, :links], matrix[:, links:-1], matrix[:, -1]
    return Program(total, table.interference.copy(), mix.copy(), linear.copy(), offset.copy(), unit)


def _splits(table: GainTable, goal: Goal) -> bool:
    return table.common > 0 and isinstance(goal.shares, str) and goal.shares == "optimal"
