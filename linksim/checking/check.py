"""Checking a scenario's formulas against its link."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import pandas as pd
from pydantic import Field

from blocks.arguments import explains_types
from blocks.errors import InputError
from linksim.chains.settings import LinkSettings
from linksim.chains.shared_codes import without_shared_codes
from linksim.channels.band import Band
from linksim.channels.draws import LINK
from linksim.channels.state import Channel
from linksim.checking.elements import ESTIMATING_KEYS, element_findings
from linksim.checking.notes import coverage_notes, effort_notes
from linksim.checking.result import COLUMNS, CheckResult
from linksim.checking.trial import STACK_CHANNELS, Trial, run_trials, stack_findings
from linksim.checking.verdicts import Claims, Formula, interval_count, judge
from linksim.design import Design
from linksim.experiments.link.designing import as_received, design_for, design_for_one_frame
from linksim.experiments.link.experiment import LinkExperiment
from linksim.experiments.link.setup import LinkSetup
from linksim.merging import for_one_frame
from linksim.scenario import ScenarioLike, as_scenario
from linksim.settings import Settings
from linksim.study.progress import progress_bar
from linksim.study.sources import make_importable
from linksim.study.worker import Failure, one_blas_thread

_ON_GRIDS = ("grid", "modulator", "prefix", "prefix_removal", "extractor", "estimator")


class _Effort(Settings):
    table: ClassVar[str] = "check"

    realizations: Annotated[int, Field(ge=1, le=10_000)] | None
    channel_uses: Annotated[int, Field(ge=2**12, le=2**21)]
    confidence: Annotated[float, Field(ge=0.5, le=1 - 1e-9)]


@explains_types
def check(
    scenario: ScenarioLike,
    *,
    sinr: Formula | None = None,
    rate: Formula | None = None,
    realizations: int | None = None,
    channel_uses: int = 2**16,
    confidence: float = 0.999,
    progress: bool = True,
) -> CheckResult:
    """Compare SINR, SER and mutual information with the link, for every receiver and stream.

    Also holds the radiated power to the design, and each block of the link to its duty.

    Args:
        sinr: your own formula `(design, channel)`, in place of the built-in one. It returns
            linear SINRs of shape (users, streams); entries that nobody decodes are ignored.
        rate: likewise, returning bit per channel use for each receiver and stream, for each
            user, or as one sum rate.
        realizations: channels per scheme and point; by default 1 to 4, fewer for a larger grid.
        channel_uses: per channel.
        confidence: that right formulas pass the whole check, however many comparisons it makes.

    >>> system = {"bs_antennas": 2, "user_antennas": [1, 1], "snr_db": 10}
    >>> scenario = {"schemes": ["zf"], "system": system, "link": {"modulation": "qpsk"}}
    >>> check(scenario, realizations=1, channel_uses=4096, progress=False).passed
    True
    """
    effort = _Effort(realizations=realizations, channel_uses=channel_uses, confidence=confidence)
    scenario = as_scenario(scenario)
    if not isinstance(scenario.setup, LinkSetup):
        raise InputError("check compares schemes with their formulas; this scenario has none.")
    experiments = scenario.setup.experiments(scenario.points, scenario.seed)
    designed = [each for each in experiments if not each.entry.is_capacity]
    wanted = effort.realizations or min(max(24 // max(len(designed), 1), 1), 4)
    cases = [
        (each, index)
        for each in designed
        for index in range(min(wanted, each.data.realizations) if each.data else wanted)
    ]
    trials: list[tuple[LinkExperiment, int, Trial, Claims]] = []
    with progress_bar("Checking", progress) as report, one_blas_thread():
        for done, (each, index) in enumerate(cases, start=1):
            try:
                for trial in _trials(each, index, effort.channel_uses):
                    trials.append((each, index, trial, Claims.of(trial, sinr, rate)))
            except Exception as error:
                raise Failure.of(error, each.name, index).as_error() from None
            report(done, len(cases))

    intervals = sum(interval_count(trial) for _, _, trial, _ in trials)
    risk = (1 - effort.confidence) / max(intervals, 1)  # Bonferroni
    leading = ["scheme", *scenario.swept, "realization"]
    rows = [
        row | {"scheme": each.label, **each.values, "realization": index}
        for each, index, trial, claims in trials
        for row in judge(trial, claims, risk)
    ]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*leading, *COLUMNS])))
    channels = max((index + 1 for _, index in cases), default=0)
    notes = [
        *coverage_notes(experiments, [(each, trial) for each, _, trial, _ in trials]),
        *effort_notes(scenario, experiments, effort.channel_uses, channels),
    ]
    return CheckResult(table, scenario.swept, effort.confidence, notes)


def _trials(experiment: LinkExperiment, index: int, channel_uses: int) -> list[Trial]:
    """Those of one flat channel with exact knowledge. The first also has the findings beyond."""
    for code in experiment.code:
        make_importable(code.sources)
    entry, link = experiment.entry, (experiment.link or LinkSettings()).without_feedback()
    seed, (channel, estimate) = (LINK, index, experiment.seed), experiment.first_channels(index)
    design: Any
    if isinstance(channel, Band):
        link = link.with_frame(channel.grid.data_uses)
        design = design_for_one_frame(entry, estimate, experiment.link and link)
        flat = channel.subbands
    else:
        if channel.shape:
            channel, estimate = channel[:STACK_CHANNELS], estimate[:STACK_CHANNELS]
        design, flat = design_for(entry, estimate, experiment.link), channel
    design, settings = as_received(entry, design), _on_a_flat_channel(link)

    trials: list[Trial] = []
    alone = without_shared_codes(design) if isinstance(channel, Band) and link.coded else design
    for one in _one_by_one(alone, flat, estimate):  # up to the first that sends anything
        if trials := list(run_trials(*one, settings, channel_uses, seed)):
            break
    if trials and (isinstance(channel, Band) or link.estimates):
        trials[0].findings.extend(
            element_findings(for_one_frame(design) if flat.shape else design, channel, link, seed)
        )
    elif trials and flat.shape:
        trials[0].findings.extend(
            stack_findings(design, flat, estimate, settings, channel_uses, seed)
        )
    return trials


def _one_by_one(
    design: Any, channel: Channel, estimate: Channel
) -> Iterator[tuple[Design, Channel, Channel]]:
    if channel.shape:
        yield from ((design[at], channel[at], estimate[at]) for at in range(channel.shape[0]))
    else:
        yield design, channel, estimate


def _on_a_flat_channel(link: LinkSettings) -> LinkSettings:
    """Without estimation, and without blocks at places that only a grid has."""
    keys = {key: value for key, value in link.chosen().items() if key not in ESTIMATING_KEYS}
    blocks = {place: each for place, each in link.blocks.items() if not place.endswith(_ON_GRIDS)}
    insert = [each for each in link.insert if not each["after"].endswith(_ON_GRIDS)]
    keys |= {"blocks": blocks, "insert": insert}
    return LinkSettings(**keys)
