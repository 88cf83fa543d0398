"""Residuals that differ only by estimation error or rounding are ranked as ties."""

import numpy as np
import pytest
import statsmodels.api as sm
from arch import arch_model
from scipy.stats import rankdata
from support import doubtful, normal, said

import wn_diagnostics as wn
from wn_diagnostics._numerics.ties import ranks

RANK_TESTS = {"ling_li_rank": {}, "norm_rank": {}, "rank_max": {}, "sign_bias": {"rank": True}}


def changes(seed=0, n=180):
    return np.random.default_rng(seed).choice([0, 0.25, -0.25], n, p=[0.88, 0.06, 0.06])


def statistic(data, method):
    return wn.test_whiteness(data, method, 1, **RANK_TESTS[method]).statistic


ERRORS = changes()
FITS = {
    "changes": lambda: sm.tsa.AutoReg(ERRORS, 3).fit(),
    "many lags": lambda: sm.tsa.AutoReg(ERRORS, 12).fit(),
    "levels": lambda: sm.tsa.AutoReg(5 + ERRORS.cumsum(), 2).fit(),
    "root 0.5": lambda: sm.tsa.AutoReg(wn.simulation.autoregression([0.5], ERRORS), 1).fit(),
    "regression": lambda: sm.OLS(ERRORS, sm.add_constant(normal(180).cumsum())).fit(),
    "state space": lambda: sm.tsa.SARIMAX(ERRORS, order=(0, 0, 1), trend="c").smooth(
        [0.01, 0.05, 1]
    ),
}


@doubtful
@pytest.mark.parametrize("name", FITS)
def test_the_ranks_are_those_of_the_true_errors(name):
    fit = FITS[name]()
    errors = ERRORS[-len(wn.get_residuals(fit).values) :]
    for method in ("ling_li_rank", "rank_max"):
        assert statistic(fit, method) == pytest.approx(statistic(errors, method))
    for method, options in RANK_TESTS.items():
        assert "ranked as ties" in said(wn.test_whiteness(fit, method, **options))


@doubtful
def test_ties_are_restored_in_systems_panels_and_volatility_models():
    data = np.column_stack([changes(1), changes(2)])
    panel = [sm.tsa.AutoReg(column, 2).fit() for column in data.T]
    for fit in (sm.tsa.VAR(data).fit(2), panel):
        assert statistic(fit, "ling_li_rank") == pytest.approx(statistic(data[2:], "ling_li_rank"))
    illiquid = arch_model(normal(400) * (normal(400, seed=1) > 0.3)).fix([0.02, 0.1, 0.05, 0.7])
    result = wn.test_whiteness(illiquid, "li_mak", rank=True)
    assert "ranked as ties" in said(result)
    assert result.pvalue > 0.01


@doubtful
def test_size_and_power():
    def rejects(errors):
        return wn.test_whiteness(sm.tsa.AutoReg(errors, 3).fit(), "ling_li_rank").pvalue < 0.05

    # A 5% test rejects more than 7 of 40 correct models with probability 0.001.
    assert sum(rejects(changes(seed)) for seed in range(40)) <= 7
    # The changes come in two spells.
    active = np.isin(np.arange(180) // 15, [2, 8])
    assert rejects(0.25 * np.sign(normal(180)) * active)


@doubtful
@pytest.mark.parametrize("degrees", [1, 3, 100])
def test_continuous_errors_keep_their_statistic(degrees):
    fit = sm.tsa.AutoReg(np.random.default_rng(0).standard_t(degrees, 200), 3).fit()
    for method in RANK_TESTS:
        assert statistic(fit, method) == statistic(fit.resid, method)


@pytest.mark.parametrize("name", ["changes", "levels"])
@pytest.mark.parametrize("calibration", [None, "auto"])
def test_bare_residuals_with_near_ties_get_a_warning(name, calibration):
    with pytest.warns(wn.CalibrationWarning, match="Pass the fitted model"):
        wn.test_whiteness(FITS[name]().resid, "ling_li_rank", calibration=calibration, rng=0)


def test_auto_bootstraps_where_a_series_seldom_changes():
    fit = sm.tsa.VAR(np.column_stack([ERRORS, normal(180, 2)])).fit(2)
    with pytest.warns(wn.CalibrationWarning, match="a series seldom changes"):
        wn.test_whiteness(fit, "lm")
    for method in ("lm", "ling_li_rank"):
        result = wn.test_whiteness(fit, method, calibration="auto", n_resamples=39, rng=0)
        assert result.calibration in ("wild", "permutation")


def test_exact_ties_get_no_warning_and_no_note():
    rain = np.random.default_rng(0).gamma(0.5, size=180) * (normal(180) > 0.3)
    for data in (ERRORS, rain):
        assert "ties" not in said(wn.test_whiteness(data, "ling_li_rank"))


def test_diagnose_finds_no_arch_in_a_rate_that_seldom_changes():
    fit = FITS["changes"]()
    for data in (fit, fit.resid):
        assert wn.diagnose(data, rng=0, n_resamples=99).advice is None


def test_decimal_differences_are_tied():
    tenths = np.random.default_rng(0).integers(-2, 3, 200)
    differences = np.diff(np.r_[100, 100 + tenths.cumsum()] / 10)
    assert len(set(differences)) > 5
    assert np.array_equal(ranks(differences, 0), rankdata(tenths))


@doubtful
def test_rank_max_allows_for_the_smaller_variance_of_tied_ranks():
    centred = rankdata(ERRORS) - 181 / 2
    correlation = centred[1:] @ centred[:-1] / (centred @ centred) + 1 / 180
    expected = abs(correlation) * np.sqrt(5 * 180**2 / (5 * 179 - 4))
    assert statistic(ERRORS, "rank_max") == pytest.approx(expected)


def test_the_default_test_warns_of_a_level_that_seldom_moves_and_only_rises():
    rises = np.abs(ERRORS)
    with pytest.warns(wn.CalibrationWarning, match="Fit the model to the changes"):
        wn.test_whiteness(sm.tsa.AutoReg(rises.cumsum(), 2).fit(), rng=0, n_resamples=99)
    for series in (rises, ERRORS.cumsum(), np.abs(normal(180)).cumsum()):
        result = wn.test_whiteness(sm.tsa.AutoReg(series, 2).fit(), rng=0, n_resamples=99)
        assert "one direction" not in said(result)
