"""The data-generating processes have the moments that define them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import wn_diagnostics as wn
from wn_diagnostics import simulation


def lag_correlation(x, lag=1):
    z = (x - x.mean(0)) / x.std(0)
    return z[lag:].T @ z[:-lag] / len(z)


@pytest.mark.parametrize(
    "kind",
    ["normal", "t3", "skewed", "skewed_t", "arch", "own_garch", "common_garch", "variance_break"],
)
def test_errors_are_centred_white_noise(kind):
    x = simulation.errors(kind, 20_000, 2, rng=0)
    assert np.abs(x.mean(0) / x.std(0)).max() < 0.03
    assert np.abs(lag_correlation(x)).max() < 0.05
    clustered = wn.test_whiteness(x, "norm_rank").pvalue < 1e-4
    assert clustered == ("arch" in kind or "break" in kind)
    assert (stats.skew(np.clip(x, -5, 5)).min() > 0.5) == ("skewed" in kind)


def test_autoregression_equals_a_loop():
    rng = np.random.default_rng(0)
    coefs, e = 0.2 * rng.standard_normal((2, 3, 3)), rng.standard_normal((50, 3))
    y = np.zeros((52, 3))
    for t in range(50):
        y[t + 2] = coefs[0] @ y[t + 1] + coefs[1] @ y[t] + e[t]
    assert_allclose(simulation.autoregression(coefs, e), y[2:])


def test_null_models_have_the_papers_covariances():
    block = 0.8 + 0.2 * np.eye(3)
    for x, expected in [
        (simulation.chang_yao_zhou(1, 40_000, 7, rng=0), linalg.toeplitz(0.995 ** np.arange(7))),
        (simulation.chang_yao_zhou(2, 40_000, 7, rng=0), linalg.block_diag(block, block, 1)),
        (simulation.ling_tsay_yang(1, 40_000, 4, rng=0) / [20, 20, 100, 100], np.eye(4)),
    ]:
        assert_allclose(np.cov(x.T), expected, atol=0.03)


def test_alternatives_are_correlated_where_the_papers_say():
    r = np.abs(lag_correlation(simulation.chang_yao_zhou(4, 20_000, 15, rng=0)))
    assert r[:3, :3].max() > 0.1 > 3 * max(r[3:].max(), r[:, 3:].max())
    y = simulation.chang_yao_zhou(5, 40_000, 1, rng=0)
    assert_allclose(
        [lag_correlation(y, k)[0, 0] for k in (1, 7, 8)], [0.5, 0.5 * 7**-0.6, 0], atol=0.03
    )
    assert np.abs(lag_correlation(simulation.sparse_var(300, 100, rng=0))).max() > 0.4
    assert wn.test_whiteness(simulation.bekk(1000, 20, rng=0), "norm_rank").pvalue < 1e-4


def test_seeds_and_bad_arguments():
    assert_array_equal(
        simulation.chang_yao_zhou(3, 20, 4, rng=1), simulation.chang_yao_zhou(3, 20, 4, rng=1)
    )
    with pytest.raises(wn.OptionError, match="model must be"):
        simulation.chang_yao_zhou(6, 20, 4)
    with pytest.raises(wn.ResourceLimitError):
        simulation.errors("normal", 10**9, 1000)
