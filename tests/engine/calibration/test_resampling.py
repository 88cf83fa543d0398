"""The schemes, their precision and early stopping."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS
from statsmodels.tsa.api import AutoReg
from support import ar, doubtful, normal, said

import wn_diagnostics as wn
from wn_diagnostics._engine.calibration.resampling import Resampling, SampleGenerator
from wn_diagnostics._engine.plan import Settings
from wn_diagnostics._methods.base import job_of
from wn_diagnostics.simulation import autoregression, errors


@pytest.mark.parametrize("method", ["adaptive", "hosking", "max_correlation"])
def test_single_precision_draws_agree_with_double(var_fit, method, monkeypatch):
    options = {"calibration": "resample", "n_resamples": 199, "rng": 0}
    single = wn.test_whiteness(var_fit, method, **options)
    monkeypatch.setattr(
        "wn_diagnostics._engine.calibration.resampling._well_scaled", lambda job: False
    )
    double = wn.test_whiteness(var_fit, method, **options)
    assert single.pvalue == double.pvalue
    assert_allclose(single.crit_value, double.crit_value, rtol=1e-4)


@doubtful
def test_pvalue_counts_the_observed_value(macro):
    result = wn.test_whiteness(macro, "hosking", calibration="permutation", n_resamples=199, rng=0)
    assert result.pvalue == (1 + np.sum(result.null_distribution >= result.statistic)) / 200
    assert result.pvalue_se == pytest.approx(np.sqrt(result.pvalue * (1 - result.pvalue) / 199))


@pytest.mark.parametrize("calibration", ["multiplier", "resample"])
def test_early_stop_keeps_the_decision(var_fit, macro, calibration):
    for data in (var_fit, macro):
        full, early = (
            wn.test_whiteness(
                data,
                "max_correlation",
                calibration=calibration,
                n_resamples=399,
                rng=0,
                early_stop=stop,
            )
            for stop in (False, True)
        )
        assert early.conclusion == full.conclusion
        assert (early.n_resamples < 399) == (full.conclusion != "reject")
        assert_allclose(
            early.null_distribution, full.null_distribution[: early.n_resamples], rtol=1e-4
        )


@pytest.mark.parametrize(("kind", "usual"), [("normal", "permutation"), ("variance_break", "wild")])
def test_a_changing_variance_switches_to_signs(kind, usual):
    used = [
        wn.test_whiteness(errors(kind, 200, 3, rng=i), n_resamples=19).calibration
        for i in range(40)
    ]
    assert used.count(usual) >= 28


def test_rare_events_are_permuted_even_if_they_cluster():
    events = autoregression([0.9], errors("normal", 300, 3, rng=0)) > 2.5
    with pytest.warns(wn.CalibrationWarning, match="sum the data over longer periods"):
        result = wn.test_whiteness(events.astype(float), n_resamples=19)
    assert result.calibration == "permutation"


def test_choosing_the_source_of_the_draws_computes_no_statistic(x):
    # The default test of many series takes a source for its pilots, and finds its own statistic.
    job = job_of(wn.AdaptiveTest(x))
    SampleGenerator(Resampling(), job, Settings(calibration="resample"))
    assert "statistics" not in vars(job)


@doubtful
def test_errors_standardized_by_a_moving_covariance_keep_their_order():
    variances = np.linspace(1, 1.1, 99)[:, None, None]
    # The residuals of rare events would otherwise be permuted.
    fit = AutoReg(1.0 * (normal(100) > 1.5), 1).fit()
    assert wn.test_whiteness(fit, n_resamples=39, rng=0).calibration == "permutation"
    chosen, wild = (
        wn.test_whiteness(fit, conditional_cov=variances, calibration=name, n_resamples=39, rng=0)
        for name in ("resample", "wild")
    )
    assert chosen.calibration == "wild"
    assert_allclose(chosen.null_distribution, wild.null_distribution)


def test_a_test_of_the_fitted_distribution_needs_a_model_that_can_be_simulated(short_garch):
    residuals = replace(wn.get_residuals(short_garch), refit=lambda errors: errors)
    with pytest.raises(wn.OptionError, match="cannot be simulated"):
        wn.test_whiteness(residuals, "pearson", calibration="resample", rng=0)


@doubtful
def test_residuals_are_resampled_as_they_are_if_no_model_can_be_re_estimated():
    class Singular(wn.extend.Estimator):
        def refit(self, variance):
            raise np.linalg.LinAlgError("Singular matrix")

    x = normal(60, 2)
    singular = wn.Residuals(x, model=wn.ModelInfo("own", fitted=True, estimator=Singular()))
    panel = [wn.Residuals(each, model=wn.ModelInfo("own", fitted=True)) for each in x.T]
    expected, *results = (
        wn.test_whiteness(data, "hosking", nlags=2, calibration="wild", n_resamples=39, rng=0)
        for data in (x, singular, panel)
    )
    for result in results:
        assert_allclose(result.null_distribution, expected.null_distribution, rtol=1e-4)
        assert "Estimation was ignored" in said(result)


@doubtful
def test_the_lm_test_of_a_panel_is_bootstrapped_if_only_some_fits_can_be_re_estimated():
    fit = AutoReg(ar(200), 1).fit()
    x = normal(199, 1, seed=2)
    errors = OLS(normal(199, seed=1), x).fit().resid
    for given in ({}, {"regressors": x}):
        fits = [fit, wn.Residuals(errors, index=range(1, 200), **given)]
        result = wn.test_whiteness(fits, "lm", nlags=1, calibration="wild", n_resamples=999, rng=0)
        # The statistic is asymptotically chi-square with 4 degrees of freedom, so the mean of the
        # replications has a standard error of 0.09.
        assert result.null_distribution.mean() == pytest.approx(4, abs=0.4)


@doubtful
def test_the_lm_test_of_a_subsample_keeps_the_regressors_if_a_refit_returns_none():
    x = normal(200, 3, seed=2)

    def refit(errors):
        return errors - x @ np.linalg.lstsq(x, errors, rcond=None)[0]

    whole = wn.Residuals(refit(normal(200, 1)), regressors=x, refit=refit)
    later = replace(whole, values=whole.values[10:])
    result = wn.test_whiteness(later, "lm", nlags=2, calibration="wild", n_resamples=399, rng=0)
    # The mean of 399 chi-squares with 2 degrees of freedom has a standard error of 0.1.
    assert result.null_distribution.mean() == pytest.approx(2, abs=0.4)
