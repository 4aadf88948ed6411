"""A result folder as pandas tables."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from blocks.errors import InputError
from linksim.study.csv_text import ENCODING, unguard
from linksim.study.folder import SAMPLES, TABLES, read_manifest


class Results:
    """The tables of one run. Their first columns are `scheme` and the `swept` keys.

    Attributes:
        summary: a row per scheme and point.
        users: a row per user, within each of those.
        streams: a row per receiver and stream.
        realizations: a row per channel realisation.
        scenario: the resolved scenario, as plain data.
        notes: what the schemes had to say, such as that a search was greedy.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._manifest = read_manifest(self.folder)
        self.scenario: dict[str, Any] = self._manifest["scenario"]
        self.swept: list[str] = self._manifest["swept"]
        self.notes: list[str] = self._manifest["notes"]
        self.summary, self.users, self.streams, self.realizations = map(self._table, TABLES)
        with np.load(self.folder / SAMPLES) as saved:
            self._samples = {int(row): saved[row] for row in saved.files}
        if not self._manifest["complete"]:
            warnings.warn(
                f"The run in {folder} is unfinished; run it again to go on.", stacklevel=3
            )

    def _table(self, name: str) -> pd.DataFrame:
        path = self.folder / f"{name}.csv"
        if not path.exists():
            raise InputError(f"{self.folder} has no {path.name} yet; run its scenario again.")
        table = pd.read_csv(
            path,
            encoding=ENCODING,
            dtype={"scheme": str},
            keep_default_na=False,
            na_values=[""],
            float_precision="round_trip",
        )
        table["scheme"] = table["scheme"].map(unguard)
        return table
