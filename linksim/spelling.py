"""Reading numbers, ranges and names the way people type them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from unicodedata import normalize

from blocks.errors import InputError

MAX_RANGE = 10_000
DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
_PLAIN = str.maketrans(dict.fromkeys(DASHES, "-"))


def squash(name: object) -> str:
    """A name without case, separators or British spelling: "SD_RSMA" and "sd-rsma" agree."""
    plain = re.sub(r"[\W_]", "", normalize("NFKC", str(name)).casefold())
    return re.sub(r"(real|normal|optim)is", r"\1iz", plain)


def match(name: object, known: Iterable[str]) -> str | None:
    """The known name that this one spells, if any."""
    return next((each for each in known if squash(each) == squash(name)), None)


def parse_number(text: str) -> int | float:
    """Raises an InputError whose message continues a sentence that starts with the key."""
    plain = re.sub(r"^([+-])\s+", r"\1", text.translate(_PLAIN).strip())
    if re.fullmatch(r"[+-]?[\d.]+,[\d.,\s]+", plain):
        raise InputError(
            f"is '{text}', whose comma is ambiguous; write a decimal as 0.5 and a list as [0, 5]."
        )
    try:
        return int(plain) if re.fullmatch(r"[+-]?\d{1,30}", plain) else float(plain)
    except ValueError:
        raise InputError(f"must be a plain number, not '{text}'.") from None


def parse_list(key: str, text: str) -> list[int | float | str]:
    """A command line's comma-separated numbers, ranges and names."""
    values: list[int | float | str] = []
    for item in map(str.strip, text.strip("[]").split(",")):
        try:
            is_name = re.search("[a-df-z]", item, re.IGNORECASE)
            values += (
                [item] if is_name else parse_range(item) if ":" in item else [parse_number(item)]
            )
        except InputError as error:
            raise InputError(f"{key} {error}") from None
    return values


def is_range(value: object) -> bool:
    return isinstance(value, str) and bool(
        re.fullmatch(rf"[\d\s.eE+\-{DASHES}]*:[^a-df-z]*", value)
    )


def parse_range(text: str) -> list[int | float]:
    """MATLAB's "start:step:stop" or "start:stop", with both ends included."""
    numbers = [parse_number(part) for part in text.split(":")]
    if len(numbers) == 2:
        numbers.insert(1, 1)
    if len(numbers) != 3 or not all(map(math.isfinite, numbers)):
        raise InputError(f"is '{text}'; write a range as start:step:stop, such as 0:5:30.")
    start, step, stop = (Decimal(str(number)) for number in numbers)  # 0:0.1:0.3 ends at 0.3
    if step == 0 or (start != stop and (stop - start) / step < 1):
        raise InputError(
            f"is '{text}', whose step does not lead from start to stop; "
            "a range reads start:step:stop, such as 0:5:30."
        )
    count = int((stop - start) / step) + 1
    if count > MAX_RANGE:
        raise InputError(f"is '{text}', which is over {MAX_RANGE} values; take a larger step.")
    kind = int if all(isinstance(number, int) for number in numbers) else float
    return [kind(start + index * step) for index in range(count)]
