"""A sentence in place of the raw error that an argument of the wrong type causes."""

import inspect
import os
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import wraps
from numbers import Integral, Number, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from blocks.errors import InputError, suggest

Public = TypeVar("Public", bound=Callable[..., Any])
Numbers = Annotated[Any, "a number or an array of them"]
RAW_ERRORS = TypeError, AttributeError, LookupError, ValueError
# What an annotation is called, and the types that do for it.
_PLAIN: dict[Any, tuple[str, Any]] = {
    int: ("a whole number", Integral),
    float: ("a number", Real),
    complex: ("a number", Number),
    bool: ("True or False", (Integral, np.bool_)),
    str: ("text", str),
    bytes: ("bytes", (bytes, bytearray, memoryview)),
    NoneType: ("None", NoneType),
    Path: ("a path", (str, os.PathLike)),
    os.PathLike: ("a path", os.PathLike),
    Callable: ("a function", Callable),
    Mapping: ("a dict", Mapping),
    dict: ("a dict", Mapping),
}


class ArgumentError(InputError, TypeError):
    """An InputError that code which waits for a TypeError catches too."""


def explains_types(public: Public, *, methods: bool = True) -> Public:
    """For a public function, or the constructor and the public `methods` of a class.

    The arguments are held against their annotations only once the call has failed. So this costs
    no time, and refuses nothing that works.
    """
    if not isinstance(public, type):
        return _explaining(public, public.__qualname__.removesuffix(".__call__"))
    for name, member in list(vars(public).items()):
        is_constructor = name == "__init__"
        title = public.__name__ if is_constructor else f"{public.__name__}.{name}"
        if not is_constructor and (name.startswith("_") or not methods):
            continue
        if inspect.isfunction(member):
            setattr(public, name, _explaining(member, title))
        elif isinstance(member, classmethod):
            setattr(public, name, classmethod(_explaining(member.__func__, title)))
    return public


def _explaining(function: Any, title: str) -> Any:
    @wraps(function)
    def call(*values: Any, **named: Any) -> Any:
        try:
            return function(*values, **named)
        except RAW_ERRORS as error:
            is_clear = isinstance(error, InputError) and not isinstance(error, ArgumentError)
            if not is_clear and (fault := next(_faults(function, values, named), None)):
                raise ArgumentError(f"{title}: {fault}") from error
            raise

    return call


def _faults(function: Any, values: tuple[Any, ...], named: dict[str, Any]) -> Iterator[str]:
    signature = inspect.signature(function)
    parameters = signature.parameters
    try:
        given = signature.bind(*values, **named).arguments
    except TypeError as error:
        known = [name for name in parameters if name not in ("self", "cls")]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        if known and not takes_any:
            for name in named.keys() - parameters.keys():
                yield f"there is no argument '{name}'; {suggest(name, known)}"
        yield f"{error}; it takes {', '.join(known) or 'none'}."
        return
    for name, value in given.items():
        kind, wanted = parameters[name].kind, parameters[name].annotation
        if kind is inspect.Parameter.VAR_KEYWORD:
            continue
        for each in value if kind is inspect.Parameter.VAR_POSITIONAL else [value]:
            if not _fits(each, wanted):
                yield f"{name} must be {_described(wanted)}, not {shown(each)}."


def _choices(wanted: Any) -> list[Any]:
    if wanted in (ArrayLike, Numbers):
        return [float, np.ndarray]
    if get_origin(wanted) is Literal:
        return [Literal[each] for each in get_args(wanted)]
    if get_origin(wanted) is Annotated:
        return _choices(get_args(wanted)[0])
    if isinstance(wanted, TypeVar):
        return _choices(wanted.__bound__ or Any)
    if get_origin(wanted) in (Union, UnionType):
        return [choice for each in get_args(wanted) for choice in _choices(each)]
    if isinstance(wanted, str):  # of classes that are not imported
        return [NoneType if each == "None" else each for each in wanted.split(" | ")]
    return [wanted]


def _fits(value: Any, wanted: Any) -> bool:
    return any(_fits_one(value, each) for each in _choices(wanted))


def _fits_one(value: Any, wanted: Any) -> bool:
    kind = get_origin(wanted) or wanted
    if isinstance(kind, str):
        return any(each.__name__ == kind for each in type(value).__mro__)
    if kind is Literal:
        return isinstance(value, str) and value in get_args(wanted)
    if kind in _PLAIN:
        return isinstance(value, _PLAIN[kind][1])
    if kind is np.ndarray:
        try:
            return np.asarray(value).dtype.kind in "biufc"
        except ValueError:
            return False
    if _is_list(kind):
        items = [each for each in get_args(wanted) if each is not ...]
        if isinstance(value, str | Mapping) or not np.iterable(value):
            return False
        is_readable = len(items) == 1 and not isinstance(value, Iterator)
        return not is_readable or all(_fits(each, items[0]) for each in value)
    is_open = kind in (Any, inspect.Parameter.empty) or getattr(kind, "_is_protocol", False)
    return is_open or not isinstance(kind, type) or isinstance(value, kind)


def _is_list(kind: Any) -> bool:
    is_standard = getattr(kind, "__module__", "") in ("builtins", "collections.abc")
    return is_standard and issubclass(kind, Iterable)


def _described(wanted: Any) -> str:
    def word(choice: Any) -> str:
        kind = get_origin(choice) or choice
        if kind is Literal:
            return repr(*get_args(choice))
        if kind in _PLAIN:
            return _PLAIN[kind][0]
        if kind is np.ndarray:
            return "an array of numbers"
        if _is_list(kind):
            item = next(iter(get_args(choice)), Any)
            return "a list" if item is Any else f"a list (each {_described(item)})"
        name = getattr(kind, "__name__", str(kind))
        return f"{'an' if name[0] in 'AEIOU' else 'a'} {name}"

    *others, last = dict.fromkeys(map(word, _choices(wanted)))
    return f"{', '.join(others)} or {last}" if others else last


def shown(value: Any) -> str:
    if value is None or isinstance(value, str | Number | list | tuple | dict):
        return " ".join(reprlib.repr(value).split())
    if isinstance(value, type):
        return f"the class {value.__name__} itself"
    return f"this {type(value).__name__}"
