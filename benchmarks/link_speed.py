"""How fast is the paper's link (20 streams of 16-QAM, bits to counts) on one core?

The flowgraph runs beside plain NumPy and Sionna, on the same design and channel. The peers get
every shortcut: one matrix for precoder and channel, symbol labels in place of bits, no splitting
or merging of messages, and their best batch size.
"""

import tracemalloc
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

import linksim
from blocks import constellation
from linksim.report.scripting import print_table, script_options

Batch = Callable[[int], int]  # sends this many channel uses, and returns the symbol errors
USERS, DECISIONS = 4, 32


class Matrices:
    """What a peer needs, with the users along the first axis and filters scaled to unit gain."""

    def __init__(self, design: linksim.Design, channel: linksim.Channel) -> None:
        through = channel.matrix @ design.precoders * np.sqrt(design.powers / channel.noise)
        per_user = through.reshape(USERS, 4, 20)

        def filters(stage: str) -> np.ndarray:
            stages = [getattr(receiver, stage) for receiver in design.receivers]
            rows = [
                s.filters / np.diag(s.filters @ a[:, s.streams])[:, None]
                for s, a in zip(stages, per_user, strict=True)
            ]
            return np.array(rows, np.complex64)

        self.through = through.astype(np.complex64)
        self.common, self.private = filters("common"), filters("private")
        self.cancel = per_user[:, :, :4].astype(np.complex64)


def generator_noise(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    axes = rng.standard_normal((shape[0], 2 * shape[1]), np.float32)
    axes *= np.float32(0.5**0.5)
    return axes.view(np.complex64)


def box_muller_noise(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Faster than NumPy's generator, as float32 log, sin and cos are SIMD. It ends at 6.7 σ."""
    words = rng.bit_generator.random_raw(shape).view(np.uint32).reshape(2, *shape)
    radius, angle = words.astype(np.float32)
    radius += np.float32(0.5)
    radius *= np.float32(2**-32)
    np.sqrt(np.negative(np.log(radius, out=radius), out=radius), out=radius)
    angle *= np.float32(2 * np.pi / 2**32)
    noise = np.empty(shape, np.complex64)
    np.multiply(np.cos(angle), radius, out=noise.real)
    np.multiply(np.sin(angle), radius, out=noise.imag)
    return noise


def numpy_link(m: Matrices, noise: Callable[..., np.ndarray]) -> Batch:
    """A symbol is a pair of levels 0..3, one byte each; Gray bits follow from the levels."""
    rng = np.random.Generator(np.random.SFC64(1))
    step = np.float32(2 * constellation("16qam").levels[2])
    through, cancel = m.through * step, m.cancel * step
    common, private = m.common / step, m.private / step

    def symbols(levels: np.ndarray) -> np.ndarray:
        return np.subtract(levels, np.float32(1.5), dtype=np.float32).view(np.complex64)

    def slice_levels(samples: np.ndarray) -> np.ndarray:
        axes = samples.view(np.float32)
        axes += np.float32(2)
        return np.clip(axes, 0, 3, out=axes).astype(np.uint8)

    def count(decided: np.ndarray, sent: np.ndarray) -> int:
        wrong = decided ^ sent
        words = wrong.view(np.uint64)
        gray = words ^ (words >> np.uint64(1) & np.uint64(0x0101010101010101))
        np.bitwise_count(gray).sum()  # the bit errors
        return int(np.count_nonzero(wrong.view(np.uint16)))

    def batch(uses: int) -> int:
        sent = rng.bit_generator.random_raw((20, uses // 4)).view(np.uint8) & np.uint8(3)
        received = noise(rng, (16, uses))
        received += through @ symbols(sent)
        received = received.reshape(USERS, 4, uses)
        first = slice_levels(common @ received)
        received -= cancel @ symbols(first)
        second = slice_levels(private @ received)
        return count(first, sent[:4]) + count(second, sent[4:].reshape(USERS, 4, -1))

    return batch


def sionna_link(m: Matrices) -> Batch:
    import torch
    from sionna.phy import channel, mapping

    torch.set_num_threads(1)
    source, noise = mapping.BinarySource(), channel.AWGN()
    mapper = mapping.Mapper("qam", 4, return_indices=True)
    slicer = mapping.SymbolDemapper("qam", 4, hard_out=True)
    points, to_bits = mapping.Constellation("qam", 4)(), mapping.SymbolInds2Bits(4)
    through, common, cancel, private = map(
        torch.from_numpy, (m.through, m.common, m.cancel, m.private)
    )
    one = torch.tensor(1.0)

    @torch.inference_mode()
    def batch(uses: int) -> int:
        symbols, sent = mapper(source([20, 4 * uses]))
        received = noise(through @ symbols, one).reshape(USERS, 4, uses)
        first = slicer(common @ received, one)
        second = slicer(private @ (received - cancel @ points[first]), one)
        wrong = torch.cat([first ^ sent[:4], second ^ sent[4:].reshape(USERS, 4, uses)])
        to_bits(wrong).sum()  # the bit errors
        return int(wrong.count_nonzero())

    return batch


def measure(batch: Batch, uses: int, seconds: float) -> tuple[float, float]:
    """Channel uses per second, and the SER."""
    batch(uses)
    start, errors, sent = perf_counter(), 0, 0
    while not sent or perf_counter() - start < seconds:
        errors, sent = errors + batch(uses), sent + uses
    return sent / (perf_counter() - start), errors / sent / DECISIONS


def peak_megabytes(batch: Batch, uses: int) -> float:
    tracemalloc.start()
    batch(uses)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    small = script_options(__doc__).small
    scenario = linksim.Scenario.load("paper-correlated", {"power_dbm": 30, "csi_error": 0})
    channel, estimate = scenario.draw()
    design = linksim.scheme("sd-rsma-all")(estimate, power="equal", common_share=0.9)
    matrices, seeds = Matrices(design, channel), iter(range(10**9))

    @cache
    def link(uses: int) -> linksim.Link:
        return linksim.Link(USERS, modulation="16qam", channel_uses=uses)

    def flowgraph(uses: int) -> int:
        return int(link(uses).run(design, channel, seed=next(seeds)).symbol_errors.sum())

    contenders = {
        "linksim": (flowgraph, [4096 if small else 1_000_000]),
        "NumPy, own Box-Muller": (
            numpy_link(matrices, box_muller_noise),
            [256, 512, 1024, 2048, 4096],
        ),
        "NumPy, its generator": (
            numpy_link(matrices, generator_noise),
            [256, 512, 1024, 2048, 4096],
        ),
    }
    if small or not find_spec("sionna"):
        print('Sionna was not run; it needs the full size and pip install ".[bench]".')
    else:
        contenders["Sionna"] = (sionna_link(matrices), [128, 256, 512, 1024, 4096])

    seconds, rounds = (0.005, 1) if small else (0.15, 25)
    with threadpool_limits(1):
        timers = {}
        for name, (batch, sizes) in contenders.items():
            best = max(sizes, key=lambda uses, b=batch: measure(b, uses, seconds)[0])
            timers[name] = partial(measure, batch, best, seconds)
        # Each contender's best turn counts, since other load on the machine only ever slows it.
        runs = np.array([[timer() for timer in timers.values()] for _ in range(rounds)])
    speeds, sers = runs[..., 0].max(axis=0), runs[..., 1].mean(axis=0)
    rows = zip(timers, speeds / 1e6, speeds[0] / speeds, sers, strict=True)
    print_table(["link", "million uses/s", "linksim is faster by", "SER"], rows)

    link.cache_clear()  # so that its buffers are counted
    lengths = [10**4, 10**5] if small else [10**5, 10**6, 10**7]
    print_table(["channel uses", "peak MB"], [(n, peak_megabytes(flowgraph, n)) for n in lengths])


if __name__ == "__main__":
    main()
