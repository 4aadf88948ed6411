"""Results as pgfplots tables, with a .tex file that draws the main figure from them."""

import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from linksim.report.chart import UNDERSAMPLED, Chart, Curve, summary_charts
from linksim.report.labels import SERIES, axis_label, file_stems, identifier
from linksim.report.overlay import Runs, is_numeric
from linksim.report.style import COLOURS, MARKERS, VARIANT_STYLES

_SHAPES = ("*", "square*", "triangle*", "diamond*", "star", "oplus", "otimes",
           "triangle*, rotate=180", "triangle*, rotate=90", "triangle*, rotate=270",
           "pentagon*", "pentagon*, rotate=180", "diamond*, rotate=90")  # fmt: skip
_MARKS = dict(zip(MARKERS, _SHAPES, strict=True))
_RING = "darkgray, only marks, mark=o, mark size=4.5pt"
_PREAMBLE = r"""\documentclass{standalone}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage{pgfplots}
\usepgfplotslibrary{groupplots}
\pgfplotsset{compat=1.16, interval/.style={draw=none, no markers, forget plot,
  error bars/.cd, y dir=plus, y explicit, error mark=none}}
\begin{document}"""
_AXES = r"""  width=7.5cm, height=6cm, grid=major, grid style={black!10}, unbounded coords=jump,
  legend cell align=left, legend pos=outer north east, legend style={draw=none},"""
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "-": "-{}",  # no ligatures
    ",": ",{}",
    "[": "{[}",  # not an optional argument
    "]": "{]}",
    "µ": r"$\mu$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    **{sign: rf"\textsuperscript{{{digit}}}" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: rf"\textsubscript{{{digit}}}" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
_SMALL_GREEK, _CAPITAL_GREEK = "αβγδεζηθικλμνξπρστυφχψω", "ΓΔΘΛΞΠΣΥΦΨΩ"

Names = dict[tuple[str, str, str], str]


def write_pgfplots(runs: Runs, folder: Path) -> list[Path]:
    """Returns the .tex files, the main one first."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for stem, chart in summary_charts(runs).items():
        curves = list(chart.curves())
        prefix = stem.removeprefix("summary")
        stems = file_stems(f"{prefix} {c.series} {c.panel} {c.variant}" for c in curves)
        names = {_key(curve): f"{name}.dat" for curve, name in zip(curves, stems, strict=True)}
        for curve in curves:
            text = _table(chart, curve).to_csv(
                sep=" ", na_rep="nan", index=False, float_format="%.12g", lineterminator="\n"
            )
            (folder / names[_key(curve)]).write_text(text, "utf-8")
        paths.append(folder / f"{stem}.tex")
        paths[-1].write_text("\n".join(_document(chart, names)) + "\n", "utf-8")
    return paths


def _key(curve: Curve) -> tuple[str, str, str]:
    return curve.panel, curve.series, curve.variant


def _table(chart: Chart, curve: Curve) -> pd.DataFrame:
    """`x` and what was measured. An error rate also has `_bound`, its limit where it is 0, and
    `_undersampled`, the places of the rings.
    """
    columns = {"x": curve.x}
    for name, column in curve.rows.items():
        if not name.startswith("(") and is_numeric(column) and chart.rows[name].notna().any():
            columns[_column(name)] = column.to_numpy()
    for y in filter(chart.is_error_rate, chart.quantities):
        columns[_column(f"{y}_bound")] = curve.points(y)[3]
        columns[_column(f"{y}_undersampled")] = curve.undersampled(y)
    return pd.DataFrame(columns)


def _column(name: str) -> str:
    return "x_" if name == "x" else identifier(name)


def _document(chart: Chart, names: Names) -> Iterator[str]:
    yield _PREAMBLE
    for colour in dict.fromkeys(chart.styles[series]["color"] for series in chart.series):
        yield rf"\definecolor{{{_colour(colour)}}}{{HTML}}{{{colour[1:]}}}"
    yield r"\begin{tikzpicture}"
    yield r"\begin{groupplot}["
    size = f"{len(chart.quantities)} by {len(chart.panels)}"
    gap = 3.6 if chart.ticks else 2.2
    yield f"  group style={{group size={size}, horizontal sep=2cm, vertical sep={gap}cm}},"
    yield _AXES
    yield f"  {_x_axis(chart)}]"
    for panel in chart.panels:
        curves = list(chart.curves(panel))
        for y in chart.quantities:
            title, label = tex_text(chart.title(panel)), tex_text(axis_label(y))
            limits = _y_axis(chart, panel, y)
            yield rf"\nextgroupplot[title={{{title}}}, ylabel={{{label}}}, {limits}]"
            if (panel, y) == (chart.panels[0], chart.quantities[-1]):
                yield from _legend(chart)
            for curve in curves:
                yield from _plots(chart, curve, y, names[_key(curve)])
    yield r"\end{groupplot}"
    if chart.left_out:
        yield rf"\node[below] at (current bounding box.south) {{{tex_text(chart.left_out)}}};"
    yield r"\end{tikzpicture}"
    yield r"\end{document}"


def _x_axis(chart: Chart) -> str:
    options = f"xlabel={{{tex_text(axis_label(chart.x))}}}"
    if chart.ticks:
        ticks = ",".join(map(str, range(len(chart.ticks))))
        labels = ",".join(f"{{{{{tex_text(name)}}}}}" for name in chart.ticks)
        return (
            f"{options}, xmin=-0.5, xmax={len(chart.ticks) - 0.5}, xtick={{{ticks}}},\n"
            f"  xticklabels={{{labels}}}, xticklabel style={{rotate=35, anchor=east}}"
        )
    return options + (", xmode=log" if chart.log_x and chart.places[0] > 0 else "")


def _y_axis(chart: Chart, panel: str, y: str) -> str:
    if chart.is_error_rate(y):
        return f"ymin={_floor(chart, y):.3g}, ymax=1, ymode=log"
    if top := chart.ceiling(panel, y):
        return f"ymin=0, ymax={top:.3g}"
    return "ymin=0" if chart.starts_at_zero(y) else ""


def _floor(chart: Chart, y: str) -> float:
    return float(chart.rows[y].where(chart.rows[y] != 0, chart.rows[f"{y}_high"]).min()) / 4


def _plots(chart: Chart, curve: Curve, y: str, file: str) -> Iterator[str]:
    """Intervals, the curve, and upper bounds. A zero has no place on a logarithmic axis."""
    value, low, _, bound = curve.points(y)
    colour = _colour(chart.styles[curve.series]["color"])
    style = _style(chart, colour, chart.styles[curve.series]["marker"], curve.variant)

    def points(options: str, column: str) -> str:
        return f"\\addplot[{options}, forget plot]\n  table[x=x, y={_column(column)}] {{{file}}};"

    def cell(column: str) -> str:
        return rf"\thisrow{{{_column(column)}}}"

    if np.isfinite(low).any():
        # Bars rise from the lower limit: TeX loses a tiny one that it has to subtract for.
        foot = cell(f"{y}_low")
        if chart.is_error_rate(y):
            foot = f"max({foot}, {1.01 * _floor(chart, y):.3g})"
            foot = f"{cell(y)} > 0 ? {foot} : nan" if np.isnan(low).any() else foot
        yield rf"\addplot[interval, error bar style={{draw={colour}}}]"
        yield f"  table[x=x, y expr={{{foot}}},"
        yield f"    y error expr={{{cell(f'{y}_high')} - ({foot})}}] {{{file}}};"
    if np.isfinite(value).any():
        yield points(style, y)
    if np.isfinite(bound).any():
        arrow = r"nodes near coords={$\downarrow$}, nodes near coords align=below"
        yield points(f"{style}, only marks, {arrow}", f"{y}_bound")
    if np.isfinite(curve.undersampled(y)).any():
        yield points(_RING, f"{y}_undersampled")


def _legend(chart: Chart) -> Iterator[str]:
    entries = []
    if chart.x != SERIES:
        for series in chart.series:
            own = chart.styles[series]
            entries.append((series, _style(chart, _colour(own["color"]), own["marker"])))
    entries += [(each, _style(chart, "darkgray", "o", each)) for each in chart.variants if each]
    if chart.rows["undersampled"].any():
        entries.append((UNDERSAMPLED, _RING))
    for name, style in entries:
        yield rf"\addlegendimage{{{style}}}\addlegendentry{{{tex_text(name)}}}"


def _colour(code: str) -> str:
    return f"linksim{COLOURS.index(code)}"


def _style(chart: Chart, colour: str, marker: str, variant: str = "") -> str:
    place = chart.variants.index(variant) if variant else 0
    mark, _, turn = _MARKS[marker].partition(", ")
    shade = (100, 0, 60, 20, 80, 40)[place]
    options = [colour, "thick", f"mark={mark}"]
    options.append(f"mark options={{solid, thin, fill={colour}!{shade}!white, {turn}}}")
    if chart.ticks:
        options.append("only marks")
    elif dashes := VARIANT_STYLES[place][0]:
        pattern = (f"{'off' if at % 2 else 'on'} {size}pt" for at, size in enumerate(dashes))
        options.append(f"dash pattern={' '.join(pattern)}")
    return ", ".join(options)


def tex_text(text: str) -> str:
    """Text that TeX prints as it was typed."""
    return "".join(map(_escape, " ".join(text.split())))


def _escape(sign: str) -> str:
    if sign in _SMALL_GREEK + _CAPITAL_GREEK:
        name = unicodedata.name(sign).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if sign.islower() else name.capitalize()}$"
    return _ESCAPES.get(sign, sign)
