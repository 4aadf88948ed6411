"""The tables of one or more runs as one, ready to be drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from linksim.report.wording import RUN, value_text
from linksim.theory.intervals import binomial_interval

if TYPE_CHECKING:
    from linksim.report.results import Results

Runs = Mapping[str, "Results"]  # by the name that a legend shows


def swept_keys(runs: Runs) -> list[str]:
    return list(dict.fromkeys(key for run in runs.values() for key in run.swept))


def joined(runs: Runs, table: str) -> pd.DataFrame:
    """A key that only some runs sweep has, in the others, the value that they ran with."""
    parts = []
    for name, run in runs.items():
        rows = _with_limits(run) if table == "summary" else getattr(run, table)
        fixed = {key: _setting(run, key) for key in swept_keys(runs) if key not in run.swept}
        parts.append(rows.assign(**fixed, **{RUN: name}))
    return pd.concat(parts, ignore_index=True).infer_objects()


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def natural_x(rows: pd.DataFrame, keys: Sequence[str]) -> str:
    """Power if it varies, else the first numeric key that does, else any, else the scheme."""
    varying = [key for key in keys if rows[key].nunique() > 1]
    ranked = sorted(varying, key=lambda key: (key != "power_dbm", not is_numeric(rows[key])))
    return ranked[0] if ranked else "scheme"


def by_x(runs: Runs) -> dict[str, Runs]:
    """The runs that share a figure, for each x axis that one of them calls for."""
    natural = {name: natural_x(run.summary, run.swept) for name, run in runs.items()}

    def belongs(name: str, x: str) -> bool:
        run = runs[name]
        if natural[name] == "scheme":  # a lone point joins the curves on which it has a place
            return x in run.swept or pd.notna(_setting(run, x))
        return x in run.swept and run.summary[x].nunique() > 1

    axes = [x for x in dict.fromkeys(natural.values()) if x != "scheme"]
    groups = {x: {name: runs[name] for name in runs if belongs(name, x)} for x in axes}
    rest = {name: runs[name] for name in runs if not any(name in g for g in groups.values())}
    return {**groups, **({"scheme": rest} if rest else {})}


def _setting(run: "Results", key: str) -> Any:
    for table in ("system", "channel", "link", "design"):
        if key in (settings := run.scenario.get(table) or {}):
            value = settings[key]
            return value_text(value) if isinstance(value, list) else value
    return float("nan")


def _with_limits(run: "Results") -> pd.DataFrame:
    """The summary with `_low` and `_high` for means, and `_high` for any error rate of 0."""
    rows = run.summary.copy()
    for mean in ("sum_rate", "throughput"):
        rows[f"{mean}_low"] = (rows[mean] - rows[f"{mean}_ci"]).clip(lower=0)
        rows[f"{mean}_high"] = rows[mean] + rows[f"{mean}_ci"]
    trials = {"ber": rows["bits"]}
    for stage in ("common", "private"):
        if rows[f"ser_{stage}"].eq(0).any():
            trials[f"ser_{stage}"] = _symbols(run, stage)
    confidence = run.scenario["stop"]["confidence"]
    for rate, counts in trials.items():
        clean = counts[rows[rate] == 0]
        bounds = [binomial_interval(0, count, confidence)[1] for count in clean]
        rows[f"{rate}_high"] = pd.Series(bounds, clean.index, float)
    return rows


def _symbols(run: "Results", stage: str) -> pd.Series:
    keys = ["scheme", *run.swept]
    streams = run.streams[run.streams["stage"] == stage]
    totals = streams.groupby(keys, dropna=False, as_index=False)[["symbols"]].sum()
    return run.summary[keys].merge(totals, how="left", on=keys)["symbols"]
