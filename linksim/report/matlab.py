"""Results as a MATLAB file."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.io import savemat

from linksim.study.folder import TABLES, replacing

if TYPE_CHECKING:
    from linksim.report.results import Results


def write_mat(results: "Results", path: Path) -> Path:
    if path.is_dir():
        path /= "results.mat"
    elif path.suffix != ".mat":  # MATLAB would read it as text
        path = path.with_name(f"{path.name}.mat")
    variables: dict[str, Any] = {
        table: {name: _column(column) for name, column in getattr(results, table).items()}
        for table in TABLES
    }
    variables["scenario"] = json.dumps(results.scenario)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, "wb") as stream:
        savemat(stream, variables, long_field_names=True, do_compression=True)
    return path


def _column(column: pd.Series) -> np.ndarray:
    """Counts become doubles too: MATLAB would round a quotient of integers."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(bool if column.dtype.kind == "b" else float)[:, None]
    return column.fillna("").astype(str).to_numpy(object)[:, None]
