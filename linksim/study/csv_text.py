"""CSV files in which text stays text, also in a spreadsheet."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# With the byte-order mark, Excel reads a label such as "μ² = 0.1" correctly.
ENCODING = "utf-8-sig"
_FORMULA = re.compile(r"'|\s*[=+\-@]|[\t\r]")


def guard(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def unguard(value: Any) -> Any:
    return value.removeprefix("'") if isinstance(value, str) else value


def write_csv(table: "pd.DataFrame", path: str | Path) -> None:
    text = table.to_csv(index=False) if table.empty else table.map(guard).to_csv(index=False)
    Path(path).write_text(text, "utf-8" if text.isascii() else ENCODING, newline="")
