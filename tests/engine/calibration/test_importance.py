"""Importance sampling against plain draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import normal, said

import wn_diagnostics as wn


def run(x, **options):
    return wn.test_whiteness(
        x, "max_correlation", **{"nlags": 3, "rng": 0, "progress": False, **options}
    )


def planted(size, factor=0.0):
    x = normal(150, 8) + factor * normal(150, 1, seed=1)
    x[2:, 0] += size * x[:-2, 1]
    return x


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (planted(0.3), {}),
        (planted(0.35, 1.5), {"kernel": "bartlett"}),
        (planted(0.3), {"studentize": True}),
        (np.where(normal(150, 8, seed=2) > 1.5, np.nan, planted(0.33)), {"missing": "pairwise"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*observations are too few")
def test_it_agrees_with_plain_draws(x, options):
    plain, weighted = (
        run(x, n_resamples=40_000, **options),
        run(x, calibration="importance", **options),
    )
    assert weighted.n_resamples < 500
    assert abs(weighted.pvalue - plain.pvalue) < 3 * np.hypot(
        weighted.details["pvalue_se"], plain.pvalue_se
    )
    assert weighted.pvalue_se <= 0.1 * weighted.pvalue
    assert weighted.crit_value == pytest.approx(plain.crit_value, rel=0.03)
    assert_allclose(weighted.by_lag["pvalue"], plain.by_lag["pvalue"], atol=0.12)
    assert_allclose(weighted.pairs["pvalue"][:5], plain.pairs["pvalue"][:5], atol=0.12)
    assert weighted.pairs["pvalue"][0] == weighted.pvalue


def test_the_far_tail_of_one_sum_is_a_normal_tail():
    y = wn.simulation.autoregression([0.6], normal(300))
    z = (y - y.mean()) / y.std()
    result = run(y, nlags=1, calibration="importance", kernel="bartlett", bandwidth=0.5)
    assert result.pvalue == pytest.approx(
        2 * stats.norm.sf(result.statistic / np.std(z[1:] * z[:-1])), rel=1e-3, abs=0
    )
    assert result.pvalue < 1e-12


def test_a_large_pvalue_turns_to_plain_draws():
    x = normal(150, 8)
    x[:, 0] = np.roll(x[:, 0], 3)
    results = [run(x, bandwidth=1.0, nlags=k, calibration="importance") for k in range(1, 9)]
    largest = max(results, key=lambda result: result.pvalue)
    assert "ordinary multiplier bootstrap was used" in said(largest)
    assert largest.pvalue == run(x, bandwidth=1.0, nlags=largest.nlags).pvalue


def test_workers_and_budget_do_not_change_it():
    x = normal(300, 80)
    x[1:, 0] += 0.3 * x[:-1, 1]
    expected, previous = (
        run(x, nlags=6, calibration="importance", n_jobs=1),
        wn.set_memory_budget(3e6),
    )
    try:
        assert run(x, nlags=6, calibration="importance", n_jobs=2).pvalue == expected.pvalue
    finally:
        wn.set_memory_budget(previous)


def test_a_lengthy_call_mentions_it(monkeypatch):
    assert "importance" not in said(run(planted(0)))
    monkeypatch.setattr("wn_diagnostics._methods.max_correlation.SLOW_MULTIPLICATIONS", 1e6)
    assert 'calibration="importance"' in said(run(planted(0)))


def test_the_critical_value_at_a_very_high_level_is_near_zero():
    y = normal(300)
    result = run(y, nlags=1, calibration="importance", kernel="bartlett", bandwidth=0.5, signif=0.9)
    z = (y - y.mean()) / y.std()
    assert 0 <= result.crit_value <= 1.01 * stats.norm.isf(0.45) * np.std(z[1:] * z[:-1])


def test_nearly_collinear_series_get_the_ordinary_bootstrap():
    x = wn.simulation.autoregression([0.3], normal(150, 1)) + 0.01 * normal(150, 25, seed=1)
    options = {"nlags": 1, "bandwidth": 1.0, "n_resamples": 199}
    result = run(x, calibration="importance", **options)
    assert "ordinary multiplier bootstrap was used" in said(result)
    assert result.pvalue == run(x, **options).pvalue


def test_the_replications_are_limited_whatever_precision_is_asked_for():
    usual, precise = (
        run(planted(0.15, 1.0), calibration="importance", n_resamples=count)
        for count in (999, 10**5)
    )
    assert 800 <= precise.n_resamples < 1000
    ratio = np.sqrt(usual.n_resamples / precise.n_resamples)
    assert precise.pvalue_se == pytest.approx(ratio * usual.pvalue_se, rel=0.25)
    assert abs(precise.pvalue - usual.pvalue) < 3 * usual.pvalue_se
