"""Sum rates on fixed channels, against an independent implementation."""

from dataclasses import replace

import numpy as np
import pytest

from linksim.power import sca
from linksim.schemes.bd import bd
from linksim.schemes.sd_rsma import sd_rsma, sd_rsma_all
from linksim.theory.rates import achievable_rates

both_files = pytest.mark.parametrize("name", ["correlated", "near_far"])


@both_files
def test_designs_in_closed_form(reference, name):
    for row, channel, estimate in reference(name):
        designs = {
            "equal_power_all": sd_rsma_all(estimate, power="equal"),
            "equal_power_0_2": sd_rsma(estimate, power="equal", common_users=[0, 2]),
            "bd": bd(estimate),
        }
        for column, design in designs.items():
            rate = achievable_rates(design, channel).sum_rate
            assert rate == pytest.approx(getattr(row, column), abs=1e-5)


@both_files
def test_optimised_designs(reference, name):
    points = {}
    for row, channel, estimate in reference(name):
        designs = sd_rsma(estimate), sd_rsma_all(estimate)
        best, everyone = (design.designed_rates.sum() for design in designs)
        assert all(design.converged for design in designs)
        assert best >= row.sd_rsma_designed * (1 - 1e-3)
        assert best + 1e-9 >= everyone >= bd(estimate).designed_rates.sum() - 1e-9
        ours = [achievable_rates(design, channel).sum_rate for design in designs]
        point = points.setdefault((row.csi_error, row.power_dbm), [])
        point.append([ours, [row.sd_rsma, row.sd_rsma_all]])
    for point in points.values():
        ours, theirs = np.mean(point, axis=0)
        assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize(
    ("dbm", "robust", "own_filters", "mmse"),
    [
        (30, False, 18.6, 25.4),
        (40, False, 17.9, 24.5),
        (30, True, 32.2, 44.9),
        (40, True, 34.3, 55.1),
    ],
)
def test_rates_under_csi_error(reference, dbm, robust, own_filters, mmse):
    rates = []
    for row, channel, estimate in reference("correlated"):
        if row.csi_error and row.power_dbm == 30:
            design = sd_rsma(replace(estimate, power=10 ** (dbm / 10)), robust=robust)
            received = design, design.without_filters()
            rates.append([achievable_rates(each, channel).sum_rate for each in received])
    assert (np.mean(rates, axis=0) >= 0.98 * np.array([own_filters, mmse])).all()


@both_files
def test_greedy_search_loses_under_one_percent(reference, name):
    ratios = [
        sd_rsma(estimate, search="greedy").designed_rates.sum() / row.sd_rsma_designed
        for row, _, estimate in reference(name)
        if not row.csi_error
    ]
    assert np.mean(ratios) > 0.99


@pytest.mark.parametrize(("realization", "power_dbm"), [(3, 40), (9, 45), (1, 80)])
def test_newton_holds_on_to_a_narrow_hill(reference, monkeypatch, realization, power_dbm):
    """On these channels Algorithm 1 alone would crawl for a thousand steps."""
    monkeypatch.setattr(sca, "MAX_STEPS", 0)
    estimate = next(
        estimate
        for row, _, estimate in reference("correlated")
        if row.csi_error and row.realization == realization
    )
    assert sd_rsma(replace(estimate, power=10 ** (power_dbm / 10))).converged
