"""Any flowgraph as an experiment: a function of the user's builds it, and its blocks report."""

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import numpy as np
from pydantic import Field

from blocks.block import Block, Errors
from blocks.errors import InputError
from linksim.flowgraph.graph import Flowgraph
from linksim.settings import Settings, tidy
from linksim.spelling import match
from linksim.study.dependencies import dependencies_of
from linksim.study.experiment import RANDOM_CHANNEL, Experiment, Realization, Record, digest
from linksim.study.grid import Key, Keys, Tables, shown
from linksim.study.setup import Setup
from linksim.study.tables import Table, realization_row
from linksim.study.tally import Row, Stop, Tally
from linksim.study.user_code import describe_error, display_name, load_reference

Build = Callable[..., Flowgraph]
_SUPPLIED = ("rng", "realization")  # to a build function that names them
_OWN_COLUMNS = ("counter", "realization", "realizations", "stopped", "undersampled")


@dataclass(frozen=True, eq=False)
class GraphPoint:
    """`values` holds the swept ones among the build function's `arguments`, as tables show them."""

    values: dict[str, Any]
    arguments: dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class GraphExperiment(Experiment):
    """Each realisation builds the flowgraph anew, so that no state is carried over."""

    build: Build
    arguments: dict[str, Any]
    symbols: int
    seed: int
    draws_channel: bool

    def measure(self, realization: Realization) -> Record:
        graph = built(self.build, self.arguments, self.seed, realization.number)
        graph.reset((realization.number, self.seed, *graph.seed))
        sent = graph.run(self.symbols)
        realization.seconds.update(graph.seconds)
        is_random = self.draws_channel or any(map(_may_hold_a_fade, graph.blocks.values()))
        ran_out = f"A source ran out before {self.symbols} symbols, so fewer were sent."
        return Record(
            _rows(graph.blocks, self.label),
            notes=(ran_out,) if sent < self.symbols else (),
            traits=(RANDOM_CHANNEL,) if is_random else (),
        )


def built(build: Build, arguments: Mapping[str, Any], seed: int, realization: int) -> Flowgraph:
    """All points get the same `rng` in a realisation, so that their differences are paired."""
    supplied: dict[str, Any] = {}
    if "rng" in (named := inspect.signature(build).parameters):
        supplied["rng"] = np.random.default_rng([realization, seed])
    if "realization" in named:
        supplied["realization"] = realization
    graph = build(**arguments, **supplied)
    if not isinstance(graph, Flowgraph):
        raise InputError(f"build must return a Flowgraph, not {type(graph).__name__}.")
    return graph


def _may_hold_a_fade(block: Block) -> bool:
    return "rng" in vars(block) and not block.draws_per_symbol


def _rows(blocks: Mapping[str, Block], otherwise: str) -> dict[str, dict[str, float | Errors]]:
    """A row for each block that counts errors. The other blocks' means stand in every row."""
    reports = {path: _checked(path, block.report()) for path, block in blocks.items()}
    counters = {
        path: report
        for path, report in reports.items()
        if any(isinstance(value, Errors) for value in report.values())
    }
    others = {path: report for path, report in reports.items() if path not in counters}
    uses = Counter(name for report in others.values() for name in report)
    uses.update({name for report in counters.values() for name in report})
    means = {
        name if uses[name] == 1 else re.sub(r"\W", "_", f"{path}_{name}"): value
        for path, report in others.items()
        for name, value in report.items()
    }
    return {path: report | means for path, report in counters.items()} or {otherwise: means}


def _checked(path: str, report: Any) -> dict[str, float | Errors]:
    if not isinstance(report, Mapping):
        raise InputError(f"The report of {path} must be a dict, not {type(report).__name__}.")
    checked: dict[str, float | Errors] = {}
    for name, value in report.items():
        if not isinstance(name, str) or name in _OWN_COLUMNS:
            raise InputError(f"{path} reports {name!r}, which cannot name a column; rename it.")
        if isinstance(value, Errors):
            counts: Any = value
            if not (all(isinstance(n, Integral) for n in counts) and 0 <= counts[0] <= counts[1]):
                raise InputError(f"{path} reports {name} = {value}, which are not counts.")
            checked[name] = Errors(*map(int, value))
        elif isinstance(value, Real):
            checked[name] = float(value)
        else:
            raise InputError(
                f"{path} reports {name} as a {type(value).__name__}; give one real number, or "
                "Errors(errors, trials)."
            )
    return checked


class _Length(Settings):
    symbols: Annotated[int, Field(ge=1, le=10**12)] = 4096


class GraphKeys(Keys):
    """Those of [parameters] are the build function's. With `**point`, any name will do."""

    def __init__(self, build: Build | None) -> None:
        parameters = inspect.signature(build).parameters.values() if build else ()
        self._takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
        try:
            hints = get_type_hints(build) if build else {}
        except (NameError, TypeError):
            hints = {}
        self._types = {
            each.name: hints[each.name] if hints.get(each.name) in (int, float, bool) else Any
            for each in parameters
            if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
            and each.name not in _SUPPLIED
        }
        super().__init__(["build", "symbols"], {"parameters": self._types})

    def locate(self, typed: str, where: str) -> Key:
        self._admit(typed.strip().removeprefix("parameters."))
        return super().locate(typed, where)

    def table(self, name: str, values: Any) -> dict[str, Any]:
        if name == "parameters" and isinstance(values, Mapping):
            for typed in values:
                self._admit(typed)
        return super().table(name, values)

    def _admit(self, name: str) -> None:
        if self._takes_any and name.isidentifier() and not match(name, self.types["stop"]):
            self._types.setdefault(name, Any)


class GraphSetup(Setup):
    def __init__(self, given: Mapping[str, Any], folder: Path) -> None:
        self._build = _load(given["build"], folder)
        self._name = display_name(self._build)
        self._symbols = _Length(**{key: given[key] for key in given.keys() & {"symbols"}}).symbols
        self.keys = GraphKeys(self._build)
        parameters = self.keys.table("parameters", given.get("parameters", {}))
        for key, value in parameters.items():
            try:
                parameters[key] = tidy(value, self.keys.type_of("parameters", key))
            except InputError as error:
                raise InputError(f"parameters.{key} {error}") from None
        self.tables = {"parameters": parameters}
        self._seen: dict[str, str] = {}
        self._repeats = True

    @classmethod
    def keys_of(cls, given: Mapping[str, Any], folder: Path) -> Keys:
        return GraphKeys(_load(given["build"], folder) if "build" in given else None)

    def point(self, tables: Tables, swept: Mapping[Key, Any]) -> GraphPoint:
        values = {key: shown(value) for (_, key), value in swept.items()}
        point = GraphPoint(values, tables["parameters"])
        for key in values.keys() & _OWN_COLUMNS:
            raise InputError(f"sweep.{key} has the name of a column of the results; rename it.")
        for name, each in inspect.signature(self._build).parameters.items():
            is_required = each.default is each.empty and name in self.keys.types["parameters"]
            if is_required and each.kind is not each.VAR_KEYWORD and name not in point.arguments:
                raise InputError(f"{self._name} needs {name}; sweep it, or give it as a parameter.")
        if any(not isinstance(value, Real) for value in swept.values()):
            self._require_distinct(point)
        graph = self.graph(point)
        if all(type(block).report is Block.report for block in graph.blocks.values()):
            raise InputError(
                f"No block of {self._name}'s flowgraph reports anything; connect a counter, such "
                "as ErrorCounter."
            )
        return point

    def _require_distinct(self, point: GraphPoint) -> None:
        fingerprint = dependencies_of(point.arguments).fingerprint
        if self._seen.setdefault(repr(point.values), fingerprint) != fingerprint:
            raise InputError(
                f"Two points of the sweep would both be shown as {point.values}; sweep names, and "
                f"look them up in {self._name}."
            )

    def review(
        self, points: Sequence[GraphPoint], swept: Sequence[Key], seed: int, stop: Stop
    ) -> Iterator[str]:
        first, second = (_numbers(self.graph(points[0])) for _ in range(2))
        self._repeats = first == second
        if not self._repeats:
            yield (
                f"{self._name} gives another flowgraph each time, so this run cannot be repeated; "
                "draw from a parameter named rng, which linksim seeds."
            )

    def describe(self, point: GraphPoint) -> dict[str, Any]:
        parameters = inspect.signature(self._build).parameters.values()
        defaults = {
            each.name: each.default
            for each in parameters
            if each.default is not each.empty and each.name not in _SUPPLIED
        }
        arguments = defaults | point.arguments
        return {"build": self._name, "symbols": self._symbols, "parameters": arguments}

    def graph(self, point: GraphPoint) -> Flowgraph:
        try:
            graph = built(self._build, point.arguments, 0, 0)
            graph.validate()
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else describe_error(error)
            where = "".join(f", {key} = {value}" for key, value in point.values.items())
            raise InputError(f"In {self._name}{where}: {cause}") from error
        return graph

    def experiments(self, points: Sequence[GraphPoint], seed: int) -> list[GraphExperiment]:
        code = dependencies_of(self._build)
        is_supplied = bool(inspect.signature(self._build).parameters.keys() & _SUPPLIED)

        def experiment(point: GraphPoint) -> GraphExperiment:
            arguments = dependencies_of(dict(sorted(point.arguments.items())))
            return GraphExperiment(
                subject=self._name,
                label=self._name,
                values=point.values,
                key=digest(seed, self._symbols, code.fingerprint, arguments.fingerprint),
                code=(code, arguments),
                cost=self._symbols,
                build=self._build,
                arguments=point.arguments,
                symbols=self._symbols,
                seed=seed,
                draws_channel=is_supplied or not self._repeats,
            )

        return [experiment(point) for point in points]

    def result_tables(self, tallies: Sequence[Tally]) -> Mapping[str, Table]:
        rows = [totals for tally in tallies for totals in tally.rows.values()]
        everything = {name: Errors(0, 0) for totals in rows for name in totals.errors}
        means = [name for totals in rows for name in totals.means]
        columns = dict.fromkeys(name for totals in rows for name in totals.columns(0.95))
        errors_first = sorted(columns, key=lambda name: name.removesuffix("_ci") in means)
        summary = ["counter", "realizations", *errors_first, "stopped", "undersampled"]
        counts = realization_row({**everything, **dict.fromkeys(means, 0.0)})
        return {
            "summary": Table(summary, _summary),
            "realizations": Table(["counter", "realization", *counts], _realizations),
        }

    def findings(self, tallies: Sequence[Tally]) -> Iterator[str]:
        stop = tallies[0].stop
        rows = [totals for tally in tallies for totals in tally.rows.values()]
        if rows and stop.sum_rate_ci and not any("sum_rate" in row.means for row in rows):
            yield "stop.sum_rate_ci had no effect, since no block reports a sum_rate."
        if rows and stop.ser_precision and not any(row.errors for row in rows):
            yield "stop.ser_precision had no effect, since no block counts errors."


def _load(build: Any, folder: Path) -> Build:
    if isinstance(build, str):
        build = load_reference(build, folder, "build")
    if not callable(build):
        raise InputError(
            f"build must be a function that returns a Flowgraph, not a {type(build).__name__}."
        )
    return build


def _numbers(graph: Flowgraph) -> str:
    """A hash of the numbers that the blocks were given."""
    held = [graph.seed] + [
        value
        for block in graph.blocks.values()
        for name, value in vars(block).items()
        if isinstance(value, np.ndarray | float | complex | list) and not name.startswith("_")
    ]
    return dependencies_of(held).fingerprint


def _summary(tally: Tally, records: Iterator[Record]) -> Iterator[Row]:
    return ({"counter": label, **tally.summary_row(label)} for label in tally.rows)


def _realizations(tally: Tally, records: Iterator[Record]) -> Iterator[Row]:
    for number, record in enumerate(records):
        for label, values in record.rows.items():
            yield {"counter": label, "realization": number, **realization_row(values)}
