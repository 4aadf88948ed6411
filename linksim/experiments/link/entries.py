"""The entries of a scenario's `schemes` list."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_type_hints

from pydantic import Field, create_model

from blocks.errors import InputError, suggest
from linksim.chains.modelling import link_model
from linksim.chains.settings import LinkSettings
from linksim.loading.link_model import LinkModel
from linksim.loading.objectives import check_link, is_for_link
from linksim.schemes.registry import CAPACITY, SCHEMES, check_scheme, contained_schemes, scheme
from linksim.settings import Settings, known_keys
from linksim.spelling import match
from linksim.study.user_code import display_name, is_reference, load_reference
from linksim.theory.capacity import check_capacity

_RECEIVER = Field(
    "design",
    description='"design" uses the filters of the design. With "mmse" each user builds linear '
    "MMSE filters from its true effective channel, as under the joint schemes and `noma`.",
)


@dataclass(frozen=True, eq=False)
class Entry:
    """A scheme with its label and options. `function` is set for a user's own scheme.

    `passes_over` names options that it takes only from its own entry, and not from [design].
    """

    name: str
    label: str
    options: dict[str, Any]
    function: Callable[..., Any] | None = None
    passes_over: tuple[str, ...] = ()

    @property
    def is_capacity(self) -> bool:
        return self.name == CAPACITY and self.function is None

    @property
    def is_for_link(self) -> bool:
        """Whether the design depends on the link."""
        takes_link = getattr(self.function, "takes_link", self.function is None)
        return takes_link and is_for_link(self.options)

    def link_model(self, link: LinkSettings | None) -> LinkModel | None:
        """What the scheme gets to know of the link, if it designs for one."""
        if not self.is_for_link:
            return None
        model = link_model(link, self.options.get("receiver") == "mmse") if link else None
        try:
            check_link(self.options, model, "add a [link] table")
        except InputError as error:
            raise InputError(f"Scheme '{self.label}': {error}") from None
        return model

    @property
    def option_model(self) -> type[Settings]:
        return option_model(self.function or self.name)

    def at_point(
        self, defaults: Mapping[str, Any], bs_antennas: int, user_antennas: Sequence[int]
    ) -> "Entry":
        """With those of the [design] defaults that the scheme takes, and checked."""
        model = self.option_model
        keys = model.model_fields.keys() - self.passes_over
        taken = {key: value for key, value in defaults.items() if key in keys}
        try:
            options = model(**taken | self.options).chosen()
            if self.is_capacity:
                check_capacity(bs_antennas, user_antennas, **options)
            elif self.function is None:
                check_scheme(self.name, bs_antennas, user_antennas, options)
        except InputError as error:
            raise InputError(f"Scheme '{self.label}': {error}") from None
        return replace(self, options=options)

    def contained(self, bs_antennas: int, user_antennas: Sequence[int]) -> list["Entry"]:
        """All simpler schemes that this one could act as in this system, the simplest last."""
        if self.function:
            return []
        found = []
        for name, options in contained_schemes(self.name, self.options):
            with suppress(InputError):  # such as bd, with too few antennas
                simpler = Entry(name, self.label, {}).at_point(options, bs_antennas, user_antennas)
                found += [simpler, *simpler.contained(bs_antennas, user_antennas)]
        return found


def parse_entries(listed: Any, folder: Path) -> list[Entry]:
    if isinstance(listed, str | Mapping) or callable(listed):
        listed = [listed]
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(
            'schemes must list at least one scheme, as in schemes = ["sd-rsma", "bd"], '
            "above the first [table]."
        )
    entries = [_parse_entry(each, folder) for each in listed]
    labels = [entry.label for entry in entries]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"schemes lists '{label}' twice; give each entry its own label.")
    # A share that is meant for a rate-splitting scheme must not turn its baselines into others.
    takers = [entry for entry in entries if "common_share" in entry.option_model.model_fields]
    baselines = [e for e in takers if not e.function and e.name in ("zf", "rzf", "mrt")]
    if len(baselines) == len(takers):
        return entries
    return [replace(e, passes_over=("common_share",)) if e in baselines else e for e in entries]


def _parse_entry(typed: Any, folder: Path) -> Entry:
    options = dict(typed) if isinstance(typed, Mapping) else {"name": typed}
    named, label = (options.pop(match(key, options) or key, None) for key in ("name", "label"))
    if is_reference(named):
        named = load_reference(named, folder, "schemes")
    if callable(named):
        name, function = display_name(named), named
    elif isinstance(named, str):
        name, function = _built_in(named), None
    else:
        raise InputError(f'schemes: {typed!r} has no name; write {{ name = "sd-rsma", ... }}.')
    try:
        options = known_keys(options, list(option_model(function or name).model_fields), "")
    except InputError as error:
        raise InputError(f"Scheme '{label or name}': {error}") from None
    label = "" if label is None else str(label).strip()
    return Entry(name, label or _default_label(name, options), options, function)


def _built_in(typed: str) -> str:
    names = [*SCHEMES, CAPACITY]
    if name := match(typed, names):
        return name
    raise InputError(f"Unknown scheme '{typed}' in schemes; {suggest(typed, names)}")


def _default_label(name: str, options: Mapping[str, Any]) -> str:
    """The plain name; options are spelled out, so that a variant is not taken for the scheme."""
    words = [key if value is True else f"{key}={value}" for key, value in options.items()]
    return f"{name} ({', '.join(words)})" if words else name


def option_model(source: str | Callable[..., Any]) -> type[Settings]:
    """The options of a built-in scheme, by name, or of a user's function."""
    return _built_in_options(source) if isinstance(source, str) else _options_of(source)


@cache
def _built_in_options(name: str) -> type[Settings]:
    if name == CAPACITY:
        return create_model("Options", __base__=Settings, weights=(Sequence[float] | None, None))
    return _options_of(scheme(name))


def _options_of(function: Callable[..., Any]) -> type[Settings]:
    """Settings made from the parameters that follow the estimate in a scheme's signature."""
    try:
        hints = get_type_hints(function)
    except (NameError, TypeError):
        hints = {}
    fields: dict[str, Any] = {"receiver": (Literal["design", "mmse"], _RECEIVER)}
    for parameter in list(inspect.signature(function).parameters.values())[1:]:
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            default = ... if parameter.default is parameter.empty else parameter.default
            fields[parameter.name] = (hints.get(parameter.name, Any), default)
    return create_model("Options", __base__=Settings, **fields)


def option_types(entries: Sequence[Entry]) -> dict[str, Any]:
    """The annotation of every option that one of the schemes takes."""
    return {
        key: field.annotation
        for entry in entries
        for key, field in entry.option_model.model_fields.items()
    }
