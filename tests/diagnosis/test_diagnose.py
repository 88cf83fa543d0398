"""The report names planted faults, and says what it could not test."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import GARCH
from scipy import stats
from statsmodels.tsa.api import VAR, VECM
from support import doubtful, normal

import wn_diagnostics as wn
from wn_diagnostics._models.shared.least_squares import LeastSquares
from wn_diagnostics.simulation import autoregression, errors


def diagnose(data, **options):
    return wn.diagnose(data, signif=0.01, rng=0, n_resamples=199, **options)


def monthly(coefs, kind="normal"):
    y = autoregression(coefs, errors(kind, 500, 2, rng=0))
    return pd.DataFrame(y, pd.period_range("1980-01", periods=500, freq="M"), ["oil", "wages"])


def gjr():
    return GARCH(1, 1, 1).simulate(
        [0.05, 0.0, 0.35, 0.75], 3000, np.random.default_rng(0).standard_normal
    )[0]


def test_a_correct_model_passes():
    report = diagnose(VAR(monthly([0.5])).fit(1))
    assert report.to_frame()["status"].tolist() == [
        *["pass"] * 3,
        "not applicable",
        *["pass"] * 3,
        "not applicable",
        *["pass"] * 2,
    ]
    assert report.advice is None
    assert "lags 1 to 24" in report.verdict
    assert report.verdict.startswith("No misspecification was found")


def test_an_omitted_cross_effect():
    report = diagnose(VAR(monthly([0.5, 0.0, [[0, 0], [0.4, 0]]])).fit(1))
    assert report["serial"].verdict.startswith("wages depends on oil at lag 3")
    assert "try 3 lags" in report["serial"].verdict


def test_an_omitted_lag_in_a_vecm():
    fit = VECM(monthly([0.2, 0.45]).cumsum(), k_ar_diff=1, coint_rank=0).fit()
    assert "k_ar_diff=2" in diagnose(fit)["serial"].verdict


def test_a_seasonal_term():
    report = diagnose(VAR(monthly([0.0] * 11 + [0.4])).fit(1))
    assert "seasonal pattern" in report.verdict
    assert "period 12" in report["seasonal"].verdict


def test_garch_errors():
    report = diagnose(VAR(monthly([0.5], "own_garch")).fit(1))
    assert "volatility clustering (ARCH effects), but the tests of the mean pass" in report.verdict


def test_a_missed_asymmetry():
    report = diagnose(arch_model(gjr()).fit(disp="off"))
    assert "asymmetry" in report.verdict
    assert "negative shocks raise" in report["asymmetry"].verdict
    mirrored = diagnose(arch_model(-gjr()).fit(disp="off"))
    assert "positive shocks raise" in mirrored["asymmetry"].verdict


def test_tests_that_do_not_apply_give_the_reason():
    report = diagnose(arch_model(gjr()[:500], o=1, dist="t").fit(disp="off"), period=600)
    assert (report["normality"].status, report["normality"].pvalue) == ("not applicable", None)
    assert "Student" in report["normality"].verdict
    assert "Too few observations" in report["seasonal"].verdict


def test_normality_names_the_outlier():
    y = monthly([0.0])
    y.loc["1987-10", "wages"] = -9
    section = diagnose(y)["normality"]
    assert section.pvalue == pytest.approx(2 * stats.shapiro(y["wages"]).pvalue, rel=1e-3)
    assert section.verdict.startswith(("wages", "The residuals of wages"))
    assert "1987-10" in section.verdict


def test_more_series_than_rows():
    y = errors("normal", 80, 100, rng=0)
    y[2:, 9] += 3 * y[:-2, 4]
    report = diagnose(y)
    assert report["serial"].verdict.startswith("y10 depends on y5 at lag 2")
    assert report["arch"].result.method == "norm_rank"
    report.plot().canvas.draw()


def test_gaps():
    y = monthly([0.0], "variance_break")
    y.iloc[100:103, 0] = np.nan
    assert diagnose(y, missing="pairwise")["arch"].status == "fail"


def test_compare():
    y = monthly([0.3, 0.4])
    comparison = wn.compare({f"VAR({q})": VAR(y).fit(q) for q in (1, 2, 4)}, rng=0, n_resamples=199)
    assert (comparison.to_frame()["serial"] <= 0.01).tolist() == [True, False, False]
    assert {report["serial"].result.nlags for report in comparison.reports.values()} == {24}
    with pytest.raises(wn.UnsupportedInputError, match="dict"):
        wn.compare(y)


def test_arch_in_one_series_and_a_weak_shared_pattern(var_fit):
    y = errors("normal", 1000, 6, rng=0)
    y[:, 3] = errors("own_garch", 1000, 1, rng=1)[:, 0]
    assert "mainly in y4:" in wn.diagnose(y, rng=0, n_resamples=199)["arch"].verdict
    shared = diagnose(var_fit)["arch"]
    # Twice the p-value of MTS 1.2.1's rank test.
    assert shared.pvalue == pytest.approx(2 * 1.537072469304e-09)


def test_sections_share_their_refits(monkeypatch):
    made, refit = [], LeastSquares.__call__
    monkeypatch.setattr(
        LeastSquares, "__call__", lambda *a: made.append(len(a[1].keys)) or refit(*a)
    )
    report = diagnose(VAR(monthly([0.5])).fit(1), calibration="wild", n_jobs=1)
    drawn = [s.result.calibration for s in report.sections if s.result and s.result.n_resamples]
    assert drawn == ["wild", "wild", "permutation", "wild", "wild"]
    assert sum(made) == 2 * 199


def test_a_lone_weak_rejection_is_doubt_and_not_a_fault():
    y = normal(400)
    y += 2.45 / 20 - y.mean()
    report = wn.diagnose(y, rng=0)
    assert (report["mean"].status, report["mean"].advice.kind) == ("fail", "constant")
    assert report.advice is None
    assert "rejection for mean" in report.verdict and "No misspecification" not in report.verdict


def test_heavy_tails_and_clustering_are_not_outliers():
    assert diagnose(errors("t3", 500, 1, rng=0)).advice is None
    assert diagnose(errors("own_garch", 1000, 1, rng=0)).advice.kind == "variance"
    y = monthly([0.5])
    y.loc["1987-10", "wages"] += 10
    assert diagnose(VAR(y).fit(1)).advice == wn.Advice("outliers", "wages", row="1987-10")


@doubtful
def test_compare_shows_criteria_only_for_the_same_data(returns):
    y, stop = returns[:600], {"options": {"maxiter": 1}, "show_warning": False}
    fits = {
        "GARCH": arch_model(y).fit(disp="off"),
        "GJR": arch_model(y, o=1).fit(disp="off", **stop),
    }
    comparison = wn.compare(fits, rng=0, n_resamples=39)
    table, (_, _, alpha, gamma, beta) = comparison.to_frame(), fits["GJR"].params
    assert table["bic"].tolist() == [fit.bic for fit in fits.values()]
    assert table.loc["GJR", "persistence"] == pytest.approx(alpha + gamma / 2 + beta)
    assert table["converged"].tolist() == [True, False]
    assert "GJR (!)" in str(comparison) and "did not converge" in str(comparison)
    fits["GJR"] = arch_model(returns[600:1200]).fit(disp="off")
    assert "aic" not in wn.compare(fits, rng=0, n_resamples=39).to_frame()


def test_panels_get_resampled_variance_sections():
    panel = [arch_model(y).fit(disp="off") for y in errors("t3", 500, 2, rng=1).T]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*normal likelihood")
        report = wn.diagnose(panel, rng=0, n_resamples=79)
    assert report["arch"].result.calibration == "permutation"
    assert report["distribution"].result.calibration == "parametric"
    assert report["distribution"].status == "fail"
