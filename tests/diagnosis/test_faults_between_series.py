"""Spillovers, breaks of a whole system, slow mean reversion and asymmetry in a covariance model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from scipy import signal
from support import doubtful, normal

import wn_diagnostics as wn

pytestmark = doubtful


def diagnose(fit, **options):
    return wn.diagnose(fit, rng=0, n_resamples=199, calibration="asymptotic", **options)


def returns_and_variances(spillover=0.0, leverage=0.0):
    returns, variances = normal(1500, 2), np.ones((1501, 2))
    for t, today in enumerate(returns):
        today *= np.sqrt(variances[t])
        reaction = 0.1 + leverage * np.sign(-today)
        variances[t + 1] = 0.1 + reaction * today**2 + 0.8 * variances[t]
        variances[t + 1, 1] += spillover * today[0] ** 2
    return pd.DataFrame(returns, columns=["oil", "gas"]), variances[:-1]


def garch_fits(returns):
    return {name: arch_model(y).fit(disp="off") for name, y in returns.items()}


def covariances(fits):
    variances = np.column_stack([fit.conditional_volatility**2 for fit in fits.values()])
    return variances[:, :, None] * np.eye(2)


@pytest.mark.parametrize("given", [False, True])
def test_a_spillover_is_named_with_its_sender(given):
    returns = returns_and_variances(spillover=0.3)[0]
    fits = garch_fits(returns)
    report = diagnose(returns, conditional_cov=covariances(fits)) if given else diagnose(fits)
    assert (report.advice.kind, report.advice.series) == ("spillover", "gas")
    assert "shocks to oil" in report.advice.evidence and report["arch"].status == "fail"


def test_true_variances_show_neither_spillover_nor_asymmetry():
    returns, variances = returns_and_variances(spillover=0.3, leverage=0.1)
    report = diagnose(returns, conditional_cov=variances[:, :, None] * np.eye(2))
    assert report.advice is None and report["asymmetry"].pvalue > 0.01


@pytest.mark.parametrize("model", ["given", "one series", "CCC"])
def test_asymmetry_is_found_in_a_covariance_model(model):
    returns = returns_and_variances(leverage=0.1)[0]
    cov = covariances(garch_fits(returns))
    if model == "CCC":
        report = diagnose(pytest.importorskip("pymgarch").CCC().fit(returns))
    elif model == "given":
        report = diagnose(returns, conditional_cov=cov)
    else:
        report = diagnose(returns["oil"], conditional_cov=cov[:, 0, 0])
    assert report.advice.kind == "asymmetry" and "negative shocks raise" in report.advice.evidence


def test_small_changes_in_many_coefficients_are_a_break():
    y = normal(400, 5)
    signs = (-1.0) ** np.add.outer(np.arange(5), np.arange(5))
    for t in range(1, 400):
        y[t] += (0.07 if t > 200 else -0.07) * signs @ y[t - 1]
    report = diagnose(sm.tsa.VAR(y).fit(1))
    assert report.advice.kind == "break" and abs(int(report.advice.row) - 200) < 40
    assert report["stability"].result.method == "sup-LM of the system"


def test_a_late_shift_of_one_series_against_another_gets_a_step():
    errors = normal(200, 2) @ np.linalg.cholesky([[1, 0.95], [0.95, 1]]).T
    errors[180:] += [0.4, -0.4]
    fit = sm.tsa.VAR(wn.simulation.autoregression([0.3], errors)).fit(1)
    advice = diagnose(fit).advice
    assert advice.kind == "break" and abs(int(advice.row) - 179) <= 3
    assert diagnose(advice.apply(fit))["stability"].status == "pass"


@pytest.mark.parametrize("changes", ["correlation", "variance"])
def test_a_break_in_the_correlations_is_told_from_one_in_a_variance(changes):
    errors = normal(400, 3) + normal(400, 1, seed=1)
    if changes == "correlation":
        errors[:200] = np.sqrt(2) * normal(200, 3, seed=2)
    else:
        errors[200:, 0] *= 3
    report = diagnose(sm.tsa.VAR(wn.simulation.autoregression([0.3], errors)).fit(1))
    is_found = report["stability"].result.method == "correlation_break"
    assert is_found == (report.advice.kind == "correlation") == (changes == "correlation")
    if is_found:
        assert abs(int(report.advice.row) - 200) < 30 and report.plot().axes


def test_slow_mean_reversion_asks_for_an_ar_and_an_ma_term():
    report = diagnose(signal.lfilter([1, -0.98], [1, -0.93], normal(3000)))
    assert report.advice.kind == "lags" and "reverse slowly" in report.advice.evidence
    assert report["stability"].result.method == "variance ratio"
    assert report.plot().axes


def test_an_outlier_near_the_end_does_not_pass_for_mean_reversion():
    values = normal(300)
    values[-2] = 100
    assert diagnose(values)["stability"].status == "pass"


def test_slow_regressors_do_not_pass_for_mean_reversion():
    waves = np.cos(np.outer(np.arange(1000), np.arange(30)) * np.pi / 1000)
    fit = sm.OLS(normal(1000), waves).fit()
    assert wn.test_whiteness(fit, "variance_ratio").pvalue < 0.01
    assert diagnose(fit)["stability"].status == "pass"
