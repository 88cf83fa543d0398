"""Every adapter gives the right residuals and degrees of freedom, and changes nothing."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.univariate import GARCH, ARCHInMean
from numpy.testing import assert_allclose
from statsmodels.tsa import api as tsa
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.forecasting.theta import ThetaModel
from support import BETWEEN_SERIES, FOR_VOLATILITY, doubtful

import wn_diagnostics as wn
from wn_diagnostics._engine.plan.catalog import METHODS
from wn_diagnostics.simulation import autoregression, errors

pytestmark = doubtful

DATES = pd.period_range("1970Q1", periods=160, freq="Q")
Y = pd.DataFrame(autoregression([0.5], errors("normal", 160, 3, rng=3)), DATES, list("abc"))
A, X, TWO = Y["a"], Y[["c"]], Y[["a", "b"]]
# arch 7.0 needs contiguous columns.
R = pd.DataFrame(
    np.asfortranarray(2 * errors("own_garch", 400, 3, rng=4)),
    pd.bdate_range("2001", periods=400),
    list("xyz"),
)
QUIET = {"disp": False}
# The tests of a regression's form take least squares fits only, and have test files of their own.
FOR_ANY_MODEL = [name for name, test in METHODS.items() if "least_squares" not in test.__module__]


def garch(y=R["x"], **options):
    return arch_model(y, **options).fit(disp="off")


def fixed_ar():
    model = tsa.SARIMAX(A, order=(2, 0, 0), enforce_stationarity=False)
    with model.fix_params({"ar.L2": 0.1}):
        return model.fit(**QUIET)


# The fit, its usable rows and its model_df.
MODELS = {
    "VAR": (lambda: tsa.VAR(TWO, exog=X).fit(2, trend="ct"), 158, 8),
    "VAR(0)": (lambda: tsa.VAR(TWO).fit(0), 160, 0),
    "SVAR": (
        lambda: tsa.SVAR(TWO.to_numpy(), "A", A=np.array([[1, 0], ["E", 1]])).fit(
            maxlags=1, solver="nm"
        ),
        159,
        4,
    ),
    "VECM": (
        lambda: tsa.VECM(TWO.cumsum(), k_ar_diff=1, deterministic="ci", seasons=4).fit(),
        158,
        6,
    ),
    "VARMAX": (lambda: tsa.VARMAX(TWO, order=(1, 1)).fit(maxiter=15, **QUIET), 160, 8),
    "ARIMA": (lambda: tsa.ARIMA(A, X, order=(1, 0, 1)).fit(), 160, 2),
    "lag list": (lambda: tsa.ARIMA(A, order=([1, 4], 0, 0)).fit(), 160, 2),
    "seasonal": (
        lambda: tsa.SARIMAX(A.cumsum(), order=(1, 1, 0), seasonal_order=(0, 1, 1, 4)).fit(**QUIET),
        155,
        2,
    ),
    "exact diffuse": (
        lambda: tsa.SARIMAX(A.cumsum(), order=(1, 1, 0), use_exact_diffuse=True).fit(**QUIET),
        159,
        1,
    ),
    "fixed AR": (fixed_ar, 158, 1),
    "applied": (lambda: tsa.ARIMA(A, order=(1, 0, 0)).fit().apply(Y["b"]), 160, 0),
    "AutoReg": (lambda: tsa.AutoReg(A, [1, 3], seasonal=True).fit(), 157, 2),
    "ARDL": (lambda: tsa.ARDL(A, 2, X, 3).fit(), 157, 2),
    "UECM": (lambda: tsa.UECM(50 + A.cumsum(), 2, X, 1).fit(), 158, 2),
    "components": (lambda: tsa.UnobservedComponents(A.cumsum(), "lltrend").fit(**QUIET), 158, 0),
    "factor": (lambda: tsa.DynamicFactor(Y, 1, 1).fit(maxiter=10, **QUIET), 160, 0),
    "factor MQ": (
        lambda: tsa.DynamicFactorMQ(Y.to_numpy(), idiosyncratic_ar1=False).fit(maxiter=5, **QUIET),
        159,
        0,
    ),
    "ETS": (lambda: ETSModel(A + 20, error="mul").fit(**QUIET), 160, 0),
    "OLS": (lambda: sm.OLS(A, sm.add_constant(X)).fit(), 160, 0),
    "WLS": (lambda: sm.WLS(A, sm.add_constant(X), np.linspace(1, 2, 160)).fit(), 160, 0),
    "GLSAR": (lambda: sm.GLSAR(A, sm.add_constant(X), 2).iterative_fit(5), 158, 2),
    "AR-EGARCH": (lambda: garch(mean="AR", lags=[1, 3], vol="EGARCH", o=1, dist="t"), 397, 2),
    "HAR": (lambda: garch(mean="HAR", lags=[1, 5]), 395, 2),
    "zero mean": (lambda: garch(mean="Zero", vol="ARCH"), 400, 0),
    "APARCH": (lambda: garch(vol="APARCH"), 400, 0),
    "in mean": (lambda: ARCHInMean(R["x"], volatility=GARCH()).fit(disp="off"), 400, 0),
    "fixed GARCH": (
        lambda: arch_model(R["x"], mean="AR", lags=1).fix([0, 0.1, 0.2, 0.15, 0.8]),
        399,
        0,
    ),
    "panel": (lambda: {"one": garch(), "two": garch(R["y"][20:], mean="AR", lags=1)}, 379, 1),
    "Holt-Winters": (
        lambda: tsa.ExponentialSmoothing(A + 20, seasonal="mul", trend="add").fit(),
        160,
        0,
    ),
    "Theta": (lambda: ThetaModel(A + 20).fit(), 159, 0),
    "Markov": (lambda: tsa.MarkovRegression(A + 3 * (np.arange(160) // 40 % 2), 2).fit(), 160, 0),
    "GLM": (
        lambda: sm.GLM(np.round(np.exp(A)), sm.add_constant(X), sm.families.Poisson()).fit(),
        160,
        0,
    ),
    "RLM": (lambda: sm.RLM(A, sm.add_constant(X)).fit(), 160, 0),
    "quantile": (lambda: sm.QuantReg(A, sm.add_constant(X)).fit(0.8), 160, 0),
    "STL": (lambda: tsa.STL(A, 4).fit(), 160, 0),
    "mixed panel": (
        lambda: [tsa.AutoReg(A, 2).fit(), tsa.ARIMA(Y["b"], order=(1, 0, 0)).fit()],
        158,
        3,
    ),
}


@cache
def fitted(name):
    return MODELS[name][0]()


@pytest.mark.parametrize("name", MODELS)
def test_rows_df_and_every_method(name):
    fit = fitted(name)
    residuals = wn.get_residuals(fit)
    assert (len(residuals.values), residuals.model_df) == MODELS[name][1:]
    for method in FOR_ANY_MODEL:
        lacking = method in FOR_VOLATILITY and not residuals.model.has_variance
        if lacking or (method in BETWEEN_SERIES and len(residuals.names) == 1):
            with pytest.raises(wn.UnsupportedInputError, match=r"arch package|two or more"):
                wn.test_whiteness(residuals, method)
            continue
        for calibration in (None, "resample"):
            options = {"threshold": np.inf} if method == "robust_q" else {}
            result = wn.test_whiteness(
                residuals,
                method,
                calibration=calibration,
                n_resamples=3,
                rng=0,
                signif=0.3,
                **options,
            )
            assert (result.conclusion == "reject") == (result.statistic > result.crit_value)
            if result.null_distribution is not None:
                draws = result.null_distribution
                larger = np.sum(draws >= result.statistic - 1e-6 * abs(result.statistic))
                assert result.pvalue == (1 + larger) / (1 + len(draws))
    report = wn.diagnose(residuals, n_resamples=7, signif=0.5, rng=0)
    assert report["serial"].result.nobs == len(residuals.values)
    if "panel" not in name:
        assert fit.test_whiteness(method="hosking").pvalue == wn.HoskingTest(residuals).run().pvalue


@pytest.mark.parametrize(
    "name", ["VAR", "VECM", "VARMAX", "seasonal", "AutoReg", "ETS", "AR-EGARCH", "in mean"]
)
def test_the_fit_is_not_changed(name):
    fit = MODELS[name][0]()
    # Reading fills statsmodels' own caches of names and residuals.
    wn.get_residuals(fit)

    def state():
        model = fit.model
        parts = [fit.resid, getattr(fit, "params", 0), getattr(model, "endog", 0)]
        parts += [getattr(model, "_fit_indices", 0), getattr(model, "_fit_y", 0)]
        if hasattr(model, "ssm"):
            parts += [model.ssm.transition, model.ssm.state_cov, model.ssm.loglikelihood_burn]
        return pickle.dumps([np.array(part) for part in parts])

    before = state()
    for method in ("adaptive", "lm", "mcleod_li"):
        fit.test_whiteness(method=method, calibration="resample", n_resamples=3)
    assert state() == before


def test_arch_window_is_not_moved():
    fit = arch_model(R["x"], mean="AR", lags=2).fit(first_obs=50, last_obs=350, disp="off")
    window = list(fit.model._fit_indices)
    wn.diagnose(fit, n_resamples=9)
    assert list(fit.model._fit_indices) == window


@pytest.mark.parametrize("name", ["ARIMA", "seasonal", "exact diffuse", "components"])
def test_state_space_residuals_are_the_standardized_errors(name):
    fit = fitted(name)
    ours = wn.get_residuals(fit).values[:, 0]
    theirs = fit.standardized_forecasts_error[0, -len(ours) :]
    assert_allclose(ours / ours.std(), theirs / theirs.std(), atol=1e-3)


def test_uecm_residuals_equal_those_of_the_ardl():
    ardl = tsa.ARDL(50 + A.cumsum(), 2, X, 1).fit()
    assert_allclose(wn.get_residuals(fitted("UECM")).values[:, 0], ardl.resid, atol=1e-8)


def test_arch_in_mean_residuals_give_the_likelihood():
    fit = fitted("in mean")
    z = wn.get_residuals(fit).values[:, 0]
    constant, kappa = fit.params.iloc[:2]
    sd = (R["x"] - constant) / (z + kappa)
    assert_allclose(
        np.sum(-0.5 * np.log(2 * np.pi * sd**2) - z**2 / 2), fit.loglikelihood, rtol=1e-7
    )


def test_glsar_uses_whitened_residuals():
    assert_allclose(wn.get_residuals(fitted("GLSAR")).values[:, 0], fitted("GLSAR").wresid)


def test_lm_on_varmax_agrees_with_the_var(macro):
    varmax = tsa.VARMAX(macro, order=(1, 0)).fit(maxiter=500, **QUIET)
    var = wn.test_whiteness(tsa.VAR(macro).fit(1), "lm", 3)
    assert_allclose(wn.test_whiteness(varmax, "lm", 3).statistic, var.statistic, rtol=0.05)


def test_lm_on_a_panel_uses_each_equations_regressors():
    fits = [tsa.AutoReg(Y[name], 1).fit() for name in "ab"]
    u = np.column_stack([fit.resid for fit in fits])
    white = np.linalg.inv(np.linalg.cholesky(u.T @ u / len(u)))
    own = np.block([[np.ones((159, 1)) * (i == j) * 1.0 for j in range(2)] for i in range(2)])
    slopes = np.block(
        [[Y[[name]].to_numpy()[:-1] * (i == j) for j in range(2)] for i, name in enumerate("ab")]
    )
    lags = np.kron(np.eye(2), sm.tsa.lagmat(u, 2, trim="forward"))
    weigh = np.kron(white, np.eye(159))
    ssr = [
        sm.OLS(weigh @ u.T.ravel(), weigh @ np.hstack(x)).fit().ssr
        for x in ([own, slopes], [own, slopes, lags])
    ]
    assert_allclose(wn.test_whiteness(fits, "lm", 2).statistic, ssr[0] - ssr[1], rtol=0.02)


def test_names_and_dates_carry_through():
    result = wn.test_whiteness(fitted("panel"), "ljung_box", 5)
    assert result.by_series["df"].to_dict() == {"one": 5, "two": 4}
    assert result.sample == (str(R.index[21].date()), str(R.index[-1].date()))
    assert wn.test_whiteness(fitted("VECM"), "hosking").sample == ("1970Q3", "2009Q4")
    assert wn.test_whiteness(fitted("VARMAX"), "hosking").names == ("a", "b")


def test_seasonal_df_counts_seasonal_coefficients_only():
    assert wn.test_whiteness(fitted("seasonal"), "subspace", 3, period=4).df == 2


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("applied", "other data"),
        ("ETS", "model_df = 0"),
        ("STL", "correlated by construction"),
        ("Markov", "is ignored"),
        ("quantile", "is ignored"),
        ("GLM", "Pearson"),
        ("OLS", "lag of the dependent"),
        ("fixed GARCH", "fixed"),
    ],
)
def test_assumptions_are_stated(name, words):
    assert words in " ".join(wn.test_whiteness(fitted(name), "hosking").notes)


def test_a_model_without_refit_says_so():
    assert "stimation was ignored" in " ".join(
        wn.test_whiteness(fitted("Markov"), n_resamples=19).notes
    )


def test_low_memory():
    full = fitted("VARMAX")
    low = full.model.clone(TWO).filter(full.params, low_memory=True)
    assert_allclose(wn.get_residuals(low).values, wn.get_residuals(full).values)


def test_leading_gaps_do_not_use_up_the_start():
    y = np.r_[[np.nan] * 3, 1000 + A.cumsum()]
    residuals = wn.get_residuals(tsa.ARIMA(y, order=(1, 1, 0)).fit())
    assert (len(residuals.values), residuals.index[0]) == (159, 4)


@pytest.mark.parametrize("name", ["ARIMA", "AutoReg", "OLS"])
def test_removed_data_is_refused(name):
    fit = MODELS[name][0]()
    fit.remove_data()
    with pytest.raises(wn.DataError, match="remove_data"):
        wn.test_whiteness(fit)


@pytest.mark.parametrize(
    "fit",
    [
        lambda y: tsa.VAR(y, missing="drop").fit(1),
        lambda y: sm.OLS(y[:, 0], y[:, 1], missing="drop").fit(),
    ],
)
def test_spliced_data_warn(fit):
    y = TWO.to_numpy().copy()
    y[40:42] = np.nan
    with pytest.warns(wn.SplicedDataWarning, match="2 observations"):
        assert "Spliced" in " ".join(fit(y).test_whiteness(method="hosking").notes)


def test_bad_panels():
    with pytest.raises(wn.UnsupportedInputError, match="'var' has several series"):
        wn.test_whiteness({"ar": fitted("AutoReg"), "var": fitted("VAR")})
    with pytest.raises(wn.DataError, match="no observations in common"):
        wn.test_whiteness([tsa.AutoReg(A[:80], 1).fit(), tsa.AutoReg(A[80:], 1).fit()])


def test_methods_without_gap_support_say_so():
    with pytest.raises(wn.MissingDataError, match="'lm' does not support"):
        wn.test_whiteness(A.mask(A.index == "1980Q1"), "lm", missing="pairwise")


def test_conditional_cov(noise):
    sd = np.exp(np.random.default_rng(1).standard_normal((200, 3)))
    correlation = 0.5 + 0.5 * np.eye(3)
    values, vectors = np.linalg.eigh(correlation)
    resid = noise @ (vectors * np.sqrt(values)) @ vectors.T * sd
    cov = sd[:, :, None] * correlation * sd[:, None, :]
    assert_allclose(wn.get_residuals(resid, conditional_cov=cov).values, noise)


def test_install_and_uninstall(var_fit, garch_fit):
    cls = type(var_fit._results)
    try:
        wn.uninstall()
        wn.uninstall()
        native, expected = cls.test_whiteness, var_fit.test_whiteness(12, adjusted=True)
        assert native.__module__.startswith("statsmodels")
        assert not hasattr(garch_fit, "test_whiteness")
        wn.install()
        wn.install()
        result = var_fit.test_whiteness(12, adjusted=True)
        assert (type(result), result.pvalue) == (type(expected), expected.pvalue)
        assert fitted("VECM").test_whiteness(12).__module__.startswith("statsmodels")
        assert fitted("AutoReg").test_whiteness(n_resamples=9).method == "adaptive"
        wn.uninstall()
        assert cls.test_whiteness is native
    finally:
        wn.install()


def test_registered_model_with_failing_refits(noise):
    class Fit:
        pass

    def refit(errors):
        return None if errors[0, 0] > 1 else errors - errors.mean(0)

    wn.register_model(Fit, lambda fit: wn.Residuals(noise, names="abc", model_df=9, refit=refit))
    assert Fit().test_whiteness(method="hosking", nlags=4).df == 27
    result = Fit().test_whiteness(calibration="permutation", n_resamples=99, rng=0)
    failed = result.details["failed_refits"]
    assert 0 < failed == 99 - result.n_resamples
    assert f"{failed} of 99 bootstrap replications failed and were left out." in result.notes


def test_a_diverged_arch_fit_warns():
    options = {"starting_values": [0, 20, 0.1, 0.1], "options": {"maxiter": 0}}
    fit = arch_model(R["x"]).fit(disp="off", show_warning=False, **options)
    with pytest.warns(wn.FitWarning, match="optimizer failed"):
        fit.test_whiteness(method="ljung_box")


def test_notes_say_how_a_state_space_model_was_fitted():
    def notes(fit):
        return " ".join(fit.test_whiteness(method="hosking").notes)

    model = tsa.SARIMAX(A, order=(1, 0, 1))
    assert "supplied" not in notes(model.fit(**QUIET))
    assert "supplied" in notes(model.filter([0.5, 0.0, 1.0]))
    assert "did not converge" in notes(model.fit(maxiter=1, **QUIET))


@pytest.mark.parametrize("name", MODELS)
def test_records_pickle_with_their_refit(name):
    residuals = wn.get_residuals(fitted(name))
    results = [
        wn.test_whiteness(each, "lm", 2, calibration="resample", n_resamples=5, rng=0)
        for each in (residuals, pickle.loads(pickle.dumps(residuals)))
    ]
    assert_allclose(*(result.null_distribution for result in results), rtol=1e-6)
