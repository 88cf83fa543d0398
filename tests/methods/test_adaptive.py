"""The default test."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from support import doubtful, inverse_root, standardized

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors


def clipped(z):
    columns = []
    for column in z.T:
        limit = 1.5 * np.abs(column).mean()
        g = np.clip(column, -limit, limit)
        g -= g.mean()
        cut = np.exp(-1.5 * abs(stats.skew(g)))
        g = np.minimum(g, cut * g.max()) if stats.skew(g) > 0 else np.maximum(g, cut * g.min())
        columns.append(g - g.mean())
    return np.transpose(columns)


def test_adaptive_parts(x):
    z = standardized(x)
    g = clipped(z)
    scores = np.abs([z[k:].T @ g[:-k] / np.sqrt(z[k:].T ** 2 @ g[:-k] ** 2) for k in (1, 2, 3)])
    white = z @ inverse_root(z.T @ z)
    size = np.sum(white**2, 1, keepdims=True)
    signs = white / np.sqrt(size + (np.median(size) + size.mean() / 1000) / 7)
    details = wn.test_whiteness(x, nlags=3, n_resamples=9).details
    assert_allclose(details["sparse_statistic"], scores.max())
    assert_allclose(details["middle_statistic"], np.log(np.exp(scores**2 / 4).sum()))
    assert_allclose(details["dense_statistic"], wn.test_whiteness(signs, "hosking", 3).statistic)


@pytest.mark.parametrize("trend", ["c", "n"])
def test_sparse_part_of_a_var_uses_what_the_regressors_leave(x, trend):
    fit = sm.tsa.VAR(x).fit(1, trend=trend)
    z, design = standardized(fit.resid), fit.endog_lagged
    g, scores = clipped(z), []
    for k in (1, 2, 3):
        lagged, inflation = np.vstack([np.zeros((k, 7)), g[:-k]]), 1
        if k <= 2:
            lagged = lagged - design @ np.linalg.lstsq(design, lagged, rcond=None)[0]
            inflation = len(z) / (len(z) - design.shape[1])
        scores.append(np.abs(z.T @ lagged) / np.sqrt(inflation * z.T**2 @ lagged**2))
    for nlags in (1, 2, 3):
        result = wn.test_whiteness(fit, nlags=nlags, n_resamples=9)
        assert_allclose(result.details["sparse_statistic"], np.max(scores[:nlags]))


def test_the_middle_part_adds_up_blocks_and_survives_huge_scores(x, monkeypatch):
    whole = wn.test_whiteness(x, n_resamples=9).details["middle_statistic"]
    monkeypatch.setattr("wn_diagnostics._numerics.lagged.BLOCK_CELLS", 14)
    assert_allclose(wn.test_whiteness(x, n_resamples=9).details["middle_statistic"], whole)
    details = wn.test_whiteness(np.sin(np.arange(9000) / 50), nlags=1, n_resamples=9).details
    assert details["middle_statistic"] == pytest.approx(details["sparse_statistic"] ** 2 / 4)
    assert details["middle_statistic"] > np.log(np.finfo(float).max)


def test_pairs_put_an_omitted_lag_before_the_fitted_one_that_it_disturbs():
    second = 0.5 * np.outer(np.eye(4)[0], np.eye(4)[1])
    y = autoregression([0.5, second], np.random.default_rng(0).standard_normal((1000, 4)))
    pairs = wn.test_whiteness(sm.tsa.VAR(y).fit(1), n_resamples=99, rng=0).pairs
    assert pairs.loc[:1, ["series", "lagged_series", "lag", "pvalue"]].values.tolist() == [
        ["y1", "y2", 2, 0.01],
        ["y1", "y2", 1, 0.01],
    ]


@pytest.mark.parametrize(
    ("kind", "p", "calibration", "used"),
    [
        ("skewed", 150, "wild", False),
        ("skewed", 150, "permutation", True),
        ("skewed", 5, "wild", True),
        ("normal", 150, "wild", True),
    ],
)
def test_signs_leave_out_the_middle_part_for_many_skewed_series(kind, p, calibration, used):
    result = wn.test_whiteness(errors(kind, 100, p, rng=0), calibration=calibration, n_resamples=9)
    assert ("middle_pvalue" in result.details) == used
    assert ("Middle part" in str(result.summary())) == used


@doubtful
def test_the_middle_part_holds_its_level_for_skewed_series():
    # With the lagged series only clipped, the rate is 80%.
    rng = np.random.default_rng(0)
    results = [
        wn.test_whiteness(rng.lognormal(size=(300, 20)), calibration="wild", n_resamples=9, rng=rng)
        for _ in range(200)
    ]
    rate = np.mean([result.details["middle_pvalue"] <= 0.2 for result in results])
    assert abs(rate - 0.2) < 3.5 * np.sqrt(0.2 * 0.8 / 200)
