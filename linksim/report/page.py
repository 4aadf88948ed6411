"""`linksim report`: figures, exports and one self-contained HTML page."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from blocks.errors import InputError
from linksim.report.markup import Html, element, image, join
from linksim.report.pgfplots import write_pgfplots
from linksim.report.plots import summary_charts, summary_figure
from linksim.report.results import Results
from linksim.report.sections import run_sections
from linksim.report.style import save_figure
from linksim.report.wording import axis_label, file_stems
from linksim.study.folder import MANIFEST, replacing

Source = Results | str | PathLike[str]

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2126; background: white;
       max-width: 1000px; margin: 0 auto; padding: 1rem 1rem 4rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccd3d9; }
h3 { margin: 2rem 0 0.25rem; }
p { margin: 0.5rem 0; }
a, summary { color: #005f96; cursor: pointer; }
nav { display: flex; flex-wrap: wrap; gap: 0 1.25rem; }
img { display: block; }
.scroll { overflow: auto; margin: 0.75rem 0; }
.scroll:has(tr:nth-child(60)) { max-height: 80vh; border: 1px solid #ccd3d9; }
.remark { border-left: 4px solid #e69f00; background: #fff7e5; padding: 0.4rem 0.75rem; }
.bar { background: #0072b2; height: 0.7rem; }
table { border-collapse: collapse; font-size: 0.875rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.7rem; text-align: right; white-space: nowrap; }
th { position: sticky; top: 0; background: #e8eef2; }
th:first-child, td:first-child, .settings td, .settings th { text-align: left; }
.settings td + td { white-space: normal; }
tbody tr:nth-child(even) { background: #f5f7f9; }
@media print { .scroll { max-height: none !important; overflow: visible; }
               img { min-width: 0 !important; } }
</style>
"""


def write_report(
    folders_or_results: Source | Iterable[Source], out: str | Path | None = None
) -> Path:
    """Redraw one run, or overlay several, without simulating. Returns the path of the page.

    Args:
        out: the folder for the page, figures and exports. By default the run's own, or
            results/comparison for several runs.
    """
    runs = _named(_opened(folders_or_results))
    folder = _destination(list(runs.values()), out)
    stems = ["results"] if len(runs) == 1 else file_stems(runs)
    for stem, run in zip(stems, runs.values(), strict=True):
        run.to_mat(folder / f"{stem}.mat")
    write_pgfplots(runs, folder / "pgfplots")

    parts = [("Curves", _curves(runs, folder))]
    for stem, (name, run) in zip(stems, runs.items(), strict=True):
        prefix = f"{stem}_" if len(runs) > 1 else ""
        sections = run_sections(run, folder, prefix)
        if len(runs) == 1:
            parts += sections
        else:
            parts.append((name, join(join([element("h3", t), body]) for t, body in sections)))
    path = folder / "report.html"
    with replacing(path, "w", encoding="utf-8") as stream:
        stream.write(_page(f"linksim: {', '.join(runs)}", parts))
    return path


def _opened(sources: Source | Iterable[Source]) -> list[Results]:
    listed = [sources] if isinstance(sources, Results | str | PathLike) else list(sources)
    if not listed:
        raise InputError("There is nothing to report on; name at least one result folder.")
    runs = [s if isinstance(s, Results) else Results(Path(s).expanduser()) for s in listed]
    return list({run.folder.resolve(): run for run in runs}.values())


def _named(runs: list[Results]) -> dict[str, Results]:
    """Each by the shortest end of its path that no other shares."""
    paths = [run.folder.resolve().parts for run in runs]

    def name(parts: tuple[str, ...]) -> str:
        depth = 1
        while sum(other[-depth:] == parts[-depth:] for other in paths) > 1:
            depth += 1
        return Path(*parts[-depth:]).as_posix()

    return {
        name(parts) if run.folder.exists() else f"run {place + 1}": run
        for place, (parts, run) in enumerate(zip(paths, runs, strict=True))
    }


def _destination(runs: list[Results], out: str | Path | None) -> Path:
    own = runs[0].folder if len(runs) == 1 else None
    if out is None and own and not own.exists():
        raise InputError("This run kept no folder; pass `out` to say where its report goes.")
    folder = Path(out or own or "results/comparison").expanduser()
    if (folder / MANIFEST).exists() and not (own and folder.resolve() == own.resolve()):
        raise InputError(
            f"{folder} holds a run whose figures this report would replace; choose another --out."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write the report to {folder}: {error.strerror}; choose another --out."
        ) from None
    return folder


def _curves(runs: dict[str, Results], folder: Path) -> Html:
    parts = [
        element("p", f"{name} is unfinished: its curves may still change.", class_="remark")
        for name, run in runs.items()
        if not run.complete
    ]
    for stem, chart in summary_charts(runs).items():
        figure = summary_figure(chart)
        save_figure(figure, folder / stem)
        shown = f"{', '.join(map(axis_label, chart.quantities))} against {chart.x}"
        parts.append(image((folder / f"{stem}.png").read_bytes(), shown, figure.get_figwidth()))
        parts.append(element("p", f"Bands and bars are {chart.confidence} confidence intervals."))
    return join(parts)


def _page(title: str, parts: list[tuple[str, Html]]) -> str:
    links = [element("a", name, href=f"#part{at}") for at, (name, _) in enumerate(parts)]
    sections = [
        element("section", element("h2", name), body, id=f"part{at}")
        for at, (name, body) in enumerate(parts)
    ]
    body = element("body", element("h1", title), element("nav", *links), *sections)
    return f"{_HEAD}{element('title', title)}\n{body}\n</html>\n"
