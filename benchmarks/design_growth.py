"""How does the time of an SD-RSMA design grow with the users K and the antennas N?

Fits the time for one set K_c against the paper's O(K N³), shows the 2^K of the full search,
and measures what the greedy search saves and loses.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from linksim.channels.models import draw_fading
from linksim.channels.settings import ChannelSettings
from linksim.channels.state import Estimate
from linksim.report.scripting import print_table, script_options
from linksim.report.style import figure, look
from linksim.schemes.beams import common_beams, private_beams
from linksim.schemes.sd_rsma import Search, sd_rsma, sd_rsma_all
from linksim.units import from_db

Curve = dict[int, float]


def system(users: int, antennas: int, dbm: float = 20, seed: int = 0) -> Estimate:
    """The paper's correlated system at another size. Only robust designs read its CSI error."""
    each, settings = (antennas // users,) * users, ChannelSettings(model="paired", correlation=0.8)
    fading = draw_fading(settings, each, antennas, np.random.default_rng(seed))
    return Estimate(fading, each, from_db(-35), 50**2, from_db(dbm), 1 / 1.1, 0.1 / 1.1)


def seconds(work: Callable[[Estimate], object], estimate: Estimate) -> float:
    """The shorter of two runs, with nothing remembered between them."""
    times = []
    for _ in range(2):
        began = perf_counter()
        work(replace(estimate, memo={}))
        times.append(perf_counter() - began)
    return min(times)


def decompose(estimate: Estimate) -> None:
    private_beams(estimate)
    common_beams(estimate, (tuple(range(estimate.users)),))


def slope(curve: Curve, scale: Callable[[Any], Any] = np.log2) -> float:
    """Of log2(time), over the last three sizes: below them, the overhead per call dominates."""
    sizes, times = np.array(list(curve.items())[-3:]).T
    return float(np.polyfit(scale(sizes), np.log2(times), 1)[0])


def search_time(search: Search, users: int) -> float:
    return seconds(partial(sd_rsma, search=search), system(users, 2 * users))


def greedy_loss(users: int, antennas: int, robust: bool, draws: int) -> tuple[object, ...]:
    """The percentage of the designed sum rate lost: mean, worst power's mean, worst design."""

    def loss(estimate: Estimate) -> float:
        full = sd_rsma(estimate, search="full", robust=robust).designed_rates
        greedy = sd_rsma(estimate, search="greedy", robust=robust).designed_rates
        return round(100 * (1 - np.asarray(greedy).sum() / np.asarray(full).sum()), 4)

    powers = 0, 10, 20, 30
    losses = np.array([[loss(system(users, antennas, p, s)) for s in range(draws)] for p in powers])
    return users, antennas, robust, losses.size, losses.mean(), losses.mean(1).max(), losses.max()


def draw_growth(axes: Any, curves: dict[str, Curve], order: int, law: str, label: str) -> None:
    for index, (name, curve) in enumerate(curves.items()):
        sizes, times = np.array(list(curve.items())).T
        axes.loglog(sizes, times, label=name, **look(2 * index))
    axes.loglog(sizes, times[-1] * (sizes / sizes[-1]) ** order, "k:", label=f"∝ {law}")
    axes.set_xticks(sizes, list(curve))
    finish(axes, label)


def draw_search(axes: Any, full: Curve, greedy: Curve) -> None:
    sizes, times = np.array(list(full.items())).T
    axes.semilogy(sizes, times, label="full search", **look(3))
    axes.semilogy(sizes, list(greedy.values()), label="greedy search", **look(5))
    axes.semilogy(sizes, times[-1] * 2 ** (sizes - sizes[-1]), "k:", label="∝ $2^K$")
    finish(axes, "Users K (N = 2K)")


def finish(axes: Any, label: str) -> None:
    axes.set(xlabel=label, ylabel="Time (s)")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.legend()


def main() -> None:
    options = script_options(__doc__)
    small = options.small
    antennas = [8, 16] if small else [16, 32, 64, 128, 256, 512]
    users = [2, 4] if small else [2, 4, 8, 16, 32]
    searched = [2, 3] if small else list(range(2, 11))
    compared = [(4, 8, 1)] if small else [(4, 16, 25), (8, 16, 8)]
    large = partial(system, users[-1] if small else 16, 8 if small else 64)
    wide = 4 * users[-1]
    parts = ("design for one set", sd_rsma_all), ("decompositions", decompose)
    with threadpool_limits(1):
        by_n = {name: {n: seconds(work, system(4, n)) for n in antennas} for name, work in parts}
        by_k = {name: {k: seconds(work, system(k, wide)) for k in users} for name, work in parts}
        full = {k: search_time("full", k) for k in searched}
        greedy = {k: search_time("greedy", k) for k in searched}
        losses = [greedy_loss(k, n, robust, d) for k, n, d in compared for robust in (False, True)]
        many = [
            (dbm, *(seconds(partial(sd_rsma, robust=r), large(dbm)) for r in (False, True)))
            for dbm in (0, 20, 40)
        ]
    fits = [
        *((f"Exponent of N, {name}", slope(curve), 3) for name, curve in by_n.items()),
        *((f"Exponent of K, {name}", slope(curve), 1) for name, curve in by_k.items()),
        ("Factor per user, full search", 2 ** slope(full, np.asarray), 2),
    ]
    print_table(["Growth", "Fitted", "In theory"], fits)
    header = ["K", "N", "Robust", "Designs", "Mean loss, %", "Worst power, %", "Worst design, %"]
    print_table(header, losses, "Greedy against full search, at 0 to 30 dBm")
    title = f"One design for K = {large().users}, N = {large().bs_antennas}"
    print_table(["Power, dBm", "Plain, s", "Robust, s"], many, title)
    with figure(options.out / "design_growth", columns=3) as panels:
        draw_growth(panels[0], by_n, 3, "N³", "Antennas N (K = 4)")
        draw_growth(panels[1], by_k, 1, "K", f"Users K (N = {wide})")
        draw_search(panels[2], full, greedy)


if __name__ == "__main__":
    main()
