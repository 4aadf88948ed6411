"""A scenario: what to simulate, the sweep and the stopping rule, checked and ready to run."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rich.console import Console

from blocks.arguments import explains_types
from blocks.errors import InputError, suggest
from linksim.channels.state import Channel, Estimate
from linksim.display import Displayed, Sheet, counted, setting_lines
from linksim.experiments.graph import GraphSetup
from linksim.experiments.link.setup import LinkSetup
from linksim.flowgraph.layout import layout
from linksim.presets import preset_names, preset_text
from linksim.settings import tidy
from linksim.spelling import match
from linksim.study.grid import grid, parse_sweep, plain
from linksim.study.overrides import apply_overrides
from linksim.study.runner import Study
from linksim.study.setup import Setup
from linksim.study.tally import Stop
from linksim.study.toml_text import ScenarioNote, parse_toml, read_toml


@explains_types
class Scenario(Displayed):
    """The keyword arguments are the top-level keys of a scenario file, with dicts for tables.

    Entries of `schemes` may also be functions, as may `build`, and blocks may be classes.
    Paths are relative to `folder`. Bad input raises an InputError here, before any work.
    Settings that can have no effect give a warning each, and stand in `notes`.

    >>> system = {"bs_antennas": 4, "user_antennas": [1, 2]}
    >>> scenario = Scenario(schemes=["zf"], system=system, sweep={"snr_db": "0:10:20"})
    >>> channel, estimate = scenario.draw(realization=0, point=2)
    >>> channel.matrix.shape, estimate.power
    ((3, 4), 100.0)
    """

    def __init__(self, *, folder: str | Path = ".", **tables: Any) -> None:
        self.folder = Path(folder).absolute()
        kind = _kind_of(tables)
        tables = kind.keys_of({}, self.folder).table("", tables)
        self.setup = setup = kind(tables, self.folder)
        self.seed = _seed(tables.get("seed", 0))
        self._sweep = parse_sweep(tables.get("sweep", {}), setup.keys)
        self.stop = Stop(**setup.keys.table("stop", tables.get("stop", {})))
        points = (setup.point(*each) for each in grid(setup.tables, self._sweep, setup.keys))
        # A value that is listed twice is one point.
        self.points = list({repr(point.values): point for point in points}.values())
        self.notes = list(dict.fromkeys(self._notes()))
        for note in self.notes:
            if Console().is_jupyter:  # where a warning would come in red, with a line of source
                print(f"Note: {note}")
            else:
                warnings.warn(note, ScenarioNote, stacklevel=3)

    @classmethod
    def load(cls, source: str | Path, overrides: Mapping[str, Any] | None = None) -> "Scenario":
        """Read a TOML file or a preset. `overrides` act like `--set`: {"power_dbm": [0, 10]}."""
        path = Path(source).expanduser()
        if not path.is_file() and (preset := match(source, preset_names())):
            tables, folder = parse_toml(preset_text(preset), preset), Path()
        elif path.exists():
            tables, folder = read_toml(path), path.parent
        else:
            near = [*preset_names(), *(str(each) for each in path.parent.glob("*.toml"))]
            raise InputError(
                f"'{source}' is neither a file nor a preset; {suggest(str(source), near)}"
            )
        kind = _kind_of(tables)
        keys = kind.keys_of({}, folder)
        tables, inner = keys.table("", tables), {}
        for key, value in (overrides or {}).items():
            if name := match(key, keys.top_level):
                tables[name] = value
            else:
                inner[key] = value
        if inner:
            tables = apply_overrides(tables, inner, kind.keys_of(tables, folder))
        return cls(folder=folder, **tables)

    @property
    def swept(self) -> list[str]:
        return [key for _, key in self._sweep]

    @property
    def entries(self) -> list[Any]:
        """The schemes, with their labels and options."""
        return self.setup.entries if isinstance(self.setup, LinkSetup) else []

    def draw(self, realization: int = 0, point: int = 0) -> tuple[Channel, Estimate]:
        """The true channel and the estimate that a run uses, for `points[point]`."""
        if not isinstance(self.setup, LinkSetup):
            raise InputError("This scenario builds a flowgraph of its own, and draws no channels.")
        return self.points[point].draw(self.seed, realization)

    def to_dict(self) -> dict[str, Any]:
        """Every setting, defaults included, as plain data. Swept keys stand under "sweep"."""
        resolved: dict[str, Any] = {
            "seed": self.seed,
            **self.setup.describe(self.points[0]),
            "sweep": {key: values for (_, key), values in self._sweep.items()},
            "stop": dict(self.stop),
        }
        for table, key in self._sweep:
            resolved[table].pop(key, None)
        return plain(resolved)

    def study(self) -> Study:
        """What `linksim.run` works through."""
        setup = self.setup
        description: dict[str, Any] = {"scenario": self.to_dict(), "swept": self.swept}
        if not setup.is_standard(self.points[0]):
            description["flowgraph"] = layout(setup.graph(self.points[0]).wiring)
        return Study(
            setup.experiments(self.points, self.seed),
            self.stop,
            description,
            setup.result_tables,
            lambda tallies: [*self.notes, *setup.findings(tallies)],
        )

    def _sheet(self) -> Sheet:
        """The keys that were given; `to_dict` has the defaults too."""
        tables, given = self.to_dict(), {**self.setup.tables, "stop": self.stop.chosen()}
        for name, keys in given.items():
            tables[name] = {k: v for k, v in (tables.get(name) or {}).items() if k in keys}
        rows = [{"key": key, "value": text} for key, text in setting_lines(tables)]
        what = tables.get("build") or counted(len(self.entries), "scheme")
        return Sheet(f"Scenario: {what} at {counted(len(self.points), 'point')}", rows, self.notes)

    def _notes(self) -> Iterator[str]:
        for (table, key), values in self._sweep.items():
            fixed = plain(self.setup.tables.get(table, {}).get(key))
            if fixed is not None and fixed not in plain(values):
                yield f"{table}.{key} = {fixed} has no effect, since [sweep] lists other values."
        yield from self.setup.review(self.points, list(self._sweep), self.seed, self.stop)
        yield from self.stop.notes()


ScenarioLike = Scenario | Mapping[str, Any] | str | Path


def as_scenario(source: ScenarioLike) -> Scenario:
    if isinstance(source, Scenario):
        return source
    return Scenario(**source) if isinstance(source, Mapping) else Scenario.load(source)


def _kind_of(tables: Mapping[str, Any]) -> type[Setup]:
    has_build, has_schemes = (match(key, tables) for key in ("build", "schemes"))
    if has_build and has_schemes:
        raise InputError("A scenario has either schemes or a build function; remove one.")
    if has_build or has_schemes:
        return GraphSetup if has_build else LinkSetup
    for name, table in tables.items():
        for key in ("schemes", "build"):
            if isinstance(table, Mapping) and key in table:
                raise InputError(
                    f"The key '{key}' is in [{name}]; move it above the first [table]."
                )
    return LinkSetup


def _seed(typed: Any) -> int:
    try:
        seed = tidy(typed, int)
    except InputError:
        seed = -1
    if seed < 0:
        raise InputError(f"seed must be one whole number, 0 or more, not {typed!r}.")
    return seed
