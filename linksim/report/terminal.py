"""A run's summary as text, for the terminal, the page and notebooks."""

from math import floor, inf, log10

import numpy as np
import pandas as pd

from blocks.arguments import explains_types
from linksim.report.labels import axis_label, percent, value_text
from linksim.report.overlay import natural_x
from linksim.report.saved_run import RELIABLE_SER, SavedRun
from linksim.report.scripting import print_table

HEADINGS = {
    "sum_rate": "sum rate",
    "lowest_rate": "lowest rate",
    "jain_index": "Jain's index",
    "ser": "SER",
    "ber": "BER",
    "bler": "BLER",
    "throughput_mbps": "Mbit/s",
}
_PROBLEMS = {"unconverged": "did not converge", "infeasible": "missed min_rates or the load"}


@explains_types
def print_summary(results: SavedRun, *, long: bool = False) -> None:
    """Print a run's results as `linksim run` does: a table per quantity, schemes side by side.

    Args:
        long: print one table instead, with a row for each scheme and point, and each interval.
    """
    if long or not _is_wide(results):
        header, rows = summary_table(results)
        keys = 1 + len(results.swept)
        spare = len(header) - keys - len(results.quantities)
        print_table(header, rows, summary_title(results), keys=keys, spare=spare)
    else:
        for y in results.quantities:
            print_table(*_side_by_side(results, y), keys=len(results.swept))
        fewest, most = results.summary["realizations"].agg(["min", "max"])
        print(
            f"±: the row's widest {percent(results.confidence)} interval. "
            f"{fewest}{f' to {most}' if most > fewest else ''} realisations a point."
            + (" *: undersampled." if results.summary["undersampled"].any() else "")
        )
    for remark in remarks(results):
        print(remark)


def _is_wide(run: SavedRun) -> bool:
    """Whether there are curves to put side by side."""
    curves = run.summary[run.series].nunique()
    return bool(run.quantities) and 1 < curves < len(run.summary)


def _side_by_side(run: SavedRun, y: str) -> tuple[list[str], list[list[str]], str]:
    """The header, a row for each point, and the title."""
    summary, values = run.summary, _shown_values(run, y)
    if y in run.error_rates:
        (low, high), marked = run.limits(y), run.undersampled(y)
        texts = list(map(_short_error_text, values, high, marked))
        widths, form = ((high - low) / 2 / values).where((values > 0) & ~marked), ".0%"
    else:
        widths = run.half_width(y).where(values.notna())
        form = _form(widths.max(), _is_rate(run, y))
        texts = [f"{value:{form}}" for value in values]
    cells = pd.DataFrame({"series": summary[run.series], "text": texts, "width": widths})
    cells = cells[values.notna()]
    names, rows = list(cells["series"].unique()), []
    x = natural_x(summary, run.swept)
    keys = sorted(run.swept, key=lambda key: key == x)  # so that each curve reads downwards
    places = [pd.factorize(summary[key])[0][cells.index] for key in keys]
    cells = cells.iloc[np.lexsort(places[::-1])]
    for point, own in cells.groupby([summary[key] for key in run.swept], sort=False, dropna=False):
        by_name, widest = dict(zip(own["series"], own["text"], strict=True)), own["width"].max()
        row = [*map(value_text, point), *(by_name.get(name, "") for name in names)]
        rows.append([*row, "" if pd.isna(widest) else f"{widest:{form}}"])
    return [*run.swept, *names, "±"], rows, axis_label(y)


def _short_error_text(rate: float, high: float, undersampled: bool) -> str:
    if rate == 0:
        return "none*" if undersampled else f"<{high:.1e}"
    return f"{rate:.1e}{'*' if undersampled else ''}"


def summary_title(run: SavedRun) -> str:
    what = "Rates in bit per channel use" if run.is_link else f"Sweep of {run.scenario['build']}"
    return f"{what}, with {percent(run.confidence)} intervals"


def summary_table(run: SavedRun) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of what this run measured."""
    summary = run.summary
    columns = [(key, list(map(value_text, summary[key]))) for key in (run.series, *run.swept)]
    columns += [(HEADINGS.get(y, y), _texts(run, y)) for y in run.quantities]
    counts = list(map(str, summary["realizations"]))
    columns.append(("channels" if run.is_link else "realisations", counts))
    if summary["stopped"].ne("count").any():
        columns.append(("stopped by", list(summary["stopped"])))
    header, texts = zip(*columns, strict=True)
    return list(header), [list(row) for row in zip(*texts, strict=True)]


def remarks(run: SavedRun) -> list[str]:
    """What a reader must know before trusting the numbers."""
    summary, found = run.summary, list(run.notes)
    if not run.complete:
        found.insert(0, "This run is unfinished: points or realisations are missing.")
    schemes = summary.groupby("scheme", sort=False) if run.is_link else ()
    for label, rows in schemes:
        for column, problem in _PROBLEMS.items():
            if count := rows[column].sum():
                found.append(f"{label}: {count} of {rows.realizations.sum()} designs {problem}.")
    if capped := summary["stopped"].eq("cap").sum():
        found.append(
            f"{capped} of {len(summary)} rows reached stop.realizations before their "
            "target precision."
        )
    if "throughput" in run.quantities and run.unreliable.any():
        found.append(
            f"Uncoded throughput is left out at a SER above {RELIABLE_SER:g}, where it is no "
            "reliable rate; summary.csv holds it."
        )
    return found


def error_rate_text(rate: float, low: float, high: float, undersampled: bool) -> str:
    if pd.isna(rate):
        return ""
    if rate == 0:
        return "no errors, undersampled" if undersampled else f"< {high:.1e}"
    # Two digits could round both limits to one side of the rate.
    form = ".1e" if float(f"{low:.1e}") < float(f"{rate:.2e}") < float(f"{high:.1e}") else ".2e"
    return f"{rate:.2e} [{low:{form}}, {high:{form}}]" + (" undersampled" if undersampled else "")


def _texts(run: SavedRun, y: str) -> list[str]:
    values = _shown_values(run, y)
    if y in run.error_rates:
        return list(map(error_rate_text, values, *run.limits(y), run.undersampled(y)))
    is_rate = _is_rate(run, y)
    return [_mean_text(*pair, is_rate) for pair in zip(values, run.half_width(y), strict=True)]


def _shown_values(run: SavedRun, y: str) -> pd.Series:
    return run.summary[y].mask(run.unreliable) if y.startswith("throughput") else run.summary[y]


def _is_rate(run: SavedRun, y: str) -> bool:
    return run.is_link and y.startswith(("sum_rate", "throughput", "lowest_rate", "jain"))


def _form(half_width: float, is_rate: bool) -> str:
    """A rate has two decimals. Any other mean has as many as two digits of its interval need."""
    decimals = 1 - floor(log10(half_width)) if 0 < half_width < inf else -1
    return ".2f" if is_rate else f".{decimals}f" if 0 <= decimals <= 8 else ".4g"


def _mean_text(mean: float, half_width: float, is_rate: bool) -> str:
    if pd.isna(mean):
        return ""
    form = _form(half_width, is_rate)
    return f"{mean:{form}}" if pd.isna(half_width) else f"{mean:{form}} ± {half_width:{form}}"
