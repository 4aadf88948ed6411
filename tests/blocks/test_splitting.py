import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks import InputError, RateMerger, RateSplitter, StreamSelector


def test_common_streams_are_packed_by_the_shares():
    shares = np.array([[0.75, 1, 0], [0.25, 0, 1]])
    streams = RateSplitter([4, 1, 2], shares)(np.ones(8), np.zeros(6))
    assert streams.tolist() == [1] * 6 + [0] * 2 + [1] * 2 + [0] * 4


@given(
    fractions=st.lists(st.integers(0, 9), min_size=1, max_size=5).filter(any),
    common=st.lists(st.sampled_from([1, 2, 3, 4, 10]), max_size=3),
    symbols=st.integers(1, 50),
)
def test_split_then_merge_returns_each_message(fractions, common, symbols):
    rng, users = np.random.default_rng(symbols), len(fractions)
    loads = [*common, *rng.choice([2, 4, 6], users).tolist()]
    shares = np.hstack([np.outer(fractions, np.ones(len(common))) / sum(fractions), np.eye(users)])
    splitter = RateSplitter(loads, shares)
    sizes = [splitter.bits_wanted(port.name, symbols, None) for port in splitter.messages]
    assert np.abs(sizes - shares @ loads * symbols).max() <= len(common)

    messages = [rng.integers(0, 2, size) for size in sizes]
    streams = splitter(*messages)
    for user, message in enumerate(messages):
        decoded = [range(len(common)) if fractions[user] else [], [len(common) + user]]
        parts = [StreamSelector(loads, each)(streams) for each in decoded]
        np.testing.assert_array_equal(RateMerger(loads, shares, user, *decoded)(*parts), message)


def test_impossible_shares_are_refused():
    with pytest.raises(InputError, match="add up to 1"):
        RateSplitter([2], np.array([[0.5], [0.2]]))
    with pytest.raises(InputError, match="does not decode"):
        RateMerger([2, 2], np.ones((1, 2)), 0, [], [1])
