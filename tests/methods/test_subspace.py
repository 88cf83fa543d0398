"""The subspace statistics against plain versions of their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import doubtful, inverse_root

import wn_diagnostics as wn


@pytest.mark.parametrize("kind", ["beta", "cca"])
@pytest.mark.parametrize(
    ("nlags", "options"),
    [
        (4, {}),
        (5, {}),
        (2, {"period": 4}),
        (4, {"past": 1, "future": 4}),
        (3, {"lag_weights": [3, 2, 0.5]}),
    ],
)
def test_subspace(x, kind, nlags, options):
    x = x[:, :2] - x[:, :2].mean(0)
    z, s = x @ inverse_root(x.T @ x / 120), options.get("period", 1)
    i = int(np.ceil((nlags + 1) / 2))
    past, future = options.get("past", i), options.get("future", i)
    columns = 120 - (past + future - 1) * s
    hankel = np.vstack([z[j * s : j * s + columns].T for j in range(past + future)])
    p, f = hankel[: 2 * past], hankel[2 * past :]
    a = f @ p.T @ np.linalg.inv(p @ p.T)
    if kind == "cca":
        a = inverse_root(f @ f.T) @ f @ p.T @ inverse_root(p @ p.T)
    expected = 0
    for lag, weight in enumerate(options.get("lag_weights", [1] * nlags), 1):
        blocks = [
            a[2 * r : 2 * r + 2, 2 * c : 2 * c + 2]
            for r in range(future)
            for c in range(past)
            if past + r - c == lag
        ]
        expected += weight * columns * np.sum(np.mean(blocks, 0) ** 2)
    assert_allclose(
        wn.test_whiteness(x, "subspace", nlags, statistic=kind, **options).statistic, expected
    )


@doubtful
def test_weighted_chi_square_tail(noise):
    result = wn.test_whiteness(noise[:, :2], "subspace", lag_weights=[1.0, 0.3])
    q = result.statistic
    tail = integrate.quad(
        lambda y: stats.chi2.pdf(y, 4) * stats.chi2.sf(q - 0.3 * y, 4), 0, 200, points=[q / 0.3]
    )[0]
    assert_allclose(result.pvalue, tail, rtol=1e-6)
