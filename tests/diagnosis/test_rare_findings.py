"""The diagnosis of fits with robust standard errors, failing refits and degenerate columns."""

from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tsa.api import VECM, AutoReg
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics._diagnosis import absolute_ranks, checks
from wn_diagnostics._diagnosis.faults.difference import unit_root_pvalue
from wn_diagnostics._diagnosis.selection import trials
from wn_diagnostics._models.shared.rebuild import PackageError


def text_of(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module")
def lacks_a_lag():
    return [AutoReg(ar(100, seed, (0, 0.7)), 1).fit() for seed in (0, 1)]


def test_robust_standard_errors_allow_for_heteroskedasticity():
    x = np.random.default_rng(0).uniform(0, 1, 150)
    y = x + normal(150, seed=1) * np.exp(2.5 * x)
    report = wn.diagnose(sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC3"), rng=0)
    assert "The robust standard errors already allow for it." in text_of(report)


def test_robust_standard_errors_allow_for_overdispersion():
    counts = np.random.default_rng(0).negative_binomial(2, 0.2, 100)
    fit = sm.GLM(counts, np.ones(100), sm.families.Poisson()).fit(cov_type="HC0")
    report = wn.diagnose(fit, rng=0)
    assert report.advice.kind == "dispersion"
    assert "the robust standard errors already allow for it" in text_of(report)


def test_stationary_series_in_a_vecm_point_to_a_var_in_levels():
    report = wn.diagnose(VECM(normal(150, 2), k_ar_diff=0, coint_rank=1).fit(), rng=0)
    assert "every other reduced rank, which points to a VAR in levels" in text_of(report)


def test_the_plot_marks_the_outliers():
    y = normal(80)
    y[[20, 55]] = [12, -14]
    figure = wn.diagnose(sm.OLS(y, np.ones(80)).fit(), rng=0).plot()
    plt.close(figure)
    (marks,) = [line for line in figure.axes[0].lines if line.get_label() == "outliers"]
    assert sorted(marks.get_xdata()) == [20, 55]


def test_advice_for_several_fits_is_applied_to_the_fits(lacks_a_lag):
    advice = wn.diagnose(lacks_a_lag, rng=0).advice
    with pytest.raises(wn.UnsupportedInputError, match="Pass the list or dict of fits"):
        advice.apply(wn.get_residuals(lacks_a_lag))


def test_apply_reports_the_error_of_the_package_that_fits(lacks_a_lag):
    fit = lacks_a_lag[0]
    advice = wn.diagnose(fit, rng=0).advice
    error = PackageError("no solution")
    with (
        mock.patch("wn_diagnostics._diagnosis.advice.fit_of", side_effect=error),
        pytest.raises(wn.DataError, match=r"could not be fitted \(.*no solution"),
    ):
        advice.apply(fit)


def failing_bootstraps(of_serial_check):
    """Make the registered tests of the serial check fail, or else all the others."""
    evaluate_all = checks.evaluate_all

    def with_failures(calls):
        return [
            wn.DataError("The bootstrap failed.") if settings.brief != of_serial_check else done
            for (_, settings), done in zip(calls, evaluate_all(calls), strict=True)
        ]

    return mock.patch.object(checks, "evaluate_all", with_failures)


def test_there_is_no_diagnosis_without_the_serial_check():
    with failing_bootstraps(True), pytest.raises(wn.DataError, match="The bootstrap failed"):
        wn.diagnose(normal(60), rng=0)


def test_another_check_that_fails_is_not_reported_as_passed():
    with failing_bootstraps(False):
        report = wn.diagnose(normal(60), rng=0)
    assert report["serial"].pvalue is not None
    assert report["arch"].pvalue is None
    assert report["arch"].status != "pass"


def test_an_exact_trend_is_not_called_stationary():
    assert unit_root_pvalue(np.arange(50.0)) > 0.5


def test_a_trial_fit_with_an_undefined_likelihood_is_reported_as_failed(lacks_a_lag):
    with mock.patch.object(trials, "_increase", return_value=(np.nan, 98)):
        report = wn.diagnose(lacks_a_lag[0], rng=0)
    assert "its log likelihood was not finite" in text_of(report)


def test_errors_of_one_magnitude_have_no_rank_scores():
    scores, _ = absolute_ranks._of_one(np.tile([1.0, -1.0], 20))
    assert not scores.any()
