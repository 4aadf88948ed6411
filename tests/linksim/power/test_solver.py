"""The optimisers against each other, against the KKT conditions and against brute force."""

import numpy as np
import pytest
from scipy.optimize import linprog

from linksim.channels.state import Estimate
from linksim.power import sca
from linksim.power.allocation import (
    allocate,
    allocate_private,
    assess,
    starting_points,
    surrogate_solver,
)
from linksim.power.bounds import common_streams_pay, upper_bound
from linksim.power.gains import GainTable
from linksim.power.goal import Goal
from linksim.power.program import rate_program
from linksim.schemes.beams import common_beams, private_beams
from linksim.schemes.layout import Layout

POWERS_DBM = [-30, -10, 10, 30, 50, 80]
# correlation, K_c, weights
SYSTEMS = {
    "everyone": (0.8, (0, 1, 2, 3), None),
    "exclusion": (0.8, (0, 2), None),
    "zero weights": (0.8, (0, 1, 2), [1, 0, 2, 0]),
    "duplicates": (1.0, (0, 2), None),
}
every_case = pytest.mark.parametrize(
    ("system", "dbm"), [(system, dbm) for system in SYSTEMS for dbm in POWERS_DBM]
)


def case(system, dbm, antennas=2):
    correlation, decoders, weights = SYSTEMS[system]
    size = 4 * antennas
    fading = np.random.default_rng(3).normal(size=(size, size, 2)) @ [1, 1j] / np.sqrt(2)
    leader, follower = fading[:antennas], fading[2 * antennas : 3 * antennas]
    follower[:] = correlation * leader + np.sqrt(1 - correlation**2) * follower
    estimate = Estimate(fading, (antennas,) * 4, 10**-3.5, 2500, 10 ** (dbm / 10))
    (common,) = common_beams(estimate, (decoders,))
    table = Layout(common, private_beams(estimate), decoders).gains(estimate)
    return table, Goal.of(4, weights=weights)


def starts_of(table):
    private = table.streams - table.common
    starts = starting_points(table.common, np.full(private, 1 / private))
    return [*starts.values(), np.zeros(table.streams)]


def random_table(seed, users=2, common=1):
    """One private stream per user, and dense interference that no precoder would give."""
    rng = np.random.default_rng(seed)
    stream = np.append(np.tile(np.arange(common), users), common + np.arange(users))
    user = np.append(np.repeat(np.arange(users), common), np.arange(users))
    interference = rng.exponential(3, (len(user), common + users))
    interference[users * common :, :common] = 0
    return GainTable(rng.exponential(30, len(user)), interference, stream, user, common)


def link_rates(table, powers):
    sinr = table.signal * powers[..., table.stream] / (1 + powers @ table.interference.T)
    return np.log1p(sinr) / np.log(2)


def first_order_gain(table, goal, powers):
    """What the linearised problem promises in a box around `powers`: 0 just at a KKT point."""
    links, streams = table.interference.shape
    total = table.interference + table.signal[:, None] * np.eye(streams)[table.stream]
    received, disturbed = 1 + total @ powers, 1 + table.interference @ powers
    slopes = (total / received[:, None] - table.interference / disturbed[:, None]) / np.log(2)
    reach = 1 / (total / received[:, None]).max(axis=0, initial=1)
    worth = goal.weights[table.user[-streams:]]
    worth[: table.common] = goal.weights[table.user[: table.common_links]].mean()
    rates = link_rates(table, powers)
    lowest = np.array([rates[table.stream == each].min() for each in range(streams)])
    scale = worth @ lowest
    rows = np.hstack([-slopes * reach / scale, np.eye(streams)[table.stream]])
    best = linprog(
        np.append(np.zeros(streams), -worth),
        np.vstack([rows, np.append(reach, np.zeros(streams))]),
        np.append((rates - lowest[table.stream]) / scale, 1 - powers.sum()),
        bounds=[(-min(1, p), 1) for p in powers / reach] + [(None, None)] * streams,
    )
    return -best.fun


@every_case
def test_both_solvers_take_the_same_steps(system, dbm):
    table, goal = case(system, dbm)
    program = rate_program(table, goal)
    ours, theirs = (surrogate_solver(program, solver) for solver in ("numba", "cvxpy"))
    for anchor in starts_of(table):
        for _ in range(4):
            step = ours(anchor)
            assert step.values == pytest.approx(theirs(anchor).values, rel=1e-5)
            anchor = step.variables[: table.streams]


@every_case
def test_the_objective_never_falls(system, dbm, monkeypatch):
    monkeypatch.setattr(sca, "MAX_STEPS", 50)
    table, goal = case(system, dbm, antennas=4)
    program = rate_program(table, goal)
    for start in starts_of(table):
        values = [assess(table, goal, start).value]
        plain = sca.ascend(program, start, sca.numba_step(program))
        assert len(plain.values) >= 2
        for ascent in (plain, sca.accelerated(program, start)):
            assert (np.diff(values + ascent.values) >= -1e-8 * ascent.values[-1]).all()


@every_case
def test_from_the_same_start_both_solvers_reach_the_same_rate(system, dbm):
    table, goal = case(system, dbm)
    zero = [np.zeros(table.streams)]
    ours = allocate(table, goal, zero, accelerate=False)
    theirs = allocate(table, goal, zero, solver="cvxpy")
    assert ours.converged
    assert theirs.converged
    assert ours.value == pytest.approx(theirs.value, rel=1e-4)
    assert allocate(table, goal, starts_of(table)[:2]).value >= theirs.value * (1 - 1e-6)


@every_case
def test_the_result_is_a_kkt_point_within_the_budget(system, dbm):
    table, goal = case(system, dbm, antennas=4)
    program = rate_program(table, goal)
    for start in starts_of(table):
        ascent = sca.accelerated(program, start)
        powers = ascent.variables[: table.streams]
        assert ascent.converged
        assert powers.min() >= 0
        assert powers.sum() <= 1 + 1e-12
        assert first_order_gain(table, goal, powers) < 1e-5
        assert ascent.values[-1] <= upper_bound(table, goal) * (1 + 1e-9)
    assert first_order_gain(table, goal, np.full(table.streams, 1 / table.streams)) > 1e-3


@pytest.mark.parametrize("dbm", POWERS_DBM)
def test_streams_that_count_for_nothing_get_exactly_no_power(dbm):
    table, goal = case("zero weights", dbm, antennas=4)
    powers = allocate(table, goal, starts_of(table)).powers
    owners = table.user[table.common_links :]
    assert not powers[table.common :][goal.weights[owners] == 0].any()
    assert powers.sum() == pytest.approx(1, abs=1e-12)


def best_on_grid(table, goal):
    a, b = np.meshgrid(*2 * [np.linspace(0, 1, 201)])
    powers = np.stack([a, (1 - a) * b, (1 - a) * (1 - b)], axis=-1).reshape(-1, 3)
    links = link_rates(table, powers)
    best = -np.inf
    for share in np.linspace(0, 1, 41) if goal.optimises_shares else [0.5]:
        rates = links[:, 2:] + np.outer(links[:, :2].min(axis=1), [share, 1 - share])
        fair = goal.objective == "max-min"
        values = (rates / goal.weights).min(axis=1) if fair else rates @ goal.weights
        best = values.max(initial=best, where=(rates >= goal.min_rates).all(axis=1))
    return best


@pytest.mark.parametrize("solver", ["numba", "cvxpy"])
@pytest.mark.parametrize("shares", ["equal", "optimal"])
@pytest.mark.parametrize(
    "options",
    [{"weights": [2, 1]}, {"objective": "max-min", "weights": [2, 3]}, {"min_rates": [1.3, 0.9]}],
    ids=["weighted", "max-min", "min-rates"],
)
def test_a_tiny_system_agrees_with_a_grid_search(options, shares, solver):
    goal = Goal.of(2, shares=shares, **options)
    for seed in range(3 if solver == "numba" else 1):
        table = random_table(seed)
        found = allocate(table, goal, starts_of(table), solver=solver)
        best = best_on_grid(table, goal)
        assert found.met == 1
        # The grid's spacing costs it up to 1%.
        assert best * (1 - 1e-5) <= found.value <= best * 1.01
        assert found.value <= upper_bound(table, goal)


@pytest.mark.parametrize("seed", range(20))
def test_any_gain_table_is_solved(seed):
    table = random_table(seed, users=4, common=2)
    rng = np.random.default_rng(seed)
    for gains in (table.signal, table.interference):
        gains *= 10 ** rng.uniform(-3, 3, gains.shape) * (rng.random(gains.shape) < 0.9)
    found = allocate(table, Goal.of(4), starts_of(table))
    assert found.converged
    assert first_order_gain(table, Goal.of(4), found.powers) < 1e-5


def test_common_streams_pay_just_where_the_private_optimum_is_no_kkt_point():
    verdicts, goal = [], Goal.of(2)
    for seed in range(20):
        table = random_table(seed)
        table.interference[2:, 0] = seed / 4
        private = GainTable(
            table.signal[2:], table.interference[2:, 1:].copy(), np.arange(2), np.arange(2), 0
        )
        powers = np.append(0, allocate_private(private, goal).powers)
        verdicts.append(common_streams_pay(table, goal, powers))
        assert verdicts[-1] == (first_order_gain(table, goal, powers) > 1e-5)
    assert set(verdicts) == {True, False}


def test_algorithm_1_takes_over_where_newton_fails(monkeypatch):
    table, goal = case("everyone", 20)
    expected = allocate(table, goal, starts_of(table)[:1])
    maximise = sca.maximise

    def without_newton(program, anchor, tolerance, go_on, rival):
        return (*maximise(program, anchor, tolerance, go_on, rival)[:3], not go_on)

    monkeypatch.setattr(sca, "maximise", without_newton)
    found = allocate(table, goal, starts_of(table)[:1])
    assert found.converged
    assert found.value == pytest.approx(expected.value, rel=1e-5)
