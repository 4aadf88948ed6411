import tracemalloc

import numpy as np
import pytest

from blocks import (
    BITS,
    SAMPLES,
    Awgn,
    BitSource,
    Block,
    ErrorCounter,
    Input,
    InputError,
    Mapper,
    Output,
    Precoder,
    Sic,
    Slicer,
)
from linksim import Flowgraph, HierBlock, WiringError


class Modem(HierBlock):
    bits = Input(BITS)
    decided = Output(BITS)

    def __init__(self, *middle):
        self.connect(self.bits, Mapper("16qam"), *middle, Slicer("16qam"), self.decided)


class Custom(Block):
    samples = Input(SAMPLES)
    output = Output(SAMPLES)

    def __init__(self, function):
        self.function = function

    def work(self, samples):
        return self.function(samples)


def link(*middle, seed=1):
    graph, source, counter = Flowgraph(seed), BitSource(), ErrorCounter()
    graph.connect(source, Modem(*middle), counter.received)
    graph.connect(source, counter.sent)
    return graph, counter


def errors(*middle, seed=1):
    graph, counter = link(*middle, seed=seed)
    graph.run(50_001)
    assert counter.symbol_count == 50_001
    return counter.bit_errors.item()


def test_the_seed_alone_decides_the_counts():
    assert errors(Awgn(0.1)) == errors(Awgn(0.1)) != errors(Awgn(0.1), seed=2)
    assert errors(Awgn(0.1)) == errors(Custom(lambda x: x), Awgn(0.1))


def test_blocks_draw_independent_noise():
    graph, _ = link(Awgn(1), Awgn(1))
    sent, received = graph.probe("modem/mapper.output"), graph.probe("modem/slicer.samples")
    graph.run(10_000)
    assert np.var(received.data - sent.data) == pytest.approx(2, rel=4 / 100)


def test_runs_add_up_until_reset():
    graph, counter = link(Awgn(0.1))
    graph.run(5000)
    first = counter.bit_errors.item()
    graph.run(5000)
    assert counter.symbol_count == 10_000 and counter.bit_errors != 2 * first
    graph.reset()
    graph.run(5000)
    assert counter.bit_errors == first
    assert all(graph.seconds[path] > 0 for path in ("bit_source", "modem/awgn", "error_counter"))


def test_probes_see_any_port_up_to_their_limit():
    graph, counter = link()
    inner = graph.probe("modem/mapper.output", limit=3000, warn=False)
    outer, sink = graph.probe("modem.decided", None), graph.probe(counter.sent, None)
    graph.run(5000)
    assert inner.data.shape == (1, 3000)
    np.testing.assert_array_equal(outer.data, sink.data)
    np.testing.assert_array_equal(Mapper("16qam")(sink.data)[:, :3000], inner.data)


@pytest.mark.parametrize("probed", [False, True])
def test_matrices_in_a_row_multiply_in_order_and_follow_updates(probed):
    first, second = Precoder([[1], [2j]]), Precoder([[1, 1], [0, 3]])
    graph, _ = link(first, second, Precoder([[1, -1]]))
    sent, output = graph.probe("modem/mapper.output"), graph.probe("modem/slicer.samples")
    if probed:
        graph.probe(first)
    for gain in (2j, 5):
        first.update(matrix=[[1], [gain]])
        graph.reset()
        graph.run(100)
        np.testing.assert_allclose(output.data, (1 - 2 * gain) * sent.data, atol=1e-5)


def test_a_block_that_writes_to_its_input_harms_no_other():
    def negate(samples):
        samples *= -1
        return samples

    graph, _ = link(Custom(negate))
    before, after = graph.probe("modem/mapper.output"), graph.probe("modem/custom.output")
    graph.run(100)
    np.testing.assert_array_equal(after.data, -before.data)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: None, "returned nothing"),
        (lambda x: x[:, :5], r"shape \(1, 5\)"),
        (lambda x: x * np.nan, "NaN"),
    ],
)
def test_a_faulty_block_is_named(function, message):
    with pytest.raises(InputError, match=f"modem/custom.*{message}"):
        errors(Custom(function))


def test_memory_is_flat_in_the_channel_uses():
    graph, _ = link(Awgn(0.1))
    graph.run(10_000)
    peaks = []
    for symbols in (10_000, 2_000_000):
        tracemalloc.start()
        graph.run(symbols)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 20_000


def test_mismatched_kinds_name_both_ends():
    with pytest.raises(WiringError, match=r"bit_source\.bits to awgn\.samples.*bits.*samples"):
        Flowgraph().connect(BitSource(), Awgn())


def test_mismatched_rows_name_both_ends():
    graph, _ = link(Precoder(np.ones((1, 3))))
    with pytest.raises(WiringError, match=r"mapper\.output to modem/precoder\.samples.*1.*3"):
        graph.run(1)


def test_a_counter_must_be_told_of_several_streams():
    graph, source, counter = Flowgraph(), BitSource(), ErrorCounter()
    graph.connect(source, Mapper(["qpsk"] * 4), Slicer(["qpsk"] * 4), counter.received)
    graph.connect(source, counter.sent)
    with pytest.raises(WiringError, match="4 streams.*one constellation per stream"):
        graph.run(1)


def test_a_doubly_driven_input_names_both_drivers():
    graph, counter = link()
    with pytest.raises(WiringError, match=r"source#2\.bits to error_counter\.sent.*source\.bits"):
        graph.connect(BitSource(), counter.sent)


def test_open_ends_are_refused():
    graph = Flowgraph()
    graph.connect(BitSource(), Mapper("qpsk"), Slicer("qpsk"))
    with pytest.raises(WiringError, match=r"slicer\.bits .* is open"):
        graph.run(1)
    graph.connect(BitSource(), ErrorCounter().sent)
    with pytest.raises(WiringError, match=r"error_counter\.received.*slicer\.bits"):
        graph.run(1)


def test_a_loop_names_its_ends():
    graph, sic = Flowgraph(), Sic(np.eye(1))
    graph.connect(BitSource(), Mapper("qpsk"), sic.received, Awgn(), sic.estimates)
    with pytest.raises(WiringError, match=r"awgn\.output -> sic\.estimates closes a loop"):
        graph.run(1)


def test_ambiguous_or_conflicting_wiring():
    graph, source = Flowgraph(), BitSource()
    with pytest.raises(WiringError, match=r"error_counter\.received or error_counter\.sent"):
        Flowgraph().connect(source, ErrorCounter())
    with pytest.raises(WiringError, match=r"write Awgn\(\)"):
        Flowgraph().connect(source, Awgn)
    for name in ("qpsk", "16qam"):
        graph.connect(source, mapper := Mapper(name))
        graph.probe(mapper)
    with pytest.raises(WiringError, match="takes 20 .* takes 40"):
        graph.run(10)


def test_drawings(tmp_path):
    noise = Awgn()
    noise.name = 'say "$hi"'
    graph, _ = link(noise)
    dot, mermaid = graph.to_dot(), graph.to_mermaid()
    assert dot.count("->") == mermaid.count("-->") == 5
    assert r'label="say \"$hi\""' in dot and "say #34;$hi#34;" in mermaid
    graph.draw(tmp_path / "graph.png")
    assert (tmp_path / "graph.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match=r"use \.png"):
        graph.draw(tmp_path / "graph.doc")
