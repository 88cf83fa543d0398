"""Unusual fits and data: each is read correctly, or refused with its cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from statsmodels.tsa.seasonal import MSTL
from statsmodels.tsa.vector_ar.vecm import VECM
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics._models.var.long_run import long_run_of

pytestmark = pytest.mark.filterwarnings("ignore")

N = 60
Y = pd.Series(20 + ar(N))
GAPPED = Y.mask(Y.index == 30)
ONES = np.ones(N)
PAIR = normal(N, 2)


def mean_of(y):
    return sm.OLS(y, np.ones(len(y))).fit()


def garch():
    return arch_model(normal(N)).fix([0, 0.3, 0.1, 0.6])


class Learner:
    """A fitted estimator by scikit-learn's convention."""

    def __init__(self):
        self.coef_ = 1.0

    def fit(self):
        return self


def read(data, **options):
    return wn.test_whiteness(data, method="hosking", nlags=2, **options)


REFUSED = {
    "2 names": lambda: wn.Residuals(Y, names=["a", "b"]),
    "regressors must have shape": lambda: wn.Residuals(Y, regressors=PAIR[1:]),
    "'y2' is all NaN": lambda: read(PAIR * [1, np.nan]),
    "'y2' has values of order": lambda: read(PAIR * [1, 1e200]),
    r"regressors \(exog\) contain NaN": lambda: read(wn.Residuals(Y, regressors=GAPPED.to_frame())),
    "exog is for plain data": lambda: wn.get_residuals(mean_of(Y), exog=PAIR),
    "already standardized": lambda: wn.get_residuals(garch(), conditional_cov=ONES),
    "conditional_cov must have shape": lambda: wn.get_residuals(PAIR, conditional_cov=ONES),
    "out-of-sample one-step forecasts": lambda: read(Learner()),
    "Every residual is NaN": lambda: read(mean_of(GAPPED)),
    "ETSModel has no residuals": lambda: read(sm.tsa.ETSModel(GAPPED).smooth([0.5, 20])),
    "not finite": lambda: read(sm.tsa.ETSModel(Y).smooth([0.5, np.nan])),
    "Holt-Winters has no residuals": lambda: read(
        sm.tsa.ExponentialSmoothing(GAPPED).fit(0.5, optimized=False)
    ),
    "entry 'b' is not a supported fit": lambda: read({"a": mean_of(Y), "b": "text"}),
    "duplicate row labels": lambda: read([mean_of(Y), mean_of(Y.set_axis(Y.index // 2))]),
    "order their observations differently": lambda: read(
        [mean_of(Y.rename("row {}".format)), mean_of(Y.rename("row {}".format)[::-1])]
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_input_is_refused_with_its_cause(cause):
    with pytest.raises((wn.DataError, wn.OptionError, wn.UnsupportedInputError), match=cause):
        REFUSED[cause]()


def test_a_panel_warns_when_alignment_removes_inner_observations():
    with pytest.warns(wn.SplicedDataWarning, match="Aligning the fits removed up to 1 observation"):
        read([mean_of(Y), mean_of(pd.Series(ar(N, 1)).drop(30))])


def test_a_decomposition_with_two_seasons_is_additive():
    fit = MSTL(Y, periods=(3, 7), iterate=1).fit()
    assert_allclose(wn.get_residuals(fit).values[:, 0], fit.resid)


def test_a_var_and_a_panel_are_compared_by_criteria_of_the_whole_sample():
    system = sm.tsa.VAR(PAIR).fit(1)
    panel = [sm.tsa.AutoReg(column, 1).fit() for column in PAIR.T]
    table = wn.compare(
        {"VAR": system, "panel": panel}, 3, rng=0, calibration="asymptotic"
    ).to_frame()
    # The VAR has two constants, four lag coefficients and three covariance parameters.
    assert_allclose(table["aic"], [18 - 2 * system.llf, sum(fit.aic for fit in panel)])
    assert_allclose(
        table["bic"], [9 * np.log(N - 1) - 2 * system.llf, sum(fit.bic for fit in panel)]
    )


@pytest.mark.parametrize(
    "part", ["variance_gradient", "scores", "normal_scores", "location_and_scale"]
)
def test_a_subsample_of_a_volatility_model_keeps_its_rows_of_each_part(part):
    whole = wn.get_residuals(arch_model(normal(150)).fit(disp="off", options={"maxiter": 1}))
    later = replace(whole, values=whole.values[20:])
    full, kept = (getattr(each.model.estimator, part)() for each in (whole, later))
    assert_allclose(kept, full[20:] if part == "normal_scores" else full[:, 20:])


def test_a_series_selected_from_a_panel_keeps_its_own_distribution():
    fits = {
        "normal": garch(),
        "t": arch_model(normal(N, seed=1), dist="t").fix([0, 0.3, 0.1, 0.6, 5]),
    }
    selected = wn.get_residuals(fits).select("t").model.estimator
    own = wn.get_residuals(fits["t"]).model.estimator
    levels = np.array([0.01, 0.05])
    assert_allclose(selected.quantiles(levels), own.quantiles(levels))
    assert_allclose(selected.normal_scores(), own.normal_scores())


@pytest.mark.parametrize("method", ["innovations_mle", "hannan_rissanen"])
def test_advice_keeps_the_estimator_of_an_arima(method):
    fit = sm.tsa.ARIMA(ar(N), order=(1, 0, 1), trend="n").fit(method=method)
    assert method in wn.get_residuals(fit).model.specification.code()


@pytest.mark.parametrize(
    ("powers", "name"), [([0], "n"), ([1], "c"), ([0, 1], "t"), ([1, 1], "ct")]
)
@pytest.mark.parametrize("cls", [sm.tsa.ARIMA, sm.tsa.SARIMAX])
def test_a_trend_given_as_a_list_is_described_as_its_name_is(cls, powers, name):
    params = [0.1] * sum(powers) + [0.5, 1]
    by_list, by_name = (
        wn.get_residuals(cls(Y, order=(1, 0, 0), trend=trend).filter(params)).model
        for trend in (powers, name)
    )
    assert by_list.spec == by_name.spec


def test_a_markov_regression_counts_a_lag_of_y_as_a_lag():
    y = ar(N)
    model = sm.tsa.MarkovRegression(y[1:], 2, exog=y[:-1], switching_exog=False)
    info = wn.get_residuals(model.smooth([0.8, 0.2, -0.5, 0.5, 0.5, 1])).model
    assert (info.order, info.n_exog) == (1, 0)


def test_a_bootstrap_sample_that_cannot_be_fitted_does_not_stop_the_test():
    calls = []

    def refit(errors):
        calls.append(None)
        if len(calls) == 3:
            raise np.linalg.LinAlgError
        return errors

    result = read(wn.Residuals(PAIR, refit=refit), calibration="bootstrap", n_resamples=39, rng=0)
    assert len(calls) >= 39
    assert 0 < result.pvalue <= 1


def test_a_subclass_of_a_distribution_gives_the_normal_scores_of_its_parent():
    own = type("Own", (univariate.StudentsT,), {})
    parent, child = (
        wn.get_residuals(
            univariate.ZeroMean(normal(N), distribution=cls()).fix([1, 5])
        ).model.estimator.normal_scores()
        for cls in (univariate.StudentsT, own)
    )
    assert_allclose(child, parent, atol=1e-3)


def test_a_var_with_a_trend_has_the_trace_statistics_of_a_vecm_with_a_restricted_trend():
    levels = PAIR.cumsum(0)
    fits = sm.tsa.VAR(levels).fit(2, trend="ct"), VECM(levels, deterministic="coli").fit()
    of_var, of_vecm = (long_run_of(wn.get_residuals(fit)).statistics for fit in fits)
    assert_allclose(of_var, of_vecm)
