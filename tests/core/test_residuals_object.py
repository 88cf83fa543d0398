"""Records that are derived from others keep what is still true of the model."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import AutoReg
from support import ar, doubtful, normal, said

import wn_diagnostics as wn

pytestmark = doubtful
DRAWS = {"calibration": "wild", "n_resamples": 39, "rng": 0}


@pytest.fixture
def panel():
    return {name: AutoReg(ar(seed=order), order).fit() for name, order in [("a", 1), ("b", 3)]}


@pytest.mark.parametrize("method", ["ljung_box", "lm", "adaptive"])
def test_an_identity_conditional_cov_changes_nothing(panel, var_fit, method):
    for fit in (panel, var_fit):
        n, p = wn.get_residuals(fit).values.shape
        for options in ({"rng": 0}, DRAWS):
            plain = wn.test_whiteness(fit, method, **options)
            same = wn.test_whiteness(
                fit, method, conditional_cov=np.tile(np.eye(p), (n, 1, 1)), **options
            )
            assert (same.pvalue, same.df) == (pytest.approx(plain.pvalue), plain.df)


def test_a_moving_covariance_keeps_the_mean_model(var_fit):
    cov = np.exp(normal(200, 1, 1)) * np.eye(3)
    result = wn.test_whiteness(var_fit, "hosking", conditional_cov=cov, **DRAWS)
    assert (result.model_df, result.model) == (18, "VAR(2)")
    assert "re-estimated" in said(result)
    assert "Estimation was ignored" in said(
        wn.test_whiteness(
            var_fit, "ling_li", conditional_cov=cov, calibration="resample", n_resamples=19
        )
    )


def test_a_subset_of_series_keeps_their_own_df_and_draws(panel):
    residuals = wn.get_residuals(panel)
    expected = wn.test_whiteness(panel["b"], "ljung_box")
    for one in (residuals.select("b"), replace(residuals, values=residuals.values[:, 1].copy())):
        result = wn.test_whiteness(one, "ljung_box")
        assert (result.names, result.df) == (("b",), 7)
        assert_allclose(result.pvalue, expected.pvalue)
        draws = wn.test_whiteness(one, "ljung_box", calibration="wild", rng=0).null_distribution
        assert draws.mean() == pytest.approx(7, abs=0.7)


def test_other_values_lose_the_refit_and_say_so(var_fit):
    residuals = wn.get_residuals(var_fit)
    for values in (residuals.values**2, normal(90)):
        assert "Estimation was ignored" in said(
            wn.test_whiteness(replace(residuals, values=values), **DRAWS)
        )


@pytest.mark.parametrize("relabel", [False, True])
def test_rescaled_garch_residuals_keep_no_stale_part(garch_fit, relabel):
    residuals = wn.get_residuals(garch_fit)
    model = replace(residuals.model, label="tripled") if relabel else residuals.model
    tripled = replace(residuals, values=3 * residuals.values, model=model)
    assert tripled.model.label == model.label
    assert not tripled.model.has_variance
    assert tripled.model.estimator.quantiles(np.array([0.01])) is None
    with pytest.raises(wn.UnsupportedInputError):
        wn.test_whiteness(tripled, "value_at_risk")


def test_other_values_lose_the_regressors_and_a_given_refit(var_fit):
    residuals = replace(wn.get_residuals(var_fit), refit=lambda errors: errors)
    shifted = replace(residuals, values=residuals.values + 1)
    assert (shifted.refit, shifted.regressors, shifted.model.response) == (None, None, None)
    assert replace(residuals, values=residuals.values.sum(1)).model_df == 0
    assert replace(residuals, values=residuals.values.copy()).refit is residuals.refit


def test_exact_rows_keep_their_labels_and_draws(var_fit):
    residuals = wn.get_residuals(var_fit)
    for labels in ({}, {"index": residuals.index[50:]}):
        later = replace(residuals, values=residuals.values[50:, 1:], **labels)
        assert later.index.equals(residuals.index[50:])
        assert later.names == residuals.names[1:]
        assert_allclose(later.regressors, residuals.regressors[50:])
        assert "re-estimated" in said(wn.test_whiteness(later, **DRAWS))


def test_columns_keep_their_response_and_every_copy_its_horizon(var_fit):
    residuals = wn.get_residuals(var_fit)
    residuals = replace(residuals, model=replace(residuals.model, horizon=3))
    for some in (
        residuals.select(["realinv", "realgdp"]),
        replace(residuals, values=residuals.values[:, [2, 0]]),
    ):
        assert_allclose(some.model.response, var_fit.endog[2:, [2, 0]])
        assert some.model.horizon == 3
    for values in (residuals.values**2, residuals.values[5:]):
        assert replace(residuals, values=values).model.horizon == 3
