"""A VARMAX is diagnosed by least squares on the lags of its data."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, VARMAX
from support import normal

import wn_diagnostics as wn
from wn_diagnostics._diagnosis.context import Context
from wn_diagnostics._diagnosis.faults.lags import _near_in_varmax
from wn_diagnostics._diagnosis.view import view_of
from wn_diagnostics._models.arima.varmax_start import starting_values
from wn_diagnostics.extend import changes
from wn_diagnostics.simulation import autoregression

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.EstimationWarning",
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning",
)
OPTIONS = {"rng": 0, "n_resamples": 199, "progress": False}
QUIET = {"disp": False, "maxiter": 1000, "cov_type": "none"}


def spec_of(fit):
    return wn.get_residuals(fit, missing="pairwise").model.specification


def sales_and_indicator():
    y = autoregression([0.4, 0.0, [[0.0, 1.5], [0.0, 0.0]]], normal(160, 2))
    return pd.DataFrame(y, columns=["sales", "indicator"])


@cache
def varma_without_the_lead():
    return VARMAX(sales_and_indicator(), order=(1, 1)).fit(**QUIET)


def test_a_lead_is_not_taken_for_the_series_own_past():
    advice = wn.diagnose(varma_without_the_lead(), **OPTIONS).advice
    assert (advice.kind, advice.series, advice.lag) == ("lags", "sales", 3)
    assert "depends on indicator at lag 3" in advice.evidence


def test_the_longer_model_is_at_least_as_likely_as_the_var_that_it_nests():
    fit = varma_without_the_lead()
    changed = spec_of(fit).changed(changes.AddLag(3))
    nested = VARMAX(sales_and_indicator(), order=(3, 0))
    made = {"fit": fit}
    exec(changed.code(), made)
    assert made["new_fit"].llf > nested.loglike(nested.start_params) > fit.llf + 20


@pytest.mark.parametrize("errors", ["unstructured", "diagonal"])
def test_the_start_suits_gaps_trends_regressors_and_units(errors):
    y = sales_and_indicator()[:100] * [1000, 1]
    y.iloc[40, 0] = np.nan
    options = {"trend": "ct", "error_cov_type": errors}
    model = VARMAX(y, normal(100, 1, seed=3), order=(1, 0), **options)
    code = spec_of(model.smooth(model.start_params)).changed(changes.AddLag(3)).code()
    made = {"fit": model.smooth(model.start_params)}
    exec(code, made)
    standard = made["standard"]
    assert standard.model.loglike(np.array(made["start"])) > standard.llf - 0.5


def test_a_missing_lag_of_a_regressor():
    x = pd.Series(normal(121, seed=1), name="consumption")
    y = pd.DataFrame(normal(121, 2), columns=["investment", "income"])
    y["income"] += x + 0.8 * x.shift()
    y, x = (each[1:].reset_index(drop=True) for each in (y, x))
    advice = wn.diagnose(VARMAX(y, x, order=(1, 0)).fit(**QUIET), **OPTIONS).advice
    assert (advice.kind, advice.series, advice.lag) == ("regressor_lag", "income", 1)


@pytest.mark.parametrize(("root", "is_named"), [(0.995, True), (0.7, False)])
def test_an_ma_root_of_one_is_a_difference_too_many(root, is_named):
    shocks = normal(201, 2)
    y = autoregression([0.4], shocks[1:] + shocks[:-1] * [0.3, -root])
    model = VARMAX(pd.DataFrame(y, columns=["output", "stocks"]), order=(1, 1), trend="n")
    fit = model.smooth([0.4, 0, 0, 0.4, 0.3, 0, 0, -root, 1, 0, 1])
    advice = wn.diagnose(fit, **OPTIONS).advice
    found = advice and (advice.kind, advice.series)
    assert (found == ("overdifference", "stocks")) == is_named


def test_differences_of_cointegrated_series_get_a_vecm_as_in_a_var():
    walk = normal(300).cumsum()
    y = np.diff(np.column_stack([walk + autoregression([0.5], normal(300, seed=1)), walk]), axis=0)
    fit = VARMAX(y, order=(1, 0)).fit(**QUIET)
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert advice.kind == "overdifference" and advice.apply(fit).coint_rank == 1


def test_without_ma_terms_the_bootstrap_is_that_of_the_var():
    y = autoregression([0.6], normal(200, 3))
    fits = VARMAX(y, order=(1, 0)).fit(**QUIET), VAR(y).fit(1)
    varmax, var = (wn.test_whiteness(x, "lm", 3, calibration="wild", rng=0) for x in fits)
    assert varmax.crit_value == pytest.approx(var.crit_value, rel=0.08)


def test_a_second_ma_lag_reaches_every_invertible_model():
    # 1 + 0.9 L + 0.5 L^2 is invertible, but statsmodels' restriction excludes it.
    shocks = normal(152, 2)
    fit = VARMAX(shocks[2:] + 0.9 * shocks[1:-1] + 0.5 * shocks[:-2], order=(0, 1)).fit(**QUIET)
    changed = spec_of(fit).changed(changes.AddMovingAverage(2))
    made = {"fit": fit}
    exec(changed.code(), made)
    expected = [0.9 * np.eye(2), 0.5 * np.eye(2)]
    np.testing.assert_allclose(made["new_fit"].coefficient_matrices_vma, expected, atol=0.25)


def test_the_lags_of_the_data_are_not_searched_in_a_varmax_of_many_series():
    model = VARMAX(autoregression([0, 0.6], normal(100, 11)), trend="n", error_cov_type="diagonal")
    residuals = wn.get_residuals(model.filter(model.start_params, cov_type="none"))
    view = view_of(Context(residuals, None, "raise", 0.05), "y1")
    assert not list(_near_in_varmax(view, view.specification, [2, 3]))


def test_explosive_data_have_no_stable_starting_values():
    assert starting_values(VARMAX(autoregression([1.1], normal(60, 2))), {}) is None


def test_a_singular_information_matrix_leaves_the_starting_values_to_statsmodels():
    assert starting_values(VARMAX(normal(60, 2), exog=np.zeros(60), order=(1, 1)), {}) is None


def test_a_large_var_starts_from_least_squares():
    y = normal(200, 10)
    model = VARMAX(y, order=(4, 0), trend="n")
    start = np.reshape(starting_values(model, {})[:400], (10, 40))
    assert_allclose(start, VAR(y).fit(4, trend="n").params.T, atol=0.05)


def test_the_starting_values_are_kept_if_the_score_is_not_finite():
    y = autoregression([0.5], normal(200, 2))
    model = VARMAX(y, trend="n")
    with mock.patch.object(VARMAX, "loglike", return_value=np.nan), np.errstate(invalid="ignore"):
        start = starting_values(model, {})
    assert_allclose(start[:4], VAR(y).fit(1, trend="n").params.T.ravel(), atol=0.02)
