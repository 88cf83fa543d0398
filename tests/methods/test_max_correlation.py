"""The maximum correlation test against plain versions of its formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import doubtful, inverse_root, standardized

import wn_diagnostics as wn

pytestmark = doubtful


def test_pairs_name_the_strongest_correlations(x):
    result = wn.test_whiteness(x, "max_correlation", 3, n_resamples=199, rng=0)
    z, pairs = standardized(x), result.pairs
    every = np.abs([z[k:].T @ z[:-k] / 120 for k in (1, 2, 3)])
    assert_allclose(pairs["correlation"].abs(), np.sort(every.ravel())[::-1][:100])
    i, j = (int(pairs.loc[0, column][1:]) - 1 for column in ("series", "lagged_series"))
    assert every[pairs.loc[0, "lag"] - 1, i, j] == every.max()
    assert pairs.loc[0, "pvalue"] == result.pvalue
    assert pairs["pvalue"].is_monotonic_increasing


@pytest.mark.parametrize("delta", [0, 0.5])
def test_tspca(x, delta):
    z = standardized(x) @ inverse_root(np.corrcoef(x.T))
    w = np.eye(7)
    for k in range(1, 11):
        terms = z[k:, :, None] * z[:-k, None, :]
        s = terms.sum(0) / 120
        s[np.abs(s) < delta * np.sqrt(((terms**2).sum(0) / 120 - s**2) * np.log(7) / 120)] = 0
        w += (1 - k / 11) * s @ s.T
    expected = wn.test_whiteness(z @ np.linalg.eigh(w)[1], "max_correlation", 3, n_resamples=9)
    options = {"pretransform": "tspca", "delta": delta, "n_resamples": 9}
    result = wn.test_whiteness(x, "max_correlation", 3, **options)
    known = wn.test_whiteness(
        x, "max_correlation", 3, precision=np.linalg.inv(np.cov(x.T)) * 120 / 119, **options
    )
    again = wn.test_whiteness(
        x @ result.details["transformation"], "max_correlation", 3, n_resamples=9
    )
    assert_allclose(
        [result.statistic, known.statistic, again.statistic], expected.statistic, rtol=1e-7
    )


@pytest.mark.parametrize(
    "options", [{"clime_lambda": 0.3}, {"clime_lambda": [0.3, 0.6], "folds": 2}, {}]
)
@pytest.mark.parametrize("calibration", ["multiplier", "resample"])
def test_tspca_with_more_series_than_rows(options, calibration):
    x = np.random.default_rng(0).standard_normal((24, 26))
    result = wn.test_whiteness(
        x,
        "max_correlation",
        2,
        pretransform="tspca",
        k0=2,
        calibration=calibration,
        n_resamples=19,
        **options,
    )
    components = standardized(x @ result.details["transformation"])
    expected = max(np.abs(components[k:].T @ components[:-k]).max() for k in (1, 2)) / np.sqrt(24)
    assert_allclose(result.statistic, expected)
    assert 0.1 <= result.details["clime_lambda"] <= 0.8
