"""The places in the standard link, each of which a user's block can take, or follow."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from string import digits
from typing import Any, NamedTuple

import numpy as np

import blocks
from blocks.block import Block
from blocks.errors import InputError, suggest
from blocks.impairments import SHORT_NAMES
from linksim.chains.replacement import Replacement
from linksim.chains.settings import LinkSettings
from linksim.flowgraph.editing import require_same_ports
from linksim.flowgraph.graph import Flowgraph
from linksim.spelling import match


class Role(NamedTuple):
    """What the link `sets` on a place's block, and what `each_row` of its samples stands for."""

    sets: tuple[str, ...] = ()
    each_row: str = ""


ROLES = {
    "source": Role(),
    "splitter": Role(("loads", "shares")),
    "encoder": Role(("codes",)),
    "mapper": Role(("constellations",), "stream that is sent"),
    "precoder": Role(("matrix",), "transmit antenna"),
    "channel": Role(
        ("matrix", "delays", "gains", "sample_rate", "bandwidth", "max_doppler", "start_time"),
        "receive antenna",
    ),
    "grid": Role(("grid", "streams"), "stream that is sent"),
    "modulator": Role(("subcarriers", "fft_size"), "transmit antenna"),
    "prefix": Role(("fft_size", "prefix"), "transmit antenna"),
    "removal": Role(("fft_size", "prefix"), "receive antenna"),
    "demodulator": Role(("subcarriers", "fft_size", "latency"), "receive antenna"),
    "extractor": Role(("grid",), "antenna of this user"),
    "estimator": Role(("grid", "streams", "noise_variance", "correlations", "powers")),
    "noise": Role(("variance",), "receive antenna"),
    "antennas": Role(("indices",), "antenna of this user"),
    "detector": Role(("constellations", "channel", "covariance", "filters", "demapper")),
    "decoder": Role(("codes",)),
    "reencoder": Role(("codes",)),
    "feedback": Role(("codes",)),
    "remapper": Role(("constellations",), "common stream that this user decodes"),
    "genie": Role(("indices",), "common stream that this user decodes"),
    "sic": Role(("channel",), "antenna of this user"),
    "merger": Role(("loads", "shares", "common_streams", "private_streams")),
    "sent": Role(("loads", "streams")),
    "counter": Role(("constellations", "sizes")),
}
# The counts are booked by these, so they must be the link's own.
_BOOKKEEPING = {
    *("constellations", "codes", "sizes", "loads", "shares"),
    *("grid", "streams", "common_streams", "private_streams"),
}
_NAMED_BY_STAGE = ("detector", "decoder", "counter", "sent")
_NUMBERED = re.compile(
    r"(?:common_[a-z]+|feedback(?:_detector)?|genie|reencoder|remapper|sic)(\d{1,2})$"
)


@cache
def place_name(part: str, stage: str) -> str:
    """Such as "private_detector", "common_detector2" or "sic2", for the stage "common2"."""
    kind = stage.rstrip(digits)
    return (f"{kind}_{part}" if part in _NAMED_BY_STAGE else part) + stage.removeprefix(kind)


def stages_named(settings: LinkSettings) -> int:
    """The stages that a link needs to have all the places that these settings name."""
    keys = [*settings.blocks, *(str(each.get("after")) for each in settings.insert)]
    return max((int(found[1]) + 1 for key in keys if (found := _NUMBERED.search(key))), default=2)


def keys_of(path: str) -> list[str]:
    """What a user may call a place, from the most specific: "user0/sic2", "sic2" and "sic"."""
    name = path.rpartition("/")[2]
    return [path, name, name.rstrip(digits)]


class Places:
    """Hands out the block for a path such as "user0/sic", and sets its parameters for each plan.

    That is the standard block, or the user's `Replacement`. A replacement is keyed by the path,
    or by the bare name ("sic") for all users.

    Attributes:
        notes: a sentence for each standard block that was removed, and for each parameter that
            both the user and the link have a value for.
    """

    def __init__(self, replacements: Mapping[str, Any], graph: Flowgraph) -> None:
        self.notes: list[str] = []
        self._replacements, self._graph = replacements, graph
        self._keys: dict[str, None] = {}
        self._blocks: dict[str, Block] = {}
        self._users: dict[str, int] = {}
        self._kept: dict[str, list[str]] = {}  # by replaced path, where the user's value holds
        self._inserted: dict[str, list[Block]] = {}  # by the path that they follow

    def fill(self, path: str, standard: Block, user: int | None = None) -> Any:
        """The block for a place, which serves this `user` if there is one."""
        if user is not None:
            self._users[path] = user
        keys = keys_of(path)
        self._keys |= dict.fromkeys(reversed(keys))
        key = next((key for key in keys if key in self._replacements), None)
        block = standard if key is None else self._replace(path, standard, key)
        block.name = keys[1]
        if user is not None and block is standard and block.user != user:
            block.user = user
        self._blocks[path] = block
        return block

    def require_all_used(self, has_feedback: bool) -> None:
        link = "a link with HARQ or an outer loop" if has_feedback else "this link"
        for key in self._replacements.keys() - self._keys:
            hint = suggest(key, self._keys)
            raise InputError(f"link.blocks: {link} has no '{key}' to replace; {hint}")

    def insert(self, entries: Sequence[Mapping[str, Any]], has_pilots: bool) -> None:
        """Put in the blocks of link.insert, once the graph is wired. They keep the list's order."""
        for number, entry in enumerate(entries):
            where, parameters = f"link.insert.{number}", dict(entry)
            after = parameters.pop("after", None)
            if after is None:
                raise InputError(f'{where} needs a place; add one, such as after = "noise".')
            key = match(after, self._keys)
            if key is None:
                hint = suggest(str(after), self._keys)
                raise InputError(f"{where}: this link has no '{after}'; {hint}")
            if isinstance(parameters.get("name"), str):
                parameters["name"] = _built_in(parameters["name"], where)
            for path in self._blocks:
                if key not in keys_of(path):
                    continue
                block = Replacement(where, parameters, ()).block
                earlier = self._inserted.setdefault(path, [])
                try:
                    self._graph.insert(block, after=earlier[-1] if earlier else self._blocks[path])
                except InputError as error:
                    raise type(error)(f"{where}: {error}") from None
                earlier.append(block)
                if user := re.match(r"(?:source|antennas|user|counters)(\d+)", path):
                    block.user = int(user[1])
        if entries and has_pilots:
            self.notes.append(
                "Pilots pass through the blocks of link.insert, so the receivers estimate their "
                "gain and phase. Rates, estimate_error and the choice of modulation count that as "
                "an error, and leave their distortion of the data out; go by the error rates."
            )
        elif entries:
            self.notes.append(
                "Only the error rates and the throughput show the blocks of link.insert. Designs, "
                "rates, predictions, filters, LLRs and the choice of modulation go without them."
            )

    def configure(self, path: str, rows: int | None = None, /, **values: Any) -> None:
        """Give a place's block the link's `values`. Its samples must then have so many `rows`."""
        block = self._blocks[path]
        is_replaced = path in self._kept
        if rows is not None and (is_replaced or path in self._inserted):
            for each in (block, *self._inserted.get(path, ())):
                output = next(port for port in each.outputs if not port.optional)
                self._graph.require_rows(output, rows, _role(path).each_row)
        if not is_replaced:
            if not _holds_already(block, values):
                block.update(**values)
            return
        if path in self._users:
            values["user"] = self._users[path]
        values = {
            name: value.copy() if isinstance(value, list) else value  # later plans share the lists
            for name, value in values.items()
            if name not in self._kept[path]
        }
        for name, value in values.items():
            if block.declared_parameters and not hasattr(block, name):
                setattr(block, name, value)  # it gets even those that it does not declare
        try:
            block.update_stacks(**values)
        except InputError as error:
            raise InputError(f"In {path}: {error}") from None

    def _replace(self, path: str, standard: Block, key: str) -> Block:
        where = f"link.blocks.{key}"
        sets = [name for name in _role(path).sets if hasattr(standard, name)]
        if path in self._users:
            sets.append("user")
        replacement = Replacement(where, self._replacements[key], sets)
        block = replacement.block
        try:
            require_same_ports(block, standard, path)
        except InputError as error:
            raise type(error)(f"{where}: {error}") from None
        chosen = [name for name in sets if replacement.chooses(name)]
        kept = self._kept[path] = [name for name in chosen if name not in _BOOKKEEPING]
        notes = [f"{where}: {_removal(block, standard)}"]
        for name in sets:
            if name in kept:
                notes.append(
                    f"{where} keeps the {name} that you gave it, in place of the link's. "
                    "Designs, formulas and the other blocks still go by the link's."
                )
            elif name in chosen:
                notes.append(
                    f"{where}: the {name} that you gave it have no effect, since the link sets "
                    "them from each design and from the keys modulation and code_rate."
                )
            elif replacement.holds(name):
                notes.append(
                    f"{where}: the link sets {name} for each channel, over the block's own value. "
                    f"To keep one, give it as {where}.{name}."
                )
        self.notes += [note for note in notes if note not in self.notes]
        return block


def _holds_already(block: Block, values: Mapping[str, Any]) -> bool:
    """From one channel to the next, most blocks keep their parameters."""
    for name, value in values.items():
        held: Any = block.__dict__.get(name)
        if type(held) is not type(value):
            return False
        if isinstance(value, np.ndarray):  # complex matrices are new for each channel
            if value.size and value.dtype.kind == "c":
                return False
            if held.shape != value.shape or held.tobytes() != value.tobytes():
                return False
        elif held != value:
            return False
    return True


def _built_in(name: str, where: str) -> type[Block]:
    public = {each: getattr(blocks, each) for each in blocks.__all__}
    classes = {n: c for n, c in public.items() if isinstance(c, type) and issubclass(c, Block)}
    if known := match(name, [*SHORT_NAMES, *classes]):
        return (classes | SHORT_NAMES)[known]
    raise InputError(
        f"{where}: there is no block '{name}'; {suggest(name, SHORT_NAMES)} "
        'One of your own reads "file.py:Name".'
    )


def _role(path: str) -> Role:
    """Of "user0/common_detector", that of a "detector"."""
    return ROLES[path.rpartition("/")[2].rpartition("_")[2].rstrip(digits)]


def _removal(block: Block, standard: Block) -> str:
    """Also names the keys of [link] that went with the standard block."""
    sentence = f"{type(block).__name__} runs in place of the standard {type(standard).__name__}"
    lost = [
        f"link.{name} = {getattr(standard, name)}"
        for name in ("iterations", "list_size", "survivors")
        if name in standard.given_parameters and getattr(block, name, 0) != getattr(standard, name)
    ]
    return f"{sentence}, so {lost[0]} has no effect there." if lost else f"{sentence}."
