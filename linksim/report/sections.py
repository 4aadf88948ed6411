"""What the report page says about one run."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from linksim.report.details import constellation_figure, flowgraph_figure, user_figure
from linksim.report.markup import Html, element, image, join, summary_html, table
from linksim.report.results import Results
from linksim.report.style import save_figure
from linksim.report.wording import value_text

MAX_ROWS = 2000


def run_sections(results: Results, folder: Path, prefix: str) -> list[tuple[str, Html]]:
    """Titles and contents. The figures are also saved in `folder`, their names after `prefix`."""

    def saved(figure: Figure, name: str, description: str) -> Html:
        save_figure(figure, folder / f"{prefix}{name}")
        png = (folder / f"{prefix}{name}.png").read_bytes()
        return join([element("p", description), image(png, description, figure.get_figwidth())])

    users = saved(user_figure(results), "users", "Each user's mean achievable rate.")
    sections = [
        ("Summary", summary_html(results, MAX_ROWS)),
        ("Rate per user", join([users, _user_table(results)])),
    ]
    if figure := constellation_figure(results):
        about = "Equalised samples at one receiver, in the first channel realisation."
        sections.append(("Constellations", saved(figure, "constellations", about)))
    if figure := flowgraph_figure(results):
        about = "The standard link at the first point of the sweep."
        if own := results.scenario["link"].get("blocks"):
            about += f" This run replaced {', '.join(f'{k} by {v}' for k, v in own.items())}."
        sections.append(("Flowgraph", saved(figure, "flowgraph", about)))
    if any(results._manifest["block_seconds"].values()):
        sections.append(("Time per block", _times(results._manifest["block_seconds"])))
    return [*sections, ("Scenario", _scenario(results))]


def _user_table(results: Results) -> Html:
    keys, rate = ["scheme", *results.swept], results._column("rate")
    points = results.users.groupby(keys, sort=False, dropna=False)[rate]
    rows = [[*map(value_text, at), *(f"{each:.2f}" for each in rates)] for at, rates in points]
    header = [*keys, *(f"user {k}" for k in range(points.size().max()))]
    return element("details", element("summary", "As a table"), table(header, rows, MAX_ROWS))


def _times(seconds: Mapping[str, float]) -> Html:
    total, longest = sum(seconds.values()), max(seconds.values())
    rows = [
        [
            name,
            f"{spent:.3f}",
            f"{spent / total:.1%}",
            element("div", class_="bar", style=f"width: {12 * spent / longest:.2f}rem"),
        ]
        for name, spent in sorted(seconds.items(), key=lambda item: -item[1])
    ]
    about = element("p", "Summed over all workers, with any time spent compiling.")
    return join([about, table(["block", "seconds", "share", ""], rows, MAX_ROWS)])


def _scenario(results: Results) -> Html:
    versions = ", ".join(f"{name} {each}" for name, each in results._manifest["versions"].items())
    settings = table(["key", "value"], list(_settings(results.scenario)), MAX_ROWS)
    return element("div", element("p", f"Run with {versions}."), settings, class_="settings")


def _settings(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            entries = value if (prefix, key) == ("", "schemes") else [value]
            yield from ((prefix + key, json.dumps(each, ensure_ascii=False)) for each in entries)
