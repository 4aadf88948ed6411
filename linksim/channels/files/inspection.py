"""What `linksim inspect` prints: a file's variables, and scenario lines to start from."""

import json
import math
import os
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from linksim.channels.files.axes import AXES
from linksim.channels.files.contents import NPY, Contents
from linksim.channels.files.readings import Reading, default_reading, possible_readings
from linksim.channels.files.variable import Entry, Unusable, Variable, complex_fields, shape_text

VARIABLES_SHOWN = 40
READINGS_SHOWN = 8
GAIN_ENTRIES = 2**20
PATH_LOSS_BELOW_DB = -20
ESTIMATE_NAME = re.compile("est|hat", re.IGNORECASE)


def describe_file(path: str | os.PathLike[str]) -> str:
    """A file's variables as plain text. From the line `[channel]` on, it is valid TOML.

    Large arrays are sampled, so this is quick and, unlike `ChannelFile`, not a full check.
    """
    contents = Contents(os.path.abspath(path))
    heading = f"{contents.path.name}: {contents.format}, {contents.path.stat().st_size:,} bytes"
    return "\n".join([heading, "", *_listing(contents), "", *_scenario(contents)])


def _listing(contents: Contents) -> Iterator[str]:
    rows: list[tuple[str, ...]] = [("variable", "shape", "type", "mean gain")]
    rows += map(_row, islice(contents.entries.values(), VARIABLES_SHOWN))
    # A row's last cell is free to run on.
    widths = [max(len(row[column]) for row in rows if row[column + 1 :]) for column in range(3)]
    for *cells, last in rows:
        yield "  ".join([*map(str.ljust, cells, widths), last])
    if (hidden := len(contents.entries) - VARIABLES_SHOWN) > 0:
        yield f"and {hidden:,} more"


def _row(entry: Entry) -> tuple[str, ...]:
    if isinstance(entry, Unusable):
        return entry.name, f"({entry.reason})"
    decibels = _gain_db(entry)
    gain = f"{decibels:.1f} dB" if decibels < math.inf else "holds NaN or infinity"
    if math.prod(entry.shape) > GAIN_ENTRIES:
        gain += " (first entries)"
    parts = complex_fields(entry.dtype)
    dtype = np.result_type(entry.dtype[parts[0]], np.complex64) if parts else entry.dtype
    return entry.name, shape_text(entry.shape), dtype.name, gain


def _gain_db(variable: Variable) -> float:
    """10 log10 of the mean |h|^2, over a corner of the array if it is large."""
    corner = list(variable.shape)
    while math.prod(corner) > GAIN_ENTRIES:
        corner[corner.index(max(corner))] //= 2
    values = variable.read(tuple(map(slice, corner)))
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.mean(np.abs(values) ** 2)))


def _scenario(contents: Contents) -> Iterator[str]:
    candidates = [entry for entry in contents.candidates() if len(entry.shape) > 1]
    if not candidates:
        yield "Nothing here can be a channel, which is a numeric array of two or more axes."
        return
    channel = max(candidates, key=lambda entry: math.prod(entry.shape))
    yield from ("[channel]", 'model = "file"', f"file = {_toml(contents.path.as_posix())}")
    if len(candidates) > 1:
        yield f"# Choose one variable. The lines after them describe {_toml(channel.name)}."
        yield from (f"# variable = {_toml(one.name)}" for one in candidates[:VARIABLES_SHOWN])
    elif contents.format != NPY:
        yield f"variable = {_toml(channel.name)}"
    yield from _estimates(contents, channel)
    if -math.inf < _gain_db(channel) < PATH_LOSS_BELOW_DB:
        yield "# This gain includes path loss: keep it by leaving out system.distance_m, or set"
        yield '# normalize = "global"'
    default = default_reading(channel) if len(candidates) == 1 else None
    yield from _default_lines(default) if default else _ambiguous_lines(channel)


def _estimates(contents: Contents, channel: Variable) -> Iterator[str]:
    for entry in islice(contents.entries.values(), VARIABLES_SHOWN):
        alike = isinstance(entry, Variable) and entry.shape == channel.shape
        if alike and entry is not channel and ESTIMATE_NAME.search(entry.name):
            yield f"# estimate = {_toml(entry.name)}"


def _default_lines(reading: Reading) -> Iterator[str]:
    yield "# The shape fits the default order; correct it if you saved the array otherwise."
    yield _axes_line(reading)
    yield from ("", "[system]", f"bs_antennas = {reading.size('tx')}")
    rows = reading.size("rx")
    yield f"# Set user_antennas: the antennas of each user, in a list that adds up to {rows}."


def _ambiguous_lines(channel: Variable) -> Iterator[str]:
    readings = possible_readings(channel)
    if len(channel.shape) > len(AXES):
        yield f"# It has more than {len(AXES)} axes: squeeze or merge some, and save it again."
        return
    yield f"# The axes are ambiguous: {shape_text(channel.shape)} does not say which is which."
    if readings:
        yield "# Choose one; each gives realisations x (receive x transmit antennas)."
        yield from (f"# {_axes_line(reading)}" for reading in readings[:READINGS_SHOWN])
    else:
        yield "# Every order is past the limits: also choose users or antennas by index."
    yield f"# Any order of {', '.join(AXES)} is allowed."
    yield '# Without "user", the users are stacked along "rx" as system.user_antennas says.'


def _axes_line(reading: Reading) -> str:
    return f"axes = {_toml(reading.axes)}  # {reading.summary()}"


def _toml(value: str | tuple[str, ...]) -> str:
    """JSON's strings and lists are also TOML's."""
    return json.dumps(value, ensure_ascii=False)
