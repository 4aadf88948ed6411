import gc
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from linksim.channels.state import Channel, Estimate
from linksim.report import style
from linksim.study import store

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", deadline=None, derandomize=True, max_examples=30)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The collector would walk all that is imported, again and again, as numba compiles."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def print_quality():
    """Figures as users get them. Other tests draw the same, with fewer pixels and simpler fonts."""


@pytest.fixture(autouse=True)
def quick_figures(request, monkeypatch):
    if "print_quality" not in request.fixturenames:
        monkeypatch.setitem(style._PAPER, "pdf.fonttype", 3)
        monkeypatch.setitem(style._PAPER, "savefig.dpi", 50)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout. CI may not skip without it."""
    if not SHARED.is_dir():
        reason = "the reference data in ../shared is absent"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def single_threaded_blas():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Syncing guards against a power cut, which no test makes, and is half of a small run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        patch.setattr(store, "_SCHEMA", store._SCHEMA.replace("= NORMAL", "= OFF"))
        yield


@pytest.fixture(scope="session")
def reference_folder():
    return Path(__file__).with_name("reference")


@pytest.fixture(scope="session")
def reference(reference_folder):
    """`reference(name)` yields (CSV row, true Channel, Estimate) for a reference file."""
    distances = {"correlated": [50, 50, 50, 50], "near_far": [250, 250, 50, 50]}

    def cases(name):
        with np.load(reference_folder / f"{name}.npz") as arrays:
            true, estimated = arrays["H"], arrays["H_est"]
        system = ((4, 4, 4, 4), 10**-3.5, np.square(distances[name]))
        memo = {}
        for row in pd.read_csv(reference_folder / f"{name}.csv").itertuples():
            error = row.csi_error
            yield (
                row,
                Channel(true[row.realization], *system),
                Estimate(
                    (estimated if error else true)[row.realization],
                    *system,
                    power=10 ** (row.power_dbm / 10),
                    shrinkage=1 / (1 + error),
                    uncertainty=error / (1 + error),
                    seed=row.realization,
                    memo=memo,
                ),
            )

    return cases
