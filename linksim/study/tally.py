"""An experiment's running totals, which take the same memory for any number of realisations,
and the rule that says when they are enough.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar
from zlib import crc32

from pydantic import Field

from blocks.block import Errors
from linksim.settings import Settings
from linksim.study.experiment import RANDOM_CHANNEL, Experiment, Record
from linksim.theory.intervals import RunningErrorRate, RunningMean

MAX_REALIZATIONS = 10_000_000
_MAX_NOTES = 10
# By precedence: the first that a row has decides when it stops. With the names of their counts.
_ERROR_RATES = {
    "bler": ("blocks", "block_errors"),
    "ser": ("symbols", "symbol_errors"),
    "ber": ("bits", "bit_errors"),
}
Row = dict[str, Any]


def count_columns(error_rate: str) -> tuple[str, str]:
    """The names of an error rate's trials and errors."""
    return _ERROR_RATES.get(error_rate, (f"{error_rate}_trials", f"{error_rate}_errors"))


class Totals:
    """Those of one row of the summary."""

    def __init__(self) -> None:
        self.means: dict[str, RunningMean] = defaultdict(RunningMean)
        self.errors: dict[str, RunningErrorRate] = defaultdict(RunningErrorRate)

    def add(self, values: Mapping[str, float | Errors], drop: int | None) -> None:
        for name, value in values.items():
            if isinstance(value, Errors):
                self.errors[name].add(*value, drop)
            else:
                self.means[name].add(value, drop)

    @property
    def main_errors(self) -> RunningErrorRate | None:
        names = (name for name in (*_ERROR_RATES, *self.errors) if name in self.errors)
        return next((self.errors[name] for name in names), None)

    def columns(self, confidence: float) -> Row:
        row: Row = {}
        for name, errors in self.errors.items():
            row[name] = errors.rate
            row[f"{name}_low"], row[f"{name}_high"] = errors.interval(confidence)
            row |= zip(count_columns(name), (errors.trials, errors.errors), strict=True)
        for name, mean in self.means.items():
            row |= {name: mean.mean, f"{name}_ci": mean.half_width(confidence)}
        return row


class Stop(Settings):
    """When a point has had enough realisations: at a fixed number, or on meeting targets."""

    table: ClassVar[str] = "stop"

    realizations: Annotated[int, Field(ge=1, le=MAX_REALIZATIONS)] | None = None
    """Channels per point, or their cap if there is a target. By default 100; with a target 1000;
    with a channel file all that it holds."""
    sum_rate_ci: Annotated[float, Field(gt=0)] | None = None
    """A target: the half-width of the sum rate's interval, in bit per channel use."""
    ser_precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    """A target: the half-width of the SER's interval (coded: the BLER's), relative to it."""
    min_realizations: Annotated[int, Field(ge=2, le=MAX_REALIZATIONS)] = 20
    """No target counts before so many, since a few channels can agree by chance. For a file with
    subcarriers or times, it counts drops."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    """The level of all intervals."""

    @property
    def has_target(self) -> bool:
        return self.sum_rate_ci is not None or self.ser_precision is not None

    def limit(self, recorded: int | None) -> int:
        """The most realisations that a point gets, given how many its channel file holds."""
        return self.realizations or recorded or (1000 if self.has_target else 100)

    def target_met(self, rows: Iterable[Totals], drops: int, is_random: bool) -> str | None:
        """The targets' names, once all rows meet all that apply to them."""
        if not self.has_target or drops < self.min_realizations:
            return None
        verdicts = [verdict for row in rows for verdict in self._verdicts(row, is_random)]
        if verdicts and all(is_met for _, is_met in verdicts):
            return " and ".join(dict(verdicts))
        return None

    def _verdicts(self, row: Totals, is_random: bool) -> Iterator[tuple[str, bool]]:
        if self.sum_rate_ci is not None and "sum_rate" in row.means:
            half_width = row.means["sum_rate"].half_width(self.confidence)
            yield "sum_rate_ci", half_width <= self.sum_rate_ci
        if self.ser_precision is not None and (errors := row.main_errors):
            low, high = errors.interval(self.confidence)
            is_precise = (high - low) / 2 <= self.ser_precision * errors.rate
            yield "ser_precision", is_precise and not (is_random and errors.undersampled)

    def notes(self) -> Iterator[str]:
        if "min_realizations" in self.chosen() and not self.has_target:
            yield "stop.min_realizations has no effect unless there is a target."
        elif self.has_target and self.limit(None) < self.min_realizations:
            yield (
                f"The stopping target has no effect: it counts from {self.min_realizations} "
                "realisations on; raise stop.realizations, or lower stop.min_realizations."
            )


class Tally:
    """Takes records in the order of their realisations, so that an experiment stops at the same
    one however the work was shared out.
    """

    def __init__(self, experiment: Experiment, stop: Stop) -> None:
        self.experiment, self.stop = experiment, stop
        data = experiment.data
        self.limit = stop.limit(data.realizations if data else None)
        self._drops = data.drops if data and data.drops < data.realizations else None
        self.count = self.checksum = 0
        self.stopped: str | None = None
        self.rows: dict[str, Totals] = defaultdict(Totals)
        self.notes: dict[str, None] = {}
        self.traits: set[str] = set()

    def drop_of(self, realization: int) -> int | None:
        """None where all realisations are independent."""
        return realization % self._drops if self._drops else None

    def add(self, record: Record) -> None:
        drop = self.drop_of(self.count)
        self.count += 1
        for label, values in record.rows.items():
            self.rows[label].add(values, drop)
        self.notes |= dict.fromkeys(record.notes[: max(0, _MAX_NOTES - len(self.notes))])
        self.traits.update(record.traits)
        for part in (repr(record.rows).encode(), *map(bytes, record.arrays.values())):
            self.checksum = crc32(part, self.checksum)
        drops = min(self.count, self._drops or self.count)
        self.stopped = self.stop.target_met(
            self.rows.values(), drops, RANDOM_CHANNEL in self.traits
        )
        if not self.stopped and self.count >= self.limit:
            self.stopped = "cap" if self.stop.has_target else "count"

    def is_undersampled(self, row: Totals) -> bool:
        errors = row.main_errors
        return RANDOM_CHANNEL in self.traits and errors is not None and errors.undersampled

    def summary_row(self, label: str) -> Row:
        return {
            "realizations": self.count,
            **self.rows[label].columns(self.stop.confidence),
            "stopped": self.stopped or "interrupted",
            "undersampled": self.is_undersampled(self.rows[label]),
        }


def findings(tallies: Sequence[Tally]) -> Iterator[str]:
    """What a reader must be told that shows only in the results."""
    yield from (f"{tally.experiment.label}: {note}" for tally in tallies for note in tally.notes)
    marks = [tally.is_undersampled(row) for tally in tallies for row in tally.rows.values()]
    if any(marks):
        yield undersampled_note(sum(marks), len(marks))
    if not all(tally.stopped for tally in tallies):
        return
    for key in tallies[0].experiment.values:
        outcomes = defaultdict(set)
        for tally in tallies:
            others = [value for name, value in tally.experiment.values.items() if name != key]
            outcomes[repr((tally.experiment.label, others))].add(tally.checksum)
        if len(outcomes) < len(tallies) and all(len(each) == 1 for each in outcomes.values()):
            yield f"Sweeping {key} changed no result."


def undersampled_note(count: int, rows: int) -> str:
    return (
        f"{count} of {rows} rows are undersampled: few realisations hold their errors, or none, so "
        "the true error rate may lie far above the interval. Raise stop.realizations tenfold or "
        "more; fewer channel uses in each keep the time down."
    )
