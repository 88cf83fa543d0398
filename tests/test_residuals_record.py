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
    record = wn.get_residuals(panel)
    expected = wn.test_whiteness(panel["b"], "ljung_box")
    for one in (record.select("b"), replace(record, values=5 * record.values[:, 1] + 1)):
        result = wn.test_whiteness(one, "ljung_box")
        assert (result.names, result.df) == (("b",), 7)
        assert_allclose(result.pvalue, expected.pvalue)
        draws = wn.test_whiteness(one, "ljung_box", calibration="wild", rng=0).null_distribution
        assert draws.mean() == pytest.approx(7, abs=0.7)


def test_other_values_lose_the_refit_and_say_so(var_fit):
    record = wn.get_residuals(var_fit)
    for values in (record.values**2, normal(90)):
        assert "Estimation was ignored" in said(
            wn.test_whiteness(replace(record, values=values), **DRAWS)
        )
