"""How does the time of an SD-RSMA design grow with the users K and the antennas N?

Fits the decompositions against the paper's O(K N³), shows the 2^K of the full search for K_c,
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
from linksim.schemes.sd_rsma import sd_rsma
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


def search_time(search: str, users: int) -> float:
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


def draw(panels: Any, by_n: Curve, by_k: Curve, full: Curve, greedy: Curve) -> None:
    for axes, curve, name, order in ((panels[0], by_n, "N", 3), (panels[1], by_k, "K", 1)):
        sizes, times = np.array(list(curve.items())).T
        axes.loglog(sizes, times, label="decompositions", **look(0))
        axes.loglog(
            sizes,
            times[-1] * (sizes / sizes[-1]) ** order,
            "k:",
            label=f"∝ {name}{'³' * (order == 3)}",
        )
        axes.set_xticks(sizes, list(curve))
        axes.set_xticks([], minor=True)
    sizes, times = np.array(list(full.items())).T
    panels[2].semilogy(sizes, times, label="full search", **look(2))
    panels[2].semilogy(list(greedy), list(greedy.values()), label="greedy search", **look(3))
    panels[2].semilogy(sizes, times[-1] * 2 ** (sizes - sizes[-1]), "k:", label="∝ $2^K$")
    labels = "Antennas N (K = 4)", f"Users K (N = {max(by_k) * 4})", "Users K (N = 2K)"
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel=label, ylabel="Time (s)")
        axes.legend()


def main() -> None:
    options = script_options(__doc__)
    small = options.small
    antennas = [8, 16] if small else [16, 32, 64, 128, 256, 512]
    users = [2, 4] if small else [2, 4, 8, 16, 32]
    searched = [2, 3] if small else list(range(2, 11))
    compared = [(4, 8, 1)] if small else [(4, 16, 25), (8, 16, 8)]
    large = partial(system, users[-1] if small else 16, 8 if small else 64)
    with threadpool_limits(1):
        by_n = {n: seconds(decompose, system(4, n)) for n in antennas}
        by_k = {k: seconds(decompose, system(k, 4 * users[-1])) for k in users}
        full, greedy = ({k: search_time(s, k) for k in searched} for s in ("full", "greedy"))
        losses = [greedy_loss(k, n, robust, d) for k, n, d in compared for robust in (False, True)]
        many = [
            (dbm, *(seconds(partial(sd_rsma, robust=r), large(dbm)) for r in (False, True)))
            for dbm in (0, 20, 40)
        ]
    fits = [
        ("Decompositions: exponent of N", slope(by_n), 3),
        ("Decompositions: exponent of K", slope(by_k), 1),
        ("Full search: factor per user", 2 ** slope(full, np.asarray), 2),
    ]
    print_table(["Growth", "Fitted", "In theory"], fits)
    header = ["K", "N", "Robust", "Designs", "Mean loss, %", "Worst power, %", "Worst design, %"]
    print_table(header, losses, "Greedy against full search, at 0 to 30 dBm")
    title = f"One design for K = {large().users}, N = {large().bs_antennas}"
    print_table(["Power, dBm", "Plain, s", "Robust, s"], many, title)
    with figure(options.out / "design-growth", columns=3) as panels:
        draw(panels, by_n, by_k, full, greedy)


if __name__ == "__main__":
    main()
