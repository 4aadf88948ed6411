"""Source files: linksim's own, and those of the user's that some code imports."""

import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name, spec_from_loader
from modulefinder import ModuleFinder
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
OWN_FOLDERS = tuple(Path(__file__).parents[2] / package for package in ("linksim", "blocks"))
_CHANGE_NO_RESULT = ("report", "checking", "complexity", "presets", "cli.py", "scripting.py")
_compile = lru_cache(maxsize=256)(compile)


@cache
def linksim_source_hash() -> str:
    """Changes with any file that a result depends on. It stays fixed within a process."""
    digest = hashlib.sha256()
    for folder in OWN_FOLDERS:
        for path in sorted(folder.rglob("*"), key=Path.as_posix):
            name = path.relative_to(folder)
            if path.suffix in (".py", ".csv", ".txt") and name.parts[0] not in _CHANGE_NO_RESULT:
                digest.update(name.as_posix().encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Source(SourceLoader):
    """A module as it was read. Loading it from here needs no file, and no stale .pyc can intrude.

    A folder without an __init__.py stands as a package with no text.
    """

    path: str
    text: bytes

    def get_filename(self, fullname: str) -> str:
        return self.path

    def get_data(self, path: str) -> bytes:
        return self.text

    def compiled(self) -> CodeType:
        """Empty for a file with a syntax error, which is reported if it is ever imported."""
        try:
            return _compile(self.text, self.path, "exec")
        except (SyntaxError, ValueError):
            return _compile(b"", self.path, "exec")


Sources = dict[str, Source]  # by module name


def is_users_file(path: str | None) -> bool:
    return (
        path is not None
        and path.endswith(".py")
        and not path.startswith(LIBRARY_FOLDERS)
        and not any(Path(path).is_relative_to(folder) for folder in OWN_FOLDERS)
    )


def imported_sources(code: CodeType, folder: Path, package: str = "") -> Sources:
    """The user's modules that code imports, inside functions too, and those that they import.

    Modules in `folder` come before those on Python's path.
    """
    sources: Sources = {}
    pending = list(_imported_names(code, package))
    while pending:
        name = pending.pop()
        if name not in sources and (source := _find(name, folder)):
            sources[name] = source
            inside = name if source.is_package(name) else name.rpartition(".")[0]
            pending += _imported_names(source.compiled(), inside)
    return sources


def _imported_names(code: CodeType, package: str) -> Iterator[str]:
    """Candidates for modules: `from a.b import c` gives a, a.b and a.b.c."""
    names = []
    for kind, details in ModuleFinder().scan_opcodes(code):
        if kind == "relative_import" and details[0] > len(package.split(".") if package else ()):
            continue
        if kind != "store":
            *level, members, module = details
            module = resolve_name("." * sum(level) + module, package)
            names += [module, *(f"{module}.{member}" for member in members or ())]
    if {"import_module", "__import__"} & set(code.co_names):
        names += [each for each in code.co_consts if isinstance(each, str)]
    for name in names:
        parts = name.split(".")
        if all(part.isidentifier() for part in parts):
            yield from (".".join(parts[: end + 1]) for end in range(len(parts)))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imported_names(constant, package)


def _find(name: str, folder: Path) -> Source | None:
    top, *inner = name.split(".")
    spec = PathFinder.find_spec(top, [str(folder)])
    if not (spec and spec.origin) or not _may_replace(sys.modules.get(top)):
        spec = _on_python_path(top) or spec
    if spec is None:
        return None
    stem = Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))
    stem = stem.with_suffix("").joinpath(*inner) if stem.name else stem
    for path in (stem / "__init__.py", Path(f"{stem}.py")):
        if path.is_absolute() and is_users_file(str(path)) and path.is_file():
            return Source(str(path), path.read_bytes())
    bare = stem / "__init__.py"
    is_bare_package = stem.is_absolute() and is_users_file(str(bare)) and any(stem.glob("*.py"))
    return Source(str(bare), b"") if is_bare_package else None


def _on_python_path(name: str) -> ModuleSpec | None:
    """Where Python finds a top-level module, passing over those of other studies."""
    module = sys.modules.get(name)
    if name in _FINDER.sources and _may_replace(module):
        return PathFinder.find_spec(name)
    try:
        return find_spec(name)
    except ValueError:  # a module without a spec, such as __main__
        return None


def _may_replace(module: ModuleType | None) -> bool:
    return module is None or is_users_file(getattr(module, "__file__", None))


class _Finder:
    """Serves the user's modules to `import`, ahead of Python's own finders."""

    def __init__(self) -> None:
        self.sources: Sources = {}
        self.first_seen: WeakKeyDictionary[ModuleType, Source] = WeakKeyDictionary()

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        return spec_from_loader(name, self.sources[name]) if name in self.sources else None

    def is_outdated(self, module: ModuleType, source: Source) -> bool:
        if isinstance(module.__loader__, Source):
            return module.__loader__ != source
        is_same_file = Path(module.__file__ or "").resolve() == Path(source.path).resolve()
        return not is_same_file or self.first_seen.setdefault(module, source).text != source.text


_FINDER = _Finder()


def make_importable(sources: Sources) -> None:
    """From now on `import` gives these modules, and not another study's or an earlier version."""
    if sources and _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    loaded = {name: sys.modules[name] for name in sources if name in sys.modules}
    loaded = {name: module for name, module in loaded.items() if _may_replace(module)}
    outdated = [name for name in loaded if _FINDER.is_outdated(loaded[name], sources[name])]
    if outdated:
        for name in loaded:  # all of them, since they may hold on to each other
            del sys.modules[name]
    _FINDER.sources |= sources
