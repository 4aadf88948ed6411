"""Reading TOML as editors save it and as people type or paste it."""

import codecs
import re
import tomllib
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from blocks.errors import InputError
from linksim.spelling import DASHES

MAX_BYTES = 1_000_000

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]* | ^```\w*[ ]*$)
    | (?P<path>\bfile\s*=\s*"[^"\n]*" | "[^"\n]*\.py:\w+")
    | (?P<text>\"\"\"[\s\S]*?\"\"\" | '''[\s\S]*?''' | "(?:\\.|[^"\\\n])*" | '[^'\n]*')
    | [“”„](?P<curly>[^“”"\n]*)[“”"] | [‘’](?P<single>[^‘’'\n]*)[‘’']
    | (?P<truth>\b(?:True|False|TRUE|FALSE)\b)
    | (?P<bare_fraction>(?<![\w."'])\.(?=\d)) | (?P<bare_point>(?<=\d)\.(?=[\s,\]}]|$))
    | (?P<dash>[-"""
    + DASHES
    + r"""](?:[^\S\n]+(?=[\d.]))?)
    | (?P<space>[^\S\n\t ]) | [\u200b\ufeff\u00ad\x1a]""",
    re.VERBOSE | re.MULTILINE,
)


class ScenarioNote(UserWarning):
    """Something that the user should know, although the run goes on."""


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the scenario {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path.name} is over {MAX_BYTES:,} bytes, too large for a scenario file.")
    return parse_toml(_decode(data, path.name), path.name)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    lines = re.split(r"\r*\n|\r", text)
    try:
        return tomllib.loads(_TOKEN.sub(_plain, "\n".join(lines)))
    except RecursionError:
        raise InputError(f"{source} nests too deeply to be a scenario.") from None
    except ValueError as error:
        reason = re.sub(r" \(at .*", "", str(error)).lower()
        place = re.search(r"line (\d+)", str(error))
        number = int(place[1]) if place else len(text.rstrip().splitlines())
        line = lines[number - 1].strip()[:80]
        raise InputError(
            f"{source}, line {number}: cannot read `{line}` ({reason}); {_advice(line, reason)}."
        ) from None


def _advice(line: str, reason: str) -> str:
    if "overwrite" in reason or "twice" in reason or "duplicate" in reason:
        return "give each key and table once"
    if re.search(r"=\s*[^\[{\"']*\d,\d", line):
        return "write a decimal as 0.5 and a list as [0, 5]"
    return 'write key = value, with text and ranges in quotes ("0:5:30") and lists as [1, 2]'


def _plain(token: re.Match[str]) -> str:
    """Comments go and text stays; anything else becomes what TOML expects."""
    kind, typed = token.lastgroup, token[0]
    if kind in ("curly", "single"):
        return '"' + token[kind].replace("\\", "/") + '"'
    spelled = {
        "path": re.sub(r"\\+", "/", typed),
        "text": typed,
        "truth": typed.lower(),
        "bare_fraction": "0.",
        "bare_point": ".0",
        "dash": "-",
        "space": " ",
    }
    return spelled.get(kind or "", "")


def _decode(data: bytes, source: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding or 0 in data else _from_code_page(data, source)
    if "\0" in text:
        raise InputError(
            f"{source} is not a text file; a scenario is TOML (see `linksim init`), and "
            "`linksim inspect` reads channel files."
        )
    return text


def _from_code_page(data: bytes, source: str) -> str:
    """A file does not say which code page it is in. That matters only inside quoted text."""
    lines = []
    for number, raw in enumerate(data.splitlines(), start=1):
        with suppress(UnicodeDecodeError):  # a stray byte elsewhere must not garble this line
            lines.append(raw.decode())
            continue
        lines.append(line := raw.decode("cp1252", "replace"))
        kept = _TOKEN.sub(_plain, line).strip()
        if re.search(rf"[^\x00-\x7f{DASHES}]", kept):
            warnings.warn(
                f"{source} is not UTF-8, so line {number} was read as Western European: "
                f"`{kept}`. If that looks wrong, save the file as UTF-8.",
                ScenarioNote,
                stacklevel=2,
            )
    return "\n".join(lines)
