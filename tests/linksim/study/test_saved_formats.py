"""What a release saved, every later one opens."""

import csv
from pathlib import Path

import pytest

import linksim

FORMAT_1 = Path(__file__).with_name("format1")


@pytest.mark.parametrize("table", ["summary", "users", "streams", "realizations"])
def test_format_1_opens_whole(table):
    with (FORMAT_1 / f"{table}.csv").open(encoding="utf-8-sig", newline="") as stream:
        header, *rows = csv.reader(stream)
    loaded = getattr(linksim.load(FORMAT_1), table)
    assert set(header) <= set(loaded) and len(loaded) == len(rows)
    assert "=μ², fixed" in set(loaded.scheme)


def test_its_scenario_still_draws_the_same_channels():
    saved = linksim.load(FORMAT_1).summary
    fresh = linksim.run(FORMAT_1 / "scenario.toml", workers=1, progress=False).summary
    assert fresh.sum_rate.tolist() == pytest.approx(saved.sum_rate.tolist(), rel=1e-5)
