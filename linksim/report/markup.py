"""HTML in which a label can only ever be text."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape

from linksim.report.results import Results
from linksim.report.terminal import remarks, summary_table, summary_title

# Keeps a notebook's MathJax away from labels with dollar signs.
NO_MATH = "tex2jax_ignore mathjax_ignore"


class Html(str):
    """Finished markup. Any other string is escaped where it enters an element."""


def join(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def element(tag: str, *content: object, **attributes: object) -> Html:
    """`class_` stands for `class`."""
    opening = "".join(f' {k.rstrip("_")}="{escape(str(v))}"' for k, v in attributes.items())
    return Html(f"<{tag}{opening}>" + ("" if tag == "img" else f"{join(content)}</{tag}>"))


def scrolling(content: Html) -> Html:
    """What is wider than the window scrolls by itself, instead of widening the page."""
    return element("div", content, class_="scroll", tabindex=0)


def image(png: bytes, description: str, inches: float) -> Html:
    """It shrinks with the window only as far as its text stays readable."""
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    size = f"width: 100%; max-width: {125 * inches:.0f}px; min-width: {49 * inches:.0f}px"
    return scrolling(element("img", src=source, alt=description, style=size))


def table(header: Sequence[object], rows: Sequence[Sequence[object]], most_rows: int) -> Html:
    def line(tag: str, cells: Sequence[object]) -> Html:
        return element("tr", *(element(tag, cell) for cell in cells))

    body = element("tbody", *(line("td", row) for row in rows[:most_rows]))
    shown = element("table", element("thead", line("th", header)), body, class_=NO_MATH)
    rest = [element("p", f"The first {most_rows} of {len(rows)} rows.")] * (len(rows) > most_rows)
    return join([scrolling(shown), *rest])


def summary_html(results: Results, most_rows: int) -> Html:
    notes = [element("p", remark, class_=f"remark {NO_MATH}") for remark in remarks(results)]
    title = element("p", f"{summary_title(results)}.")
    return join([*notes, title, table(*summary_table(results), most_rows)])
