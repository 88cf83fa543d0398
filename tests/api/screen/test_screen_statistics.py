"""The p-values of `screen`."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import wn_diagnostics as wn
from wn_diagnostics._api.screen.pvalues import mean_pvalues, sign_flip_pvalue

LAWS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "skewed": lambda rng, shape: rng.exponential(size=shape) - 1,
    "intermittent": lambda rng, shape: (rng.random(shape) < 0.1) * rng.gamma(2, 2, shape) - 0.4,
}


@pytest.mark.parametrize("score", [2.0, 2.6, 3.1])
def test_the_saddlepoint_tail_against_all_signs(score):
    weights = np.random.default_rng(0).uniform(0.2, 1, 16)
    weights /= np.linalg.norm(weights)
    sums = np.array(list(itertools.product([-1, 1], repeat=16))) @ weights
    tail = sign_flip_pvalue(weights[None], np.array([score]))
    assert_allclose(tail, np.mean(sums >= score), rtol=0.1)


def test_with_unlimited_room_the_bias_test_is_scipys_t_test():
    x = np.random.default_rng(0).standard_normal(30) + 0.7
    pvalue = mean_pvalues(np.array([x.mean() / x.std()]), np.array([1e6]), np.array([30]))
    assert_allclose(pvalue, stats.ttest_1samp(x, 0).pvalue, rtol=1e-4)


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("law", LAWS)
def test_the_tail_is_not_too_heavy(law, horizon):
    shocks = LAWS[law](np.random.default_rng(0), (60 + horizon, 10_000))
    errors = lfilter(np.ones(horizon), [1], shocks, axis=0)[horizon:]
    pvalues = wn.screen(errors, horizon=horizon, period=12).to_frame()["pvalue"].dropna()
    for level in (0.05, 1e-3, 1e-5):
        assert np.sum(pvalues <= level) <= stats.binom.isf(0.001, len(pvalues), level)


@pytest.mark.parametrize("law", LAWS)
def test_autoregressions_are_flagged(law):
    errors = LAWS[law](np.random.default_rng(0), (120, 1000))
    errors[:, :50] = lfilter([1], [1, -0.6], errors[:, :50], axis=0)
    frame = wn.screen(errors).to_frame()
    assert (frame["fault"][:50] == "correlation").sum() >= 45
    assert frame["flagged"][50:].sum() <= 6


@pytest.mark.parametrize(
    ("fault", "lag", "change"),
    [
        ("bias", 0, lambda e: e - 0.8),
        ("correlation", 1, lambda e: e.cumsum(0)),
        ("correlation", 2, lambda e: lfilter([1, 0, -0.8], [1], e, axis=0)),
        ("season", 12, lambda e: e + 2 * np.sin(np.arange(len(e)) * np.pi / 6)[:, None]),
        ("season", 12, lambda e: lfilter([1], [1, *[0] * 11, -0.7], e, axis=0)),
    ],
)
def test_the_fault_is_named(fault, lag, change):
    errors = change(np.random.default_rng(0).standard_normal((144, 40)))
    frame = wn.screen(errors, period=12).to_frame()
    assert np.mean((frame["fault"] == fault) & (frame["lag"] == lag)) >= 0.9


def test_one_large_value_in_any_row_is_no_fault():
    frame = wn.screen(np.eye(100) - 0.03, period=12).to_frame()
    assert frame["pvalue"].min() > 0.01
