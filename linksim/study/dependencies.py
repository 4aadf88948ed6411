"""What a user's code depends on: to tell its versions apart, and to send it to workers."""

import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from linksim.study.user_code import LIBRARY_FOLDERS

_PLAIN = (type(None), str, bytes, bool, int, float, complex, range, slice)


def fingerprint(code: Any) -> str:
    """A hash that changes with the code, or with the user's code and data that it refers to."""
    return _Walk().digest(code)


@contextmanager
def pickled_by_value(code: Any) -> Iterator[None]:
    """Let the user's modules travel inside pickles, since a worker may not have their files."""
    walk = _Walk()
    walk.digest(code)
    names = walk.modules - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Walk:
    """Hashes a value with all that it reaches, and notes the user's `modules` on the way."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._seen: dict[int, tuple[Any, str]] = {}  # holding a value keeps its id unique

    def digest(self, value: Any) -> str:
        if type(value) in _PLAIN or isinstance(value, Path):
            return _hash(repr(value))
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return _hash(f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}")
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a cycle"
            parts = [self.digest(part) for part in self._parts(value)]
            if isinstance(value, set | frozenset):
                parts.sort()
            self._seen[id(value)] = value, _hash(f"{type(value).__name__}{parts}")
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return [part for item in value.items() for part in item]
        if isinstance(value, list | tuple | set | frozenset):
            return [type(value), *value]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, MethodType | staticmethod | classmethod | property):
            return [getattr(value, name, None) for name in ("__func__", "__self__", "fget")]
        if isinstance(value, ModuleType | FunctionType | type):
            return self._definition(value)
        if wrapped := getattr(value, "__wrapped__", None):  # by numba or a cache, say
            return [wrapped]
        return [type(value), _state(value)]

    def _definition(self, value: ModuleType | FunctionType | type) -> list[Any]:
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        if not _is_users(module):
            return [value.__name__]
        self.modules.add(module)
        if not isinstance(value, FunctionType):
            # Without what Python itself adds, such as file names and line numbers.
            own = {k: v for k, v in vars(value).items() if k[:2] != "__" or type(v) is FunctionType}
            return [getattr(value, "__bases__", ()), own]
        used = {name: value.__globals__.get(name) for name in _names(value.__code__)}
        closure = [_state(cell) for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, used, closure]


def _state(value: Any) -> Any:
    """What pickle would keep of an object; its attributes if it cannot be pickled."""
    try:
        if isinstance(value, CellType):
            return value.cell_contents
        reduced = value.__reduce_ex__(4)
    except Exception:
        return getattr(value, "__dict__", None)
    if isinstance(reduced, str):
        return reduced
    return [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]


def _is_users(module_name: str) -> bool:
    if module_name.partition(".")[0] in ("linksim", "blocks"):
        return False
    if module_name == "__main__" or module_name not in sys.modules:
        return True
    file = getattr(sys.modules[module_name], "__file__", None) or ""
    return file.endswith(".py") and not file.startswith(LIBRARY_FOLDERS)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
