"""Pointing out settings that change nothing, and comparisons that are not like for like."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from linksim.chains.settings import LINEAR_DETECTORS, STAGES
from linksim.channels.settings import ARRAY_KEYS, MODEL_KEYS
from linksim.channels.sources import arguments_of
from linksim.experiments.link.entries import Entry
from linksim.experiments.link.evaluation import COMMON_STREAMS, DESIGNED_FILTERS, MMSE_FILTERS
from linksim.experiments.link.experiment import LinkExperiment
from linksim.experiments.link.points import Point
from linksim.experiments.link.shortfalls import shortfall_notes
from linksim.experiments.link.wideband_notes import wideband_notes
from linksim.loading.objectives import LINK_OBJECTIVES
from linksim.study.tally import Stop, Tally

Results = Sequence[tuple[LinkExperiment, Tally]]
# A comparison is unfair if one scheme passes these over.
_SHARED_OPTIONS = ("objective", "weights", "min_rates", "robust", "power")
_MANY_BLOCKS = 1000
_FLOOR_SER = 0.01
_TABLES = ("channel", "ofdm", "link")
_ALWAYS_ROBUST = ("joint-rsma", "joint-sdma", "hierarchical-rsma", "noma")


def _model_among(*beginnings: str) -> Callable[[Point], bool]:
    return lambda point: str(point.channel.model).startswith(beginnings)


def _is_taken(key: str, by_others: Callable[[Point], Any]) -> Callable[[Point], Any]:
    """A user's model takes the keys that it names as arguments."""

    def is_taken(point: Point) -> Any:
        model = point.channel.model
        return key in arguments_of(model) if callable(model) else by_others(point)

    return is_taken


def _feels_motion(point: Point) -> bool:
    return not point.file and bool(point.ofdm or point.channel.csi_delay)


def _objectives(point: Point) -> set[str | None]:
    """Those for the link, and None for all others."""
    linked = (entry for entry in point.entries if not entry.is_capacity)
    return {entry.options["objective"] if entry.is_for_link else None for entry in linked}


def _has_target(point: Point) -> bool:
    return bool(point.link and point.link.adapts) or "throughput" in _objectives(point)


# Keys of a table, what they need, and whether a point has it.
_NEEDS: list[tuple[str, Sequence[str], str, Callable[[Any], Any]]] = [
    *(
        ("channel", keys, f'model = "{name}"', _model_among(name))
        for name, keys in MODEL_KEYS.items()
        if name != "kronecker"
    ),
    (
        "channel",
        MODEL_KEYS["kronecker"],
        'model = "kronecker" or a TDL model',
        _model_among("kronecker", "tdl"),
    ),
    ("channel", ARRAY_KEYS, "the model is a CDL one", _model_among("cdl")),
    *(
        ("channel", [key], need, _is_taken(key, holds))
        for key, need, holds in (
            ("delay_spread_ns", "the model is a TDL or CDL one", _model_among("tdl", "cdl")),
            (
                "direction_deg",
                "the model is CDL, TDL-D or E",
                _model_among("cdl", "tdl-d", "tdl-e"),
            ),
            ("speed_m_s", "a model has csi_delay_ms or [ofdm]", _feels_motion),
            ("carrier_ghz", "users move", lambda p: p.moves and _feels_motion(p)),
        )
    ),
    (
        "channel",
        ["csi_delay_ms"],
        "users move, or a file's times run as OFDM symbols",
        lambda p: p.ofdm if p.file else p.moves or callable(p.channel.model),
    ),
    (
        "link",
        ["pilots"],
        'a flat link has receiver_csi = "ls" or "lmmse"',
        lambda p: p.link.has_pilots and not p.ofdm,
    ),
    (
        "ofdm",
        ["pilot_spacing", "pilot_boost_db"],
        'link.receiver_csi is "ls" or "lmmse"',
        lambda p: p.link and p.link.has_pilots,
    ),
    ("ofdm", ["fft_size"], 'domain = "time"', lambda p: p.ofdm.domain == "time"),
    ("ofdm", ["domain"], "there is a [link]", lambda p: p.link),
    (
        "ofdm",
        ["symbols", "pilot_symbols", "prefix_us"],
        "there is a [link], or users move",
        lambda p: p.link or p.moves or callable(p.channel.model),
    ),
    ("channel", ["correlation"], "there are two users", lambda p: len(p.system.antennas) > 1),
    (
        "channel",
        ["rx_correlation"],
        "a user has two antennas",
        lambda p: max(p.system.antennas) > 1,
    ),
    ("channel", ["tx_correlation"], "bs_antennas is above 1", lambda p: p.system.bs_antennas > 1),
    (
        "channel",
        ["estimate"],
        "csi_error is left out, or above 0",
        lambda p: p.has_estimation_error,
    ),
    (
        "channel",
        ["csi_error_model", "csi_error_exponent", "csi_reference_dbm"],
        "csi_error is above 0",
        lambda p: p.channel.csi_error,
    ),
    (
        "channel",
        ["csi_reference_dbm"],
        "csi_error_exponent is above 0",
        lambda p: p.channel.csi_error_exponent,
    ),
    (
        "link",
        ["code_rate", "common_code_rate", "iterations", "demapper", "target_bler", "block_uses"],
        'coding = "ldpc"',
        lambda p: p.link.coded,
    ),
    (
        "link",
        ["iterations"],
        'coding = "ldpc"',
        lambda p: "iterations" in p.link.decoder_options,
    ),
    ("link", ["max_transmissions"], 'harq is "chase" or "ir"', lambda p: p.link.harq != "none"),
    ("link", ["list_size"], 'coding = "polar"', lambda p: "list_size" in p.link.decoder_options),
    (
        "link",
        ["target_ser"],
        'an uncoded link has modulation = "adaptive"',
        lambda p: _has_target(p) and not p.link.coded,
    ),
    (
        "link",
        ["target_ser", "sinr_source", "backoff_db"],
        'a scheme has an objective other than "error-rate"',
        lambda p: _objectives(p) != {"error-rate"},
    ),
    ("link", ["backoff_db"], "the modulation or code rate is adaptive", _has_target),
    (
        "link",
        ["cross_qam"],
        'an uncoded link has modulation = "adaptive"',
        lambda p: p.link.adapts and not p.link.coded,
    ),
    ("link", ["sinr_source"], "the modulation or code rate is adaptive", lambda p: p.link.adapts),
    ("link", ["sic_residual"], 'sic is "hard", "soft" or "genie"', lambda p: p.link.cancels),
    ("link", ["common_detector"], "each stage has its own detector", lambda p: not p.link.is_joint),
    ("link", ["sinr_source"], "there is a CSI error", lambda p: p.has_csi_error),
    (
        "link",
        ["survivors"],
        'detector = "kbest"',
        lambda p: {"kbest", "joint"} & {*map(p.link.detector_of, STAGES)},
    ),
]

# The same for the options of built-in schemes, given a point and a scheme's entry there.
_OPTION_NEEDS: list[tuple[Sequence[str], str, Callable[[Point, Entry], Any]]] = [
    (["robust"], "there is a CSI error", lambda point, _: point.has_csi_error),
    (["start", "solver"], 'power = "optimal"', lambda _, entry: "power" not in entry.options),
    (
        ["objective", "weights"],
        'power = "optimal"',
        lambda _, entry: (
            "power" not in entry.options
            or _searches(entry)
            or entry.options.get("common_share") == "optimal"
        ),
    ),
    (
        ["solver"],
        "there is more to solve than water-filling",
        lambda _, entry: (
            entry.name != "bd" or {"robust", "objective", "min_rates"} & {*entry.options}
        ),
    ),
    (
        ["total_bits"],
        'objective = "error-rate" and power = "optimal"',
        lambda _, entry: entry.is_for_link and entry.options["objective"] == "error-rate",
    ),
    (
        ["objective"],
        'power = "optimal"',
        lambda _, entry: entry.is_for_link or entry.options["objective"] not in LINK_OBJECTIVES,
    ),
    (["search"], "common_users is left out", lambda _, entry: _searches(entry)),
]


def _searches(entry: Entry) -> bool:
    return "search" in entry.option_model.model_fields and "common_users" not in entry.options


def _uses_error_size(entry: Entry) -> bool:
    is_robust = entry.options.get("robust") or entry.name in _ALWAYS_ROBUST
    return bool(entry.function or is_robust or entry.is_for_link)


def _draws_anything(point: Point) -> bool:
    """Whether the seed can matter."""
    if point.link or not point.file or any(entry.function for entry in point.entries):
        return True
    samples_errors = any(entry.name in _ALWAYS_ROBUST for entry in point.entries)
    return point.has_csi_error and (samples_errors or not point.file.has_estimate)


def before_run(
    points: Sequence[Point],
    entries: Sequence[Entry],
    design_keys: Collection[str],
    seed: int,
    stop: Stop,
) -> Iterator[str]:
    yield from _idle_keys(points)
    yield from _idle_options(points, entries)
    yield from _design_notes(entries, design_keys)
    yield from _file_notes(points, stop)
    yield from _slow_stack_notes(points)
    yield from wideband_notes(points)
    yield from (note for point in points for note in point.link_notes)
    if all(entry.is_capacity for entry in entries):
        if points[0].link:
            yield "[link] has no effect: dpc is a bound on the rate, and has no link."
        if any(point.has_csi_error for point in points):
            yield "The CSI error has no effect: dpc is the capacity of the true channel."
    if any(
        p.link and p.link.cancels and p.link.sic_residual and None in _objectives(p) for p in points
    ):
        yield (
            "sum_rate and the link count link.sic_residual, but schemes design for faultless SIC, "
            "and designed_rate assumes it."
        )
    adapting = [point.link for point in points if point.link and point.link.adapts]
    if any(
        link.decoder_options.get("list_size", 8) < 8 and not link.outer_loop_step_db
        for link in adapting
    ):
        yield "Code rates are chosen for a list of 8, so a lower list_size misses target_bler."
    links = [point.link for point in points if point.link and point.link.is_joint]
    if any("detector" in link.chosen() and link.detector in LINEAR_DETECTORS for link in links):
        yield (
            'A linear detector cannot detect jointly, so sic = "joint" and "feedback" search in '
            "its place: exactly among up to 4096 candidates, and as kbest beyond."
        )
    if seed and not any(map(_draws_anything, points)):
        yield "seed has no effect: the channels come from a file, and nothing is drawn."


def _idle_keys(points: Sequence[Point]) -> Iterator[str]:
    """A key is idle if no point that sets it meets all its needs."""
    chosen = [
        (point, {name: getattr(point, name) and getattr(point, name).chosen() for name in _TABLES})
        for point in points
    ]
    for table, key in dict.fromkeys((table, key) for table, keys, *_ in _NEEDS for key in keys):
        setting = [point for point, tables in chosen if key in (tables[table] or ())]
        for home, keys, need, holds in _NEEDS:
            if home != table or key not in keys:
                continue
            meeting = [point for point in setting if holds(point)]
            if setting and not meeting:
                yield f"{table}.{key} has no effect unless {need}."
            setting = meeting


def _idle_options(points: Sequence[Point], entries: Sequence[Entry]) -> Iterator[str]:
    for place, entry in enumerate(entries):
        if entry.function:
            continue
        for keys, need, holds in _OPTION_NEEDS:
            for key in keys:
                setting = [point for point in points if key in point.entries[place].options]
                if setting and not any(holds(point, point.entries[place]) for point in setting):
                    yield f"{entry.label}: {key} has no effect unless {need}."


def _design_notes(entries: Sequence[Entry], design_keys: Collection[str]) -> Iterator[str]:
    for key in design_keys:
        takers = [entry for entry in entries if key in entry.option_model.model_fields]
        passing = [e.label for e in takers if key in e.passes_over and key not in e.options]
        if passing:
            yield f"design.{key} is not for {', '.join(passing)} here; set it in their own entries."
        elif all(key in entry.options for entry in takers):
            yield f"design.{key} has no effect, since every scheme that takes it sets its own."
        elif key in _SHARED_OPTIONS and len(takers) < len(entries):
            others = [e for e in entries if e not in takers]
            if key == "robust":
                others = [e for e in others if e.name not in _ALWAYS_ROBUST]
            if labels := ", ".join(entry.label for entry in others):
                yield f"design.{key} is ignored by {labels}, for want of such an option."


def _slow_stack_notes(points: Sequence[Point]) -> Iterator[str]:
    """The beams of rzf and mrt have a closed form, so users do not expect an optimiser."""
    entries = [e for p in points if p.channel.fading_blocks >= _MANY_BLOCKS for e in p.entries]
    slow = [e.label for e in entries if e.name in ("rzf", "mrt") and "power" not in e.options]
    if slow:
        yield (
            f"{', '.join(dict.fromkeys(slow))}: the powers are optimised for one fading block "
            'after the other. power = "equal" gives the textbook curves, and is far quicker.'
        )


def _file_notes(points: Sequence[Point], stop: Stop) -> Iterator[str]:
    recorded = [p for p in points if p.file and p.file.has_estimate and p.channel.csi_error]
    sizes = {(point.channel.csi_error, point.channel.csi_error_model) for point in recorded}
    varies = len(sizes) > 1 or any(point.channel.csi_error_exponent for point in recorded)
    is_read = any(_uses_error_size(entry) for point in recorded for entry in point.entries)
    if varies or (recorded and not is_read):
        yield (
            "Every csi_error above 0 uses the file's one estimate, and only tells robust schemes "
            "how far to trust it; leave out channel.estimate to draw errors."
        )
    for file in dict.fromkeys(point.file for point in points if point.file):
        yield from file.notes
        if file.drops == 1 < file.realizations:
            yield (
                "The channel file holds one drop, so the results speak for that drop alone, and "
                "means have no interval."
            )
        if stop.has_target and file.drops < stop.min_realizations:
            yield (
                f"The stopping target has no effect: it counts from {stop.min_realizations} drops "
                f"on, and the channel file holds {file.drops}; lower stop.min_realizations."
            )


def after_run(results: Results) -> Iterator[str]:
    yield from _mixed_receivers(results)
    if all(tally.stopped for _, tally in results):
        yield from _without_common_streams(results)
        yield from shortfall_notes(results)
        yield from _error_floors(results)


def _mixed_receivers(results: Results) -> Iterator[str]:
    def schemes_with(trait: str) -> str:
        labels = (each.label for each, t in results if each.has_csi_error and trait in t.traits)
        return ", ".join(f"'{label}'" for label in dict.fromkeys(labels))

    designed, mmse = schemes_with(DESIGNED_FILTERS), schemes_with(MMSE_FILTERS)
    if designed and mmse and designed != mmse:
        yield (
            f"Receiver knowledge differs: the users of {mmse} build MMSE filters from their own "
            f"channel, while those of {designed} get filters from the base station's estimate. "
            'For like against like, set receiver = "mmse" under [design].'
        )


def _error_floors(results: Results) -> Iterator[str]:
    """Where the rate would carry the bits, and yet superposed fixed constellations fail."""
    floored = []
    for each, tally in results:
        is_fixed = each.link and not (each.link.coded or each.link.adapts)
        is_gaussian = not (each.entry.is_for_link or each.entry.function)
        if is_fixed and is_gaussian and COMMON_STREAMS in tally.traits:
            row = tally.summary_row("")
            if row.get("ser", 0) > _FLOOR_SER and row["sum_rate"] > row["attempted_rate"]:
                floored.append(each.label)
    if floored:
        yield (
            f"{', '.join(dict.fromkeys(floored))}: powers are for Gaussian codebooks, so with a "
            'fixed modulation the SER levels off. To rank SERs, use objective = "error-rate".'
        )


def _without_common_streams(results: Results) -> Iterator[str]:
    reason = "had no effect, since no design had common streams."
    splitting = {each.label for each, tally in results if COMMON_STREAMS in tally.traits}
    for each, _ in results:
        if each.link and not splitting:
            for key in (
                "common_modulation",
                "common_code_rate",
                "common_detector",
                "sic",
                "sic_residual",
            ):
                if key in each.link.chosen():
                    yield f"link.{key} {reason}"
        if not each.entry.function and each.label not in splitting:
            for key in ("shares", "common_share"):
                if key in each.entry.options:
                    yield f"{each.label}: {key} {reason}"
