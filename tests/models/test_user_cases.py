"""Fits on which other packages crash or give a wrong answer."""

import numpy as np
import pytest
import statsmodels.api as sm
from arch import arch_model
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, SARIMAX, VAR, VECM, AutoReg
from support import E, W, doubtful

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression

pytestmark = doubtful

AR = autoregression([0.5], E)


def ljung_box(data, **options):
    return wn.test_whiteness(data, "ljung_box", 10, **options)


def test_the_level_sized_first_residual_is_dropped():
    result = ljung_box(ARIMA(1000 + AR.cumsum(), order=(0, 1, 0)).fit())
    expected = sm.stats.acorr_ljungbox(AR[1:], [10])["lb_stat"].item()
    assert (result.statistic, result.nobs) == (pytest.approx(expected), 199)
    assert "Dropped 1 presample observation." in result.notes


def test_the_seasonal_spike_is_dropped():
    fit = SARIMAX(1000 + E.cumsum(), order=(0, 1, 0), seasonal_order=(0, 1, 1, 12)).fit(disp=False)
    residuals = wn.get_residuals(fit)
    assert (len(residuals.values), residuals.model_df) == (187, 1)
    assert np.abs(residuals.values).max() < 5


def test_large_units_give_the_verdict_of_unit_scale():
    expected = ljung_box(ARIMA(100 + AR.cumsum(), order=(1, 1, 0)).fit())
    with pytest.warns(wn.FitWarning, match="too large in scale"):
        fit = ARIMA(1e6 + 1e4 * AR.cumsum(), order=(1, 1, 0)).fit()
        result = fit.test_whiteness(method="ljung_box", nlags=10)
    assert result.pvalue == pytest.approx(expected.pvalue, abs=0.01)


@pytest.mark.parametrize("scale", [1e-9, 1e4])
def test_the_filter_does_not_depend_on_units(scale):
    unit, scaled = (
        SARIMAX(s * (100 + AR.cumsum()), order=(1, 1, 1)).filter([0.5, 0.1, s * s])
        for s in (1, scale)
    )
    assert_allclose(ljung_box(scaled).statistic, ljung_box(unit).statistic, rtol=1e-7)


def test_the_constant_does_not_count():
    result = ljung_box(ARIMA(AR, order=(1, 0, 0)).fit())
    assert (result.df, result.pvalue) == (9, pytest.approx(0.818, abs=0.001))


@pytest.mark.parametrize("low_memory", [False, True])
def test_gaps_are_not_zeros(low_memory):
    y = AR.copy()
    y[50:52] = np.nan
    fit = ARIMA(y, order=(1, 0, 0)).fit(low_memory=low_memory)
    with pytest.raises(wn.MissingDataError, match=r'rows 50, 51.*missing="pairwise"'):
        ljung_box(fit)
    assert np.flatnonzero(np.isnan(wn.get_residuals(fit, missing="pairwise").values)).tolist() == [
        50,
        51,
    ]


def test_differencing_that_leaves_too_little():
    fit = SARIMAX(E[:14], order=(0, 1, 0), seasonal_order=(0, 1, 0, 12)).filter([1.0])
    with pytest.raises(wn.InsufficientDataError, match=r"leaves 1 usable.*at least 5"):
        wn.test_whiteness(fit)


def test_lm_equals_that_of_the_equivalent_regression():
    lags, y = sm.tsa.lagmat(AR, 2, trim="both", original="sep")
    ols = sm.OLS(y[:, 0], sm.add_constant(lags)).fit()
    expected = sm.stats.acorr_breusch_godfrey(ols, 4)[0]
    assert_allclose(AutoReg(AR, 2).fit().test_whiteness(method="lm").statistic, expected)
    assert_allclose(wn.test_whiteness(ols.resid, "lm", model_df=2, exog=lags).statistic, expected)
    # Exact likelihood keeps the first two rows, much as a regression on zero-padded lags does.
    padded = sm.OLS(AR, sm.add_constant(sm.tsa.lagmat(AR, 2, trim="forward"))).fit()
    result = wn.test_whiteness(ARIMA(AR, order=(2, 0, 0)).fit(), "lm")
    assert_allclose(result.statistic, sm.stats.acorr_breusch_godfrey(padded, 4)[0], atol=0.1)


def test_an_array_with_model_df(var_fit):
    result = wn.test_whiteness(var_fit.resid.to_numpy(), "hosking", 12, model_df=18)
    assert_allclose(result.pvalue, var_fit.test_whiteness(12, adjusted=True).pvalue)


@pytest.mark.parametrize(
    "fit", [VAR(W).fit(10), VECM(W.cumsum(0), k_ar_diff=10).fit()], ids=["VAR", "VECM"]
)
def test_no_degrees_of_freedom(fit):
    with pytest.raises(wn.DegreesOfFreedomError, match="nlags=11"):
        fit.test_whiteness(method="hosking", nlags=10)
    assert fit.test_whiteness(method="hosking").df >= 16


def test_unit_roots_warn():
    fit = VAR(np.random.default_rng(0).standard_normal((55, 3)).cumsum(0)).fit(2)
    with pytest.warns(wn.CalibrationWarning, match=r'near unity.*"auto".*"lm"'):
        fit.test_whiteness(method="hosking", nlags=10)


def test_garch_residuals_are_standardized(garch_fit):
    assert_allclose(wn.get_residuals(garch_fit).values[:, 0], garch_fit.std_resid)


def test_arch_padding_is_trimmed(returns):
    fit = arch_model(returns[:900], mean="AR", lags=2, hold_back=5).fit(
        first_obs=10, last_obs=800, disp="off"
    )
    residuals = wn.get_residuals(fit)
    assert residuals.index.equals(fit.std_resid.dropna().index)
    assert (len(residuals.values), residuals.model_df) == (785, 2)


@pytest.mark.parametrize("method", ["ljung_box", "lm", "li_mak"])
def test_arch_rescaling(returns, method):
    small = arch_model(returns[:900] / 100, mean="AR", lags=1, rescale=True).fit(disp="off")
    scaled = arch_model(returns[:900] / 100 * small.scale, mean="AR", lags=1).fit(disp="off")
    assert_allclose(
        wn.test_whiteness(small, method).statistic,
        wn.test_whiteness(scaled, method).statistic,
        rtol=1e-4,
    )


@pytest.mark.parametrize("scale", [1e-3, 1e-8])
def test_arch_tests_do_not_collapse(scale):
    expected = sm.stats.diagnostic.het_arch(E - E.mean(), 5)[0]
    assert_allclose(wn.test_whiteness(E * scale, "arch_lm", 5).statistic, expected)
