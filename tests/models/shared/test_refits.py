"""The batched refits against full ones."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, VAR, VECM

import wn_diagnostics as wn
from wn_diagnostics._core import refit_of
from wn_diagnostics._core.refit import Shuffle
from wn_diagnostics._models.shared.error_scales import error_scales
from wn_diagnostics.simulation import autoregression, errors


def shuffle(refit, draws):
    rng = np.random.default_rng(0)
    return Shuffle(
        "wild",
        rng.random((draws, refit.n)),
        rng.random((draws, refit.spare)),
        np.arange(refit.n),
        np.float64,
    )


@pytest.mark.parametrize(
    "estimate",
    [
        lambda y: VAR(y).fit(2, trend="ct"),
        lambda y: VECM(y, k_ar_diff=1, deterministic="co").fit(),
        lambda y: VECM(y, k_ar_diff=2, deterministic="cili", coint_rank=2).fit(),
    ],
)
def test_batched_estimation_equals_statsmodels(estimate):
    stack = np.random.default_rng(0).standard_normal((3, 90, 3)).cumsum(1)
    refit = refit_of(wn.get_residuals(estimate(stack[0])), False)
    assert_allclose(
        refit._estimate(stack, refit._fixed)[0], [estimate(y).resid for y in stack], atol=1e-7
    )


def test_one_step_is_close_to_a_full_refit():
    e = np.random.default_rng(0).standard_normal(1501)
    fit = ARIMA(autoregression([0.5], e[1:] + 0.4 * e[:-1]), order=(1, 0, 1), trend="n").fit()
    refit = refit_of(wn.get_residuals(fit), False)
    signs = shuffle(refit, 3)
    for shocks, ours in zip(
        signs(refit.errors)[..., 0], refit(signs, frozenset()).values[..., 0], strict=True
    ):
        y = autoregression([fit.params[0]], shocks + fit.params[1] * np.r_[0, shocks[:-1]])
        full = ARIMA(y, order=(1, 0, 1), trend="n").fit().resid
        assert np.std((ours - full)[10:]) < 0.15 * np.std((shocks - full)[10:])


def test_unshuffled_draw_of_a_volatility_model_gives_back_its_residuals():
    returns = 100 * sp500.load()["Adj Close"].pct_change().to_numpy()[-500:]
    fit = arch_model(returns, mean="AR", lags=1).fit(disp="off")
    refit = refit_of(wn.get_residuals(fit), False)
    signs = shuffle(refit, 1)
    signs.keys[:] = 0
    refit._inflated = refit.errors
    assert np.linalg.norm(refit._departure) > 0.05
    assert_allclose(refit(signs, frozenset()).values[0], refit.errors, atol=1e-8)


@pytest.mark.parametrize("last_quarter", [1, 3])
def test_row_scales_follow_the_variance_and_not_the_noise(last_quarter):
    rng = np.random.default_rng(0)
    true = np.where(np.arange(300) < 225, 1.0, last_quarter)[:, None]
    basis, e = np.linalg.qr(rng.standard_normal((300, 60)))[0], rng.standard_normal((300, 30))
    resid = true * e - basis @ (basis.T @ (true * e))
    # A row's own 30 errors would give its scale to within 1 / sqrt(60) = 0.13.
    assert np.std(np.log(error_scales(resid, basis, True) / true)) < 0.08


def test_explosive_estimates_do_not_overflow():
    y = autoregression([[[1.04, 0], [0, 0.5]]], errors("normal", 300, 2, rng=0))
    result = wn.test_whiteness(VAR(y).fit(1), n_resamples=99, rng=0)
    assert result.n_resamples == 99
    assert "explosive root" in " ".join(result.notes)
