"""Portmanteau and LM tests against statsmodels and plain formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from support import doubtful

import wn_diagnostics as wn


def test_ljung_box_by_series(x):
    result = wn.test_whiteness(x, "ljung_box", 6)
    pvalues = [sm.stats.acorr_ljungbox(column, [6])["lb_pvalue"].item() for column in x.T]
    holm = sm.stats.multipletests(pvalues, method="holm")[1]
    assert_allclose(result.by_series[["pvalue", "adjusted_pvalue"]].T, [pvalues, holm])
    assert_allclose(result.pvalue, holm.min())


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
def test_robust_lm(var_fit, cov_type):
    u, design = var_fit.resid.to_numpy(), var_fit.endog_lagged
    hat = design @ np.linalg.pinv(design)
    lags = sm.tsa.lagmat(u, 2, trim="forward")
    g = np.array([np.kron(r, e) for r, e in zip(lags - hat @ lags, u, strict=True)])
    free = 1 - np.diag(hat)[:, None]
    w = {"HC0": 1, "HC1": 200 / 193, "HC2": 1 / free, "HC3": free**-2}[cov_type]
    expected = g.sum(0) @ np.linalg.solve((g * w).T @ g, g.sum(0))
    assert_allclose(wn.test_whiteness(var_fit, "lm", 2, cov_type=cov_type).statistic, expected)


@doubtful
def test_normal_calibration(var_fit):
    result = wn.test_whiteness(var_fit, "hosking", 12, calibration="normal")
    assert_allclose(result.pvalue, stats.norm.sf((112.018276577267 - 90) / np.sqrt(180)))


def test_pairwise_products_keep_their_spacing(noise):
    y = noise[:, 0].copy()
    y[[20, 21, 90]] = np.nan
    u = y - np.nanmean(y)
    expected = 0
    for k in range(1, 6):
        lagged = u[k:] * u[:-k]
        expected += (
            202 / 200 * np.isfinite(lagged).sum() * (np.nanmean(lagged) / np.nanmean(u**2)) ** 2
        )
    result = wn.test_whiteness(y, "ljung_box", 5, missing="pairwise")
    assert (result.statistic, result.nobs) == (pytest.approx(expected), 200)


@pytest.mark.parametrize("nlags", [12, 13])
def test_hosking_on_a_long_wide_sample(nlags):
    # At this size the cross-products come from Fourier transforms.
    fit = sm.tsa.VAR(np.random.default_rng(0).standard_normal((1003, 32))).fit(1)
    expected = fit.test_whiteness(nlags, adjusted=True).test_statistic
    assert_allclose(wn.test_whiteness(fit, "hosking", nlags).statistic, expected, rtol=1e-10)
