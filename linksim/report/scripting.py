"""The command line that scenario and benchmark scripts share."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def script_options(description: str | None) -> argparse.Namespace:
    """Parse `--small` (a quick run) and `--out DIR` (by default results/<script name>)."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="a quick run with rough numbers")
    parser.add_argument("--out", type=Path, help="the folder for tables and figures")
    options = parser.parse_args()
    name = Path(sys.argv[0]).stem + ("-small" if options.small else "")
    options.out = options.out or Path("results") / name
    options.workers = 1 if options.small else None  # starting workers would take longest
    options.out.mkdir(parents=True, exist_ok=True)
    return options


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a table. Floats get four significant digits; text is never read as markup."""
    table = Table(title=Text(title) if title else None, box=box.SIMPLE_HEAD, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(Text(name), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(f"{v:.4g}" if isinstance(v, float) else str(v)) for v in row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)
