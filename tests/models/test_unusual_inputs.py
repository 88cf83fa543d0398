"""Unusual fits and data: each is read correctly, or refused with its cause."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.seasonal import MSTL
from statsmodels.tsa.vector_ar.vecm import VECM
from support import ar, arch_stopping_at, normal, one_iteration

import wn_diagnostics as wn
from wn_diagnostics._models import ADAPTERS
from wn_diagnostics._models.shared.reading import perturbations
from wn_diagnostics._models.shared.standard_errors import has_undefined_standard_errors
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


def test_an_adapter_must_return_residuals():
    own = type("Own", (), {})
    with mock.patch.dict(ADAPTERS):
        wn.register_model(own, lambda fit: PAIR)
        with pytest.raises(
            wn.UnsupportedInputError, match="must return a Residuals; it returned ndarray"
        ):
            read(own())


def test_a_fit_whose_kalman_filter_diverges_is_refused():
    fit = sm.tsa.SARIMAX(GAPPED, enforce_stationarity=False).filter([1e200, 1])
    with pytest.raises(wn.DataError, match="Kalman filter diverges"):
        read(fit, missing="pairwise")


def test_an_arch_model_without_finite_residuals_is_refused():
    with arch_stopping_at([np.nan, 0.3, 0.1, 0.6]):
        fit = arch_model(normal(N)).fit(disp="off")
    with pytest.raises(wn.DataError, match="no finite residuals"):
        read(fit)


def test_a_penalized_glm_is_refused():
    fit = sm.GLM(Y, sm.add_constant(PAIR)).fit_regularized(alpha=0.01, refit=True)
    with pytest.raises(wn.UnsupportedInputError, match=r"penal|regular"):
        read(fit)


def test_a_count_with_a_fitted_mean_of_zero_is_refused():
    x = np.r_[-5000, PAIR[1:, 0]]
    counts = np.random.default_rng(0).poisson(np.exp(1 + x / 2))
    with pytest.raises(wn.DataError, match="residuals that are not finite"):
        read(sm.Poisson(counts, sm.add_constant(x)).fit([1, 0.5], disp=False))


def test_a_logit_with_a_probability_that_rounds_to_one_is_read_as_its_glm_is():
    x = np.r_[200, PAIR[1:, 0]]
    chosen = 1.0 * (x + np.random.default_rng(1).logistic(size=N) > 0)
    logit = sm.Logit(chosen, sm.add_constant(x)).fit(disp=False)
    glm = sm.GLM(chosen, sm.add_constant(x), sm.families.Binomial()).fit()
    assert_allclose(wn.get_residuals(logit).values[:, 0], glm.resid_pearson, atol=1e-5)


@pytest.mark.parametrize(("flags", "lags"), [([1], [1]), ([1, 0, 1], [1, 3])])
def test_lags_can_be_given_as_zeros_and_ones(flags, lags):
    fit = sm.tsa.SARIMAX(ar(N), order=(flags, 0, 0)).filter([0.2] * len(lags) + [1])
    with one_iteration():
        rebuilt = wn.get_residuals(fit).model.specification.fit()
    assert list(rebuilt.model.param_names) == [*(f"ar.L{lag}" for lag in lags), "sigma2"]


def test_an_ardl_applied_to_other_data_is_read_correctly_or_refused():
    x = pd.DataFrame({"x": PAIR[:, 0]})
    fit = sm.tsa.ARDL(Y[:40], 1, x[:40], 2).fit()
    applied = fit.apply(Y, exog=x)
    if applied.model._x.shape[1] != len(fit.params):
        # statsmodels 0.14 loses the lags of the regressors.
        with pytest.raises(wn.DataError, match="Upgrade statsmodels"):
            wn.get_residuals(applied)
    else:
        assert_allclose(wn.get_residuals(applied).values[:38, 0], fit.resid)


def test_an_explosive_autoregression_is_bootstrapped():
    y = wn.simulation.autoregression([1.06], normal(300))
    fit = sm.tsa.SARIMAX(y, enforce_stationarity=False).filter([1.06, 1])
    result = read(fit, calibration="wild", n_resamples=39, rng=0)
    assert result.n_resamples == 39
    # The mean of 39 chi-squares with at most 2 degrees of freedom has a standard error below 1/3.
    assert 0.5 < result.null_distribution.mean() < 3


def test_smoothing_with_a_long_season_has_no_arma_form():
    def polynomials(period):
        model = sm.tsa.ExponentialSmoothing(20 + ar(110), seasonal="add", seasonal_periods=period)
        fit = model.fit(0.5, smoothing_seasonal=0.1, optimized=False)
        return wn.get_residuals(fit).model.specification.polynomials

    # A characteristic polynomial of high degree cannot be computed accurately.
    assert polynomials(52) is None
    assert polynomials(4) is not None


def test_a_removed_bias_counts_as_an_estimated_constant():
    fit = sm.tsa.ExponentialSmoothing(Y).fit(0.5, optimized=False, remove_bias=True)
    regressors = wn.get_residuals(fit).model.estimator.regressors().reshape(N, -1)
    assert_allclose(sm.OLS(ONES, regressors).fit().resid, 0, atol=1e-10)


def test_the_effects_of_the_initial_level_are_cut_off_if_the_smoother_is_unstable():
    smoother = wn.extend.Smoother(normal(2000, 1), {"level": 3.0}, {"start"})
    effects = smoother.regressors().ravel()
    assert np.isfinite(effects).all()
    assert_allclose(effects[:10] / effects[0], (-2.0) ** np.arange(10))


def test_a_derivative_on_the_boundary_is_taken_from_inside():
    def evaluate(params):
        if params[0] > 1:
            raise np.linalg.LinAlgError
        return PAIR * params[0] ** 2

    slopes, _ = perturbations(evaluate, np.array([1.0]), np.array([0]), lambda values: values)
    assert_allclose(slopes[..., 0], 2 * PAIR, rtol=1e-4)


@pytest.mark.parametrize(
    ("error", "expected"), [(np.linalg.LinAlgError, True), (ValueError, False)]
)
def test_only_a_singular_matrix_shows_that_standard_errors_are_undefined(error, expected):
    class Fit:
        def bse(self):
            raise error

    assert has_undefined_standard_errors(Fit()) is expected


def test_the_quantiles_of_a_model_do_not_hold_after_standardizing_by_a_moving_covariance():
    class Own(wn.extend.Estimator):
        def quantiles(self, levels):
            return stats.norm.ppf(levels)[:, None]

    residuals = wn.Residuals(normal(N), model=wn.ModelInfo("own", estimator=Own()))
    variances = np.linspace(1, 2, N)[:, None, None]
    standardized = wn.get_residuals(residuals, conditional_cov=variances)
    assert standardized.model.estimator.quantiles(np.array([0.05])) is None
