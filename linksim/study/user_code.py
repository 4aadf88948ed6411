"""Users' own schemes and blocks: loading them, telling versions apart, sending them to workers."""

import hashlib
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from blocks.errors import InputError, suggest

_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
)


def is_reference(value: object) -> bool:
    return isinstance(value, str) and ".py" in value


def load_reference(reference: str, folder: Path, key: str) -> Any:
    """The object that "file.py:name" points to. The file is run to define it."""
    file, _, name = reference.strip().rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"{key}: write '{reference}' as \"file.py:name\", naming what to use.")
    path = (folder / Path(file).expanduser()).resolve()
    try:
        defined = _run_file(path, path.read_bytes())
    except OSError as error:
        raise InputError(f"{key}: cannot read {error.filename}: {error.strerror}.") from None
    except Exception as error:
        raise InputError(f"{key}: {path.name} failed to load: {describe_error(error)}") from error
    if name not in defined:
        public = [each for each in defined if callable(defined[each])]
        raise InputError(f"{key}: {path.name} defines no '{name}'; {suggest(name, public)}")
    return defined[name]


@cache
def _run_file(path: Path, source: bytes) -> dict[str, Any]:
    module = ModuleType(f"linksim_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
        del sys.modules[module.__name__]  # so that its functions are pickled by value
    return vars(module)


def describe_error(error: BaseException) -> str:
    """An exception in one line, with the last place in the user's code that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = tuple(
        str(Path(__file__).parents[2] / package) + "/" for package in ("linksim", "blocks")
    )
    theirs = [
        frame
        for frame in frames
        if not Path(frame.filename).as_posix().startswith((*_LIBRARY_FOLDERS, *ours, "<frozen"))
    ]
    places = [f"{Path(f.filename).name}, line {f.lineno}" for f in (theirs or frames)[-1:]]
    where = "; ".join([*places, *getattr(error, "__notes__", [])])
    text = f"{type(error).__name__}: {error}"
    return text if isinstance(error, SyntaxError) else f"{text} ({where})"


def display_name(code: Any) -> str:
    code = code.func if isinstance(code, partial) else code
    return getattr(code, "__name__", type(code).__name__)


def fingerprint(code: Any) -> str:
    """A hash that changes with the code, or with the user's code and data that it refers to."""
    digest = hashlib.sha256()
    for fact in _facts(code, {}, set()):
        digest.update(repr(fact).encode())
    return digest.hexdigest()[:16]


@contextmanager
def pickled_by_value(code: Any) -> Iterator[None]:
    """Let the user's modules travel inside pickles, since a worker may not have their files."""
    names: set[str] = set()
    for _ in _facts(code, {}, names):
        pass
    names -= cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(module_name: str) -> bool:
    if module_name.partition(".")[0] in ("linksim", "blocks"):
        return False
    if module_name == "__main__" or module_name not in sys.modules:
        return True
    file = getattr(sys.modules[module_name], "__file__", None) or ""
    return file.endswith(".py") and not file.startswith(_LIBRARY_FOLDERS)


def _facts(value: Any, seen: dict[int, Any], modules: set[str]) -> Iterator[object]:
    """Walk all that the user's code depends on, noting the user's `modules` on the way."""
    if value is None or isinstance(value, str | bytes | int | float | complex | range | Path):
        yield value
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield value.shape, hashlib.sha256(value.tobytes()).digest()
    elif id(value) not in seen:
        seen[id(value)] = value
        for part in _parts(value, modules):
            yield from _facts(part, seen, modules)


def _parts(value: Any, modules: set[str]) -> list[Any]:
    if isinstance(value, Mapping):
        return [part for item in value.items() for part in item]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if hasattr(type(value), "__func__") or isinstance(value, property):
        return [getattr(value, name, None) for name in ("__func__", "__self__", "fget")]
    if hasattr(value, "py_func"):  # compiled by numba
        return [value.py_func]
    if not isinstance(value, ModuleType | FunctionType | type):
        return [type(value), getattr(value, "__name__", None), _attributes(value)]
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
    if not _is_users(module):
        return [value.__name__]
    modules.add(module)
    if not isinstance(value, FunctionType):
        return [getattr(value, "__bases__", ()), _attributes(value)]
    used = {name: value.__globals__.get(name) for name in _names(value.__code__)}
    closure = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, used, closure]


def _attributes(value: Any) -> dict[str, Any]:
    """Without what Python itself adds, such as file names and line numbers."""
    attributes = getattr(value, "__dict__", {}).items()
    return {k: v for k, v in attributes if not k.startswith("__") or isinstance(v, FunctionType)}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
