"""Bad options and bad data get an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.api import VAR, AutoReg
from support import normal

import wn_diagnostics as wn

X = normal(60, 2)
TSPCA = {"pretransform": "tspca"}


def with_gaps():
    """Return two series that are seldom observed together."""
    x = normal(100, 2)
    x[:40, 0] = x[60:, 1] = np.nan
    return x


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("max_correlation", {"precision": "sample"}, "only with pretransform"),
        ("max_correlation", {"clime_lambda": 0.1}, "only with pretransform"),
        ("max_correlation", {**TSPCA, "precision": "lasso"}, "precision.*'clime'"),
        ("max_correlation", {**TSPCA, "precision": "sample", "clime_lambda": 0.1}, "only with pr"),
        ("max_correlation", {"bandwidth": 61}, "at most the number of observations, 60"),
        ("subspace", {"nlags": 3, "lag_weights": [1, 1]}, "one for each of the 3 lags"),
        ("subspace", {"nlags": 5, "past": 2, "future": 2}, "cover lags up to 3 only"),
        ("subspace", {"lag_weights": [1, 0, 0], "model_df": 4}, "Give a higher lag"),
        ("subspace", {"lag_weights": ["a", "b"]}, "lag_weights"),
    ],
)
def test_bad_options_of_a_test(method, options, message):
    with pytest.raises(wn.OptionError, match=message):
        wn.test_whiteness(X, method, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wn.HoskingTest(X, signif=0.1), r"'signif' is an argument of run\(\)"),
        (lambda: wn.table(X, methods=[]), "at least one entry"),
        (lambda: wn.table(X, nlags=[]), "at least one entry"),
        (lambda: wn.screen(X, models=[]), "models is empty"),
        (lambda: wn.screen(X).plot(count=31), "at most 30"),
        (lambda: wn.clime(X, [0.1, 0.2], cv_rank=3), "there are 2 values of lambda"),
        (lambda: wn.simulation.ling_tsay_yang(3, n=20, p=2), "case must be 1 or 2"),
        (lambda: wn.simulation.chang_yao_zhou(4, n=20, p=3, innovations="arch"), r"own t\(8\)"),
        (lambda: wn.simulation.rejection_rate(X, "hosking"), "generate must be a function"),
    ],
)
def test_bad_options_of_a_function(call, message):
    with pytest.raises(wn.OptionError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wn.compare({1: X, "1": X}), "same name when printed"),
        (lambda: wn.screen(pd.DataFrame(X, columns=["a", "a"])), "'a' is a duplicate"),
        (lambda: wn.get_residuals({"a": X[:, 0], "b": X[1:, 1]}), "do not form a table"),
        (lambda: wn.simulation.autoregression([np.eye(3)], X), "2 by 2 matrix for each lag"),
        (lambda: wn.clime(X[:, [0, 1, 0]], 0.01), "no solution at lambda = 0.01"),
        (lambda: wn.screen({"a": X[:, 0], "b": X[:, 1] * np.nan}).residuals("b"), "has no errors"),
        (lambda: wn.NormTest(X, transform=np.ravel).run(), "finite values of the same shape"),
        (lambda: wn.NormTest(with_gaps(), missing="pairwise").run(), "Only 20 of 100"),
        (
            lambda: wn.test_whiteness(
                with_gaps(), "hosking", nlags=2, missing="pairwise", calibration="permutation"
            ),
            "Only complete observations can be permuted",
        ),
    ],
)
def test_bad_data(call, message):
    with pytest.raises(wn.DataError, match=message):
        call()


def test_unsupported_inputs():
    with pytest.raises(wn.UnsupportedInputError, match="takes a class and a function"):
        wn.register_model("MeanFit", wn.Residuals)
    with pytest.raises(wn.UnsupportedInputError, match="two or more series"):
        wn.select_var_order(X[:, 0], 2)
    fits = [AutoReg(column, 1).fit() for column in X.T]
    with pytest.raises(wn.UnsupportedInputError, match="Pass the list or dict of fits"):
        wn.repair(wn.get_residuals(fits))


def test_chow_needs_a_date_at_which_the_coefficients_are_restricted():
    is_late = np.arange(60) >= 30
    fit = sm.OLS(X[:, 0], np.column_stack([~is_late, is_late]).astype(float)).fit()
    with pytest.raises(wn.OptionError, match="date or label of an observation; got True"):
        wn.test_whiteness(fit, "chow", after=True)
    with pytest.raises(wn.DegreesOfFreedomError, match="already has separate coefficients"):
        wn.test_whiteness(fit, "chow", after=29)


def test_sup_f_needs_a_coefficient_that_can_break():
    pulse = np.eye(60)[:, [0]]
    with pytest.raises(wn.DegreesOfFreedomError, match="At every candidate date"):
        wn.test_whiteness(sm.OLS(X[:, 0], pulse).fit(), "sup_f")


def test_positional_arguments_of_the_method_of_a_fit():
    fit = VAR(X).fit(1)
    expected = wn.test_whiteness(fit, "hosking", nlags=4, signif=0.1)
    result = fit.test_whiteness("hosking", 4, 0.1)
    assert (result.statistic, result.signif) == (expected.statistic, 0.1)
    with pytest.raises(TypeError, match="Only nlags and signif can be positional"):
        fit.test_whiteness("hosking", 4, 0.1, True)
