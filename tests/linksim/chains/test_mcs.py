import numpy as np
import pytest
from scipy.stats import binom

from blocks.coding import BlockErrorCounter, LdpcDecoder, LdpcEncoder
from blocks.constellations import BITS_PER_SYMBOL
from blocks.demapping import Demapper
from blocks.errors import InputError
from blocks.modulation import Mapper
from blocks.noise import Awgn
from blocks.sources import BitSource
from linksim.chains.mcs import BLOCK_USES, fixed_mcs, select_mcs
from linksim.flowgraph.graph import Flowgraph

SINRS = 10 ** (np.arange(-9.8, 31, 0.05) / 10)


def efficiencies(target_bler, iterations=20):
    choices = [select_mcs(sinr, target_bler, iterations=iterations) for sinr in SINRS]
    return np.array([mcs.efficiency if mcs else 0 for mcs in choices])


@pytest.mark.parametrize("name", BITS_PER_SYMBOL)
@pytest.mark.parametrize("rate", [0.01, 0.1, 0.26, 1 / 3, 0.5, 0.75, 0.95])
def test_codewords_fill_the_frame_at_the_rate_asked(name, rate):
    mcs, bits = fixed_mcs(name, rate), BITS_PER_SYMBOL[name]
    (code,) = set(mcs.codes)
    assert code.n * len(mcs.codes) == BLOCK_USES * bits
    assert code.bits_per_symbol == bits
    assert abs(code.k - rate * code.n) <= 1
    assert mcs.efficiency == pytest.approx(bits * (code.k - 16) / code.n)


def test_the_ladder_rises_below_capacity_and_within_reach_of_it():
    rates = efficiencies(0.1)
    gaps_db = 10 * np.log10(SINRS / (2**rates - 1))
    assert (np.diff(rates) >= 0).all()
    assert gaps_db.min() > 0.5
    assert gaps_db[SINRS < 10].max() < 2.1
    assert gaps_db.max() < 3.5


def test_a_stricter_target_costs_rate():
    strict, usual, lax = map(efficiencies, (1e-3, 0.1, 0.9))
    assert (strict <= usual).all() and (usual <= lax).all()
    assert strict.sum() < usual.sum() < lax.sum()


def test_more_iterations_buy_rate_once_they_reach_a_measured_count():
    few, usual, nearly, many = (efficiencies(0.1, count).sum() for count in (5, 20, 49, 50))
    assert few == usual == nearly < many


def test_the_ends_of_the_ladder():
    assert select_mcs(0) is None
    assert select_mcs(0.05) is None
    assert select_mcs(np.inf) == fixed_mcs("1024qam", 0.93)


@pytest.mark.parametrize("name", BITS_PER_SYMBOL)
def test_a_fixed_constellation_is_kept(name):
    for sinr in (3, 1e4):
        assert select_mcs(sinr, constellation=name).constellation.name == name


@pytest.mark.parametrize(
    ("sinr_db", "target", "iterations"),
    [(-8, 0.1, 20), (2, 0.02, 50), (8, 0.1, 20), (14, 0.5, 50), (19, 0.9, 20), (27, 0.1, 50)],
)
def test_thresholds_hold_on_fresh_noise(sinr_db, target, iterations):
    sinr = 10 ** (sinr_db / 10)
    mcs = select_mcs(sinr, target, None, iterations)
    while select_mcs(sinr / 1.0002, target, None, iterations) == mcs:
        sinr /= 1.0002
    graph, source = Flowgraph(seed=2024, frame=BLOCK_USES), BitSource()
    counter = BlockErrorCounter([code.payload for code in mcs.codes])
    sender = LdpcEncoder(mcs.codes), Mapper(mcs.constellation), Awgn(1 / sinr)
    receiver = Demapper(mcs.constellation, 1 / sinr), LdpcDecoder(mcs.codes, iterations)
    graph.connect(source, *sender, *receiver, counter.received)
    graph.connect(source, counter.sent)
    graph.run(BLOCK_USES * (400 // len(mcs.codes)))
    # The table's own sample is about as large as ours, so both together count as half of it.
    low, high = np.array(binom.interval(0.999, 200, target)) / 200
    assert low <= counter.bler <= high


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: select_mcs(np.nan), "sinr"),
        (lambda: select_mcs(-3), "linear"),
        (lambda: select_mcs(1, 1e-5), "target_bler"),
        (lambda: select_mcs(1, 0.1, "17qam"), "Unknown modulation"),
        (lambda: fixed_mcs("qpsk", 1), "code_rate"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
