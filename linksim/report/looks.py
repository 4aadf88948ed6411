"""Which colour, marker and line each curve gets."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from linksim.report.style import COLOURS, MARKERS, look

Look = dict[str, Any]

_BUILT_IN = ("sd-rsma", "sd-rsma-all", "bd", "flores", "dpc", "joint-rsma", "joint-sdma",
             "zf", "rzf", "mrt", "tdma", "noma")  # fmt: skip
# Other schemes borrow from the paper's five last, and get a pair that no built-in scheme has.
_SPARE_COLOURS = [COLOURS[i] for i in (7, 11, 6, 8, 5, 9, 10, 3, 1, 4, 2, 0)]
_SPARE_MARKERS = [MARKERS[i] for i in (7, 6, 8, 9, 5, 3, 1, 10, 11, 4, 2, 0)]

# Dashes (on, off, ...) and marker fill for one scheme's curves; the fill marks a lone point too.
STROKES = (
    ((), "full"),
    ((4, 2), "none"),
    ((1, 1.5), "left"),
    ((6, 1.5, 1, 1.5), "bottom"),
    ((9, 2), "right"),
    ((4, 1.5, 1, 1.5, 1, 1.5), "top"),
)


def scheme_look(name: str) -> Look:
    """Colour and marker of a built-in scheme."""
    return look(_BUILT_IN.index(name))


def looks_of(entries: Iterable[Mapping[str, Any]]) -> dict[str, Look]:
    """A look per label of a scenario's schemes. A built-in scheme with options is a variant."""
    by_label = {entry["label"]: entry for entry in entries}
    looks: dict[str, Look] = {}
    for label, entry in sorted(by_label.items(), key=lambda item: item[0] != item[1]["name"]):
        name = entry["name"]
        is_plain = label == name or entry.keys() == {"name", "label"}
        if name in _BUILT_IN and is_plain and scheme_look(name) not in looks.values():
            looks[label] = scheme_look(name)
    for label in by_label:
        if label not in looks:
            looks[label] = _most_distinct(list(looks.values()))
    return looks


def _most_distinct(taken: list[Look]) -> Look:
    uses = Counter(part for each in taken for part in each.values())
    barred = {tuple(each.values()) for each in [*taken, *map(scheme_look, _BUILT_IN)]}
    colour, marker = min(
        product(_SPARE_COLOURS, _SPARE_MARKERS),
        key=lambda pair: (pair in barred, uses[pair[0]] + uses[pair[1]]),
    )
    return {"color": colour, "marker": marker}


def stroke(index: int) -> Look:
    dashes, fill = STROKES[index]
    return {"linestyle": (0, dashes) if dashes else "-", "fillstyle": fill}
