"""The tests of distribution, stability and single series, beyond R's values."""

import numpy as np
import pytest
import statsmodels.api as sm
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats
from support import ar, arch_stopping_at, doubtful, normal

import wn_diagnostics as wn
from wn_diagnostics._numerics.reference import SquaredBridges

pytestmark = doubtful


def unit_variance(y):
    return arch_model(y, mean="Zero", vol="Constant").fix([1.0])


def test_berkowitz_against_statsmodels_likelihood():
    y = 0.3 + ar(150, coefs=[0.3, -0.2])
    best = sm.tsa.ARIMA(y, order=(3, 0, 0)).fit().llf
    expected = 2 * (best - stats.norm.logpdf(y).sum())
    assert_allclose(
        wn.test_whiteness(unit_variance(y), "berkowitz", 3).statistic, expected, rtol=1e-5
    )


def test_no_exceedances_and_empty_bins_have_pvalues():
    fit = unit_variance(0.1 * normal(500))
    for method, options in [("value_at_risk", {}), ("berkowitz", {"tail": 0.01})]:
        assert_allclose(wn.test_whiteness(fit, method, **options).statistic, -1000 * np.log(0.99))
    counts = np.histogram(stats.norm.cdf(fit.std_resid), 20, (0, 1))[0]
    assert counts[-1] == 0
    assert_allclose(wn.test_whiteness(fit, "pearson").statistic, stats.chisquare(counts).statistic)


def test_on_fixed_parameters_the_draws_follow_the_published_limit():
    fit = arch_model(normal(500), dist="t").fix([0, 0.1, 0.05, 0.85, 9])
    drawn = wn.test_whiteness(fit, "pearson", calibration="resample", n_resamples=400, rng=0)
    assert drawn.calibration == "parametric"
    assert drawn.null_distribution.mean() == pytest.approx(19, abs=3.5 * np.sqrt(38 / 400))


def test_nyblom_on_a_bound():
    # White noise leaves the likelihood flat in beta. This is one of the points where a search ends.
    with arch_stopping_at([-0.0668, 0.002, 0, 0, 0.99865, 37.6]):
        fit = arch_model(normal(800, seed=1), o=1, dist="t").fit(disp="off")
    assert wn.test_whiteness(fit, "nyblom").pvalue > 0.01


@pytest.mark.parametrize("df", [1, 5, 60])
def test_the_nyblom_limit_against_its_series(df):
    weights = 1 / (np.pi * np.arange(1, 101)) ** 2
    sums = np.random.default_rng(0).chisquare(df, (20_000, 100)) @ weights + df * (
        1 / 6 - weights.sum()
    )
    for level in (0.9, 0.5, 0.05):
        assert np.mean(sums > SquaredBridges(np.array([df])).isf(level)) == pytest.approx(
            level, abs=0.012
        )


def test_zero_mean_is_students_test():
    y = normal(50) + 0.2
    assert_allclose(wn.test_whiteness(y, "zero_mean").pvalue, stats.ttest_1samp(y, 0).pvalue)
    assert wn.test_whiteness(y, "zero_mean", nlags=7).null_hypothesis == "The mean is zero"
    assert wn.test_whiteness(y + 1, "zero_mean", calibration="resample", rng=0).pvalue == 0.001


def test_the_trend_test_is_a_robust_score():
    fit = sm.tsa.AutoReg(ar() + np.arange(200) / 100, 1).fit()
    time = sm.OLS(np.arange(199.0), wn.get_residuals(fit).regressors).fit().resid
    expected = (time @ fit.resid) ** 2 / (time**2 @ fit.resid**2)
    assert_allclose(wn.test_whiteness(fit, "zero_mean", trend=True).statistic, expected, rtol=1e-6)


def test_lasting_sign_bias_is_a_regression(short_garch):
    z = short_garch.std_resid.to_numpy()
    past = wn.simulation.autoregression([0.85], z[:-1])
    expected = sm.OLS(z[1:] ** 2, sm.add_constant(past)).fit().f_pvalue
    assert_allclose(
        wn.test_whiteness(short_garch, "sign_bias", decay=0.85, form="f").pvalue, expected
    )


def test_jarque_bera_of_the_fitted_distribution(other_garch):
    nu = other_garch.params["nu"]
    scores = stats.norm.ppf(stats.t.cdf(other_garch.std_resid * np.sqrt(nu / (nu - 2)), nu))
    result = wn.test_whiteness(other_garch, "jarque_bera", fitted=True)
    assert_allclose(result.pvalue, stats.jarque_bera(scores).pvalue, rtol=1e-6)


def test_a_negative_gamma_variance_names_what_works():
    options = {"method": "ljung_box", "nlags": 5, "weighted": True, "model_df": 3}
    with pytest.raises(wn.DegreesOfFreedomError, match=r'nlags=15.*"bootstrap"'):
        wn.test_whiteness(normal(200), **options)
    assert wn.test_whiteness(normal(200), **options, calibration="resample").n_resamples == 999


def test_an_indefinite_matrix_names_what_works():
    with pytest.warns(wn.CalibrationWarning, match="not positive definite"):
        wn.test_whiteness(np.sin(np.arange(60.0)), "robust_q")
    y = np.resize([1.0, -1.0], 60)
    with pytest.raises(wn.DataError, match=r'not positive definite.*threshold=float\("inf"\)'):
        wn.test_whiteness(y, "robust_q")
    assert (
        wn.test_whiteness(y, "robust_q", threshold=np.inf, calibration="resample").pvalue == 0.001
    )


@pytest.mark.parametrize("p", [3, 60])
def test_l2_in_both_forms(p):
    x = normal(40, p) + 1
    g = (x - x.mean(0)) @ (x - x.mean(0)).T
    np.fill_diagonal(g, 0)
    expected = (
        39
        * sum(np.sum(g * np.roll(g, (k, k), (0, 1))) for k in (1, 2))
        / (np.sqrt(2) * np.sum(g * g))
    )
    assert_allclose(wn.test_whiteness(x, "l2").statistic, expected)


def test_quadratic_martingale_draws_are_the_same_by_convolution(monkeypatch):
    options = {"nlags": 10, "transform": "quadratic", "n_resamples": 39, "rng": 0}
    fast = wn.test_whiteness(normal(300, 60), "martingale", **options).null_distribution
    monkeypatch.setattr(
        "wn_diagnostics._engine.calibration.multiplier.block_size", lambda *sizes: None
    )
    assert_allclose(
        fast,
        wn.test_whiteness(normal(300, 60), "martingale", **options).null_distribution,
        rtol=1e-4,
    )
