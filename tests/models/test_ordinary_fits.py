"""Ordinary fits get their own errors, or a refusal that names the cause."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from numpy.testing import assert_allclose
from statsmodels.regression.rolling import RollingOLS
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.tsa import api as tsa
from statsmodels.tsa.forecasting.theta import ThetaModel
from support import W, ar, doubtful, normal, said

import wn_diagnostics as wn

pytestmark = doubtful
Y = 20 + ar(150)
X = sm.add_constant(normal(150, seed=1))
COUNTS = np.random.default_rng(0).negative_binomial(5, 5 / (5 + np.exp(1 + 0.5 * X[:, 1])))
REGIMES = Y + 3 * (np.arange(150) // 30 % 2)
MONTHS = pd.date_range("2000", periods=150, freq="MS")


def test_holt_winters_errors_are_those_after_remove_bias():
    y = 100 + np.cumsum(0.3 + normal(150))
    fit = tsa.ExponentialSmoothing(y).fit(remove_bias=True)
    assert_allclose(wn.get_residuals(fit).values[:, 0], y - fit.fittedvalues)


def test_an_estimated_box_cox_scale_is_used():
    y = np.exp(0.2 * Y)
    fit = tsa.ExponentialSmoothing(y, use_boxcox=True).fit()
    power = fit.params["lamda"]
    assert_allclose(
        wn.get_residuals(fit).values[:, 0], (y**power - fit.fittedvalues**power) / power
    )


def test_theta_by_maximum_likelihood_has_the_errors_of_its_forecasts():
    y = 100 + np.cumsum(0.5 + np.convolve(normal(151), [1, -0.7], "valid"))
    fit = ThetaModel(y, deseasonalize=False).fit(use_mle=True)
    forecast = fit.forecast(1).iloc[0]
    fit.model.endog_orig = np.r_[y, forecast + 1]
    assert wn.get_residuals(fit).values[-1, 0] == pytest.approx(1, abs=1e-5)


def test_theta_errors_do_not_swing_with_a_multiplicative_season():
    y = Y * np.resize([1, 5, 1, 0.2], 150)
    errors = wn.get_residuals(ThetaModel(y, period=4).fit()).values[:, 0]
    spreads = [errors[quarter::4].std() for quarter in range(4)]
    assert max(spreads) < 2 * min(spreads)


@pytest.mark.parametrize(
    "make",
    [
        lambda: tsa.ETSModel(Y, trend="add").fit(disp=0, maxiter=1),
        lambda: tsa.MarkovRegression(REGIMES, 2).fit(maxiter=1, em_iter=0),
        lambda: tsa.ExponentialSmoothing(Y, trend="add").fit(
            method="L-BFGS-B", use_brute=False, minimize_kwargs={"options": {"maxiter": 1}}
        ),
        lambda: tsa.DynamicFactorMQ(np.c_[Y, REGIMES], idiosyncratic_ar1=False).fit(
            maxiter=2, disp=False
        ),
        lambda: sm.Poisson(COUNTS, X).fit(disp=0, maxiter=1),
        lambda: sm.RLM(COUNTS, X).fit(maxiter=2),
        lambda: sm.QuantReg(Y, X).fit(0.9, max_iter=2),
        lambda: sm.GLM(COUNTS, X, sm.families.Poisson()).fit(maxiter=1),
    ],
)
def test_both_forms_say_that_a_fit_did_not_converge(make):
    fit = make()
    assert not wn.get_residuals(fit).model.converged
    assert "did not converge" in said(fit.test_whiteness(method="ljung_box"))
    assert "did not converge" in said(wn.test_whiteness(fit, "ljung_box"))


@pytest.mark.parametrize("model", [sm.RLM, sm.QuantReg])
def test_a_finished_robust_fit_has_converged(model):
    assert wn.get_residuals(model(Y, X).fit()).model.converged


def test_a_constrained_glm_has_converged():
    fit = sm.GLM(COUNTS, X, sm.families.Poisson()).fit_constrained("x1 = 0.5")
    assert wn.get_residuals(fit).model.converged


@pytest.mark.parametrize("first", [0, 5, 1950])
def test_markov_errors_on_any_integer_index(first):
    params = [0.95, 0.05, 20, 23, 1]
    fit = tsa.MarkovRegression(pd.Series(REGIMES, range(first, first + 150)), 2).smooth(params)
    residuals = wn.get_residuals(fit)
    assert residuals.index[0] == first
    expected = REGIMES - fit.predicted_marginal_probabilities @ params[2:4]
    assert_allclose(residuals.values[:, 0], expected)


@pytest.mark.parametrize(
    "model, option", [(sm.WLS, "weights"), (sm.GLM, "var_weights"), (sm.GLM, "freq_weights")]
)
def test_rows_of_no_weight_warn(model, option):
    weights = np.r_[np.zeros(20), np.ones(130)]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = model(REGIMES, np.ones(150), **{option: weights}).fit()
    with pytest.warns(wn.CalibrationWarning) as caught:
        wn.test_whiteness(fit, "jarque_bera")
    assert any("20 observations a weight of zero" in str(each.message) for each in caught)


def test_a_spliced_markov_fit_warns():
    y = pd.Series(REGIMES, MONTHS).mask(np.isin(np.arange(150), [20, 50]))
    fit = tsa.MarkovRegression(y, 2, missing="drop").smooth([0.95, 0.05, 20, 23, 1])
    with pytest.warns(wn.SplicedDataWarning, match="2 observations"):
        wn.test_whiteness(fit, "ljung_box")


@pytest.mark.parametrize(
    "make",
    [
        lambda: sm.GLM(np.c_[COUNTS, 1 + COUNTS[::-1]], X, sm.families.Binomial()).fit(),
        lambda: sm.GLM(COUNTS / 40, X, sm.families.Binomial(), var_weights=np.full(150, 40)).fit(),
        lambda: sm.GLM(Y, X, sm.families.Gamma(sm.families.links.Log())).fit(),
        lambda: sm.NegativeBinomial(COUNTS, X, loglike_method="nb1").fit(disp=0),
        lambda: sm.NegativeBinomialP(COUNTS, X, p=1).fit(disp=0),
        lambda: sm.GeneralizedPoisson(COUNTS, X).fit(disp=0),
    ],
)
def test_pearson_residuals_are_statsmodels_own(make):
    fit = make()
    if getattr(fit.model, "loglike_method", None) == "nb1":
        expected = fit.resid / np.sqrt(fit.predict() * (1 + fit.params[-1]))
    else:
        expected = fit.resid_pearson
    assert_allclose(wn.get_residuals(fit).values[:, 0], expected)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: IV2SLS(Y, X, X).fit(), "plain tests of its residuals are invalid"),
        (lambda: RollingOLS(Y, X, window=60).fit(), "rolling fit.*RecursiveLS"),
        (lambda: [RollingOLS(Y, X, window=60).fit()], "rolling fit"),
        (lambda: sm.OLS(Y, X).fit_regularized(alpha=0.01, L1_wt=0), r"regularized.*plain fit\(\)"),
        (lambda: sm.OLS(Y, X).fit_regularized(alpha=0.1, refit=True), "regularized"),
        (lambda: sm.Poisson(COUNTS, X).fit_regularized(alpha=0.1, disp=0), "regularized"),
        (lambda: sm.MixedLM(Y, X, np.arange(150) // 10).fit(), "several groups"),
        (lambda: sm.MNLogit(COUNTS % 3, X).fit(disp=0), "several categories"),
        (lambda: sm.ZeroInflatedPoisson(COUNTS, X).fit(disp=0), r"Pass its \.resid_pearson"),
    ],
)
def test_a_refusal_names_the_cause(make, cause):
    with pytest.raises(wn.UnsupportedInputError, match=cause):
        wn.test_whiteness(make())


@pytest.mark.parametrize("params", [[20, np.nan, 1], [20, 1.0, 1], [20, 0.5, 0]])
def test_a_failed_arima_is_refused_with_the_cause(params):
    fit = tsa.ARIMA(Y, order=(1, 0, 0)).fit()
    fit._results.params = np.array(params, dtype=float)
    with pytest.raises(wn.DataError, match=r"The fit failed.*start_params"):
        wn.test_whiteness(fit)


@pytest.mark.parametrize("d", [0, 1])
def test_an_explosive_fit_that_assumed_stationarity_is_refused(d):
    fit = tsa.SARIMAX(Y, order=([1, 4], d, 0)).filter([0.5, 0.7, 1])
    # The largest root of z^4 - 0.5 z^3 - 0.7.
    with pytest.raises(wn.DataError, match=r"root of 1\.071.*enforce_stationarity=False"):
        wn.test_whiteness(fit)
    free = tsa.SARIMAX(Y, order=([1, 4], d, 0), enforce_stationarity=False)
    assert wn.get_residuals(free.filter([0.5, 0.7, 1])).model_df == 2


def test_fits_without_dates_are_not_aligned_by_position():
    for wrap in (np.asarray, pd.Series):
        with pytest.raises(wn.DataError, match=r"no dates and differ in length.*150.*147"):
            wn.get_residuals([tsa.AutoReg(wrap(y), 1).fit() for y in (Y, REGIMES[3:])])
    same_length = [tsa.AutoReg(Y, 1).fit(), tsa.AutoReg(REGIMES, 3).fit()]
    assert len(wn.get_residuals(same_length).values) == 147


def test_differenced_series_without_dates_are_not_aligned_by_position():
    def fits(lag):
        changes = (pd.Series(y).diff(lag).dropna() for y in (Y, REGIMES[20:]))
        return [sm.OLS(y, np.ones(len(y))).fit() for y in changes]

    with pytest.raises(wn.DataError, match="no dates and differ in length"):
        wn.get_residuals(fits(1))
    with pytest.warns(wn.SplicedDataWarning, match="end at different row numbers"):
        wn.test_whiteness(fits(12), "hosking")


DAYS = pd.bdate_range("2020", periods=150)
HOURS = pd.date_range("2023-10-26", periods=150, freq="60min", tz="Europe/Berlin")
QUARTERS = pd.date_range("1980", periods=150, freq="QS")


@pytest.mark.parametrize(
    ("dates", "labels"),
    [
        (MONTHS, MONTHS),
        (MONTHS, MONTHS.to_period()),
        (MONTHS, MONTHS.strftime("%Y-%m-%d")),
        (MONTHS, MONTHS + pd.offsets.BMonthEnd()),
        (QUARTERS.to_period(), QUARTERS + pd.offsets.QuarterEnd()),
        (DAYS.strftime("%Y-%m-%d"), DAYS.strftime("%m/%d/%Y")),
        (DAYS.tz_localize("America/New_York"), DAYS.tz_localize("Europe/London")),
        (HOURS, HOURS.astype(str)),
        (HOURS, HOURS.tz_convert("UTC").astype(str)),
    ],
)
def test_fits_are_aligned_by_date_whatever_holds_it(dates, labels):
    first = sm.OLS(pd.Series(Y, dates), X).fit()
    second = sm.OLS(pd.Series(REGIMES, labels)[3:], X[3:]).fit()
    residuals = wn.get_residuals([first, second])
    assert residuals.index.equals(dates[3:])
    assert_allclose(residuals.values, np.c_[first.resid.iloc[3:], second.resid])


def test_an_unnamed_series_is_called_y():
    assert wn.get_residuals(arch_model(pd.Series(Y)).fit(disp="off")).names == ("y",)


def test_too_few_draws_choose_no_var_order():
    with pytest.warns(wn.CalibrationWarning):
        selection = wn.select_var_order(W, n_resamples=9, rng=0)
    assert selection.order is None
    assert "VAR(0) is inconclusive" in str(selection.summary())
    assert "Raise n_resamples" in selection.notes[0]
