"""Which table a key belongs to, for sweeps, overrides and helpful errors."""

from collections.abc import Mapping
from typing import Any

from blocks.errors import InputError, suggest
from linksim.chains.settings import LinkSettings
from linksim.channels.settings import ChannelSettings, System
from linksim.schemes.registry import SCHEMES
from linksim.settings import Settings, known_keys
from linksim.spelling import match
from linksim.study.entries import option_model
from linksim.study.stopping import Stop

TOP_LEVEL = ("seed", "schemes", "system", "channel", "design", "link", "sweep", "stop")
SWEEPABLE = ("system", "channel", "link", "design")
_MODELS: tuple[type[Settings], ...] = (System, ChannelSettings, LinkSettings, Stop)


class Keys:
    """All keys of a scenario. Those of [design] are the `options` that its schemes take."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.types: dict[str, Mapping[str, Any]] = {
            model.table: {key: field.annotation for key, field in model.model_fields.items()}
            for model in _MODELS
        }
        self.types["design"] = options

    def locate(self, typed: str, where: str) -> tuple[str, str]:
        """The table and proper name of "power_dbm" or "system.power_dbm"."""
        if (inner := typed.strip().removeprefix("link.")).startswith("blocks."):
            return "link", inner
        prefix, _, name = typed.strip().rpartition(".")
        for table, keys in self.types.items():
            if (not prefix or match(prefix, [table])) and (key := match(name, keys)):
                return table, key
        known = [f"{t}.{key}" if prefix else key for t, keys in self.types.items() for key in keys]
        if any(match(name, option_model(each).model_fields) for each in SCHEMES):
            raise InputError(
                f"None of the scenario's schemes has the option '{name}' in {where}; remove it."
            )
        hint = suggest(typed, [*known, "schemes", "seed"])
        raise InputError(f"Unknown key '{typed}' in {where}; {hint}")

    def type_of(self, table: str, key: str) -> Any:
        return self.types[table].get(key, Any)  # a block's parameter may be anything

    def table(self, name: str, values: Any) -> dict[str, Any]:
        """A table's values under their proper keys. Top-level names count as a table too."""
        if isinstance(values, Settings):
            return values.chosen()
        if not isinstance(values, Mapping):
            raise InputError(f"{name} must be a table: write [{name}] with its keys below.")
        known = list(self.types.get(name, TOP_LEVEL))
        for typed in values:
            if not match(typed, known) and (home := self._home(typed)):
                where = f"[{name}]" if name else "the top level"
                raise InputError(f"The key '{typed}' is in {where}; move it {home}.")
        return known_keys(values, known, name)

    def _home(self, typed: str) -> str | None:
        if match(typed, ("seed", "schemes")):
            return "above the first [table]"
        return next((f"under [{t}]" for t, keys in self.types.items() if match(typed, keys)), None)


def assigned(table: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A table with one key set, which may be "blocks.PLACE" or "blocks.PLACE.PARAMETER"."""
    if not key.startswith("blocks."):
        return {**table, key: value}
    slot, _, parameter = key.removeprefix("blocks.").partition(".")
    blocks = dict(table.get("blocks", {}))
    if parameter and slot not in blocks:
        raise InputError(f"{key} needs a block of your own; name one as link.blocks.{slot}.")
    if parameter:
        entry = blocks[slot] if isinstance(blocks[slot], Mapping) else {"name": blocks[slot]}
        value = {**entry, parameter: value}
    return {**table, "blocks": blocks | {slot: value}}
