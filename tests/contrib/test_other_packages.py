"""The adapters of packages that are not required. Install the `others` extra to run these."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from statsmodels.tsa.api import ARIMA
from support import ar, doubtful, normal, said

import wn_diagnostics as wn

pytestmark = [
    doubtful,
    pytest.mark.filterwarnings(
        "ignore:::(pmdarima|statsforecast|sklearn|scipy|numba|fugue|triad|pymgarch|multiarch)"
    ),
]
Y = 50 + ar(160).cumsum()
RETURNS = pd.DataFrame(
    wn.simulation.errors("own_garch", 500, 2, rng=0) @ [[1, 0.5], [0, 1]], columns=["a", "b"]
)


def test_pmdarima():
    pm = pytest.importorskip("pmdarima")
    fit = pm.ARIMA((1, 1, 0), (0, 1, 1, 4), with_intercept=False).fit(Y)
    result = wn.test_whiteness(fit, "ljung_box")
    assert (result.nobs, result.df) == (155, 8)
    assert (
        fit.test_whiteness(method="ljung_box").pvalue
        == wn.test_whiteness(fit.arima_res_, "ljung_box").pvalue
    )
    assert (
        wn.get_residuals(
            pm.arima.AutoARIMA(d=1, max_p=1, max_q=0, start_p=1, start_q=0).fit(Y)
        ).model_df
        == 1
    )
    drifting = pm.ARIMA((0, 1, 0), with_intercept=False).fit((1 + normal(200)).cumsum())
    assert "with_intercept=True" in wn.diagnose(drifting, rng=0).verdict
    with pytest.raises(wn.DataError, match=r"fit\(\)"):
        wn.test_whiteness(pm.ARIMA((1, 0, 0)))


def test_statsforecast_arima():
    models = pytest.importorskip("statsforecast.models")
    fit = models.ARIMA((1, 1, 0), 4, (0, 0, 1)).fit(Y)
    same = ARIMA(Y, order=(1, 1, 0), seasonal_order=(0, 0, 1, 4)).fit()
    for method, calibration in [("ljung_box", None), ("lm", None), ("ljung_box", "wild")]:
        ours, theirs = (
            wn.test_whiteness(x, method, calibration=calibration, rng=0) for x in (fit, same)
        )
        assert (ours.nobs, ours.df, ours.pvalue) == (
            159,
            theirs.df,
            pytest.approx(theirs.pvalue, abs=0.03),
        )
    assert wn.get_residuals(models.ARIMA((1, 1, 1), fixed={"ma1": 0.2}).fit(Y)).model_df == 1
    x = normal(160, 1, seed=1)
    auto = models.AutoARIMA().fit(Y + 3 * x[:, 0], x)
    assert wn.diagnose(auto, rng=0)["serial"].result.model_df == sum(auto.model_["arma"][:4])


def test_statsforecast_ets():
    models = pytest.importorskip("statsforecast.models")
    fit = models.AutoETS(4, "AAA").fit(Y)
    assert_allclose(wn.get_residuals(fit).values[:, 0], Y - fit.model_["fitted"], atol=1e-9)
    assert "re-estimated" in said(wn.diagnose(fit, rng=0))


def assert_whitened(fit, errors, cov):
    record, sd = wn.get_residuals(fit), np.sqrt(np.diag(cov[99]))
    assert record.names == ("a", "b")
    assert_allclose(
        record.values[99], np.linalg.solve(sqrtm(cov[99] / np.outer(sd, sd)), errors[99] / sd)
    )
    assert_allclose(np.cov(record.values.T), np.eye(2), atol=0.1)
    assert wn.diagnose(fit, rng=0, signif=0.01)["arch"].status == "pass"


def test_pymgarch():
    mg = pytest.importorskip("pymgarch")
    fit = mg.DCC().fit(RETURNS)
    assert_whitened(fit, fit.mset.resid, fit.conditional_covariances)
    fit = mg.GOGARCH().fit(RETURNS)
    assert np.abs(wn.get_residuals(fit).values.std(0) - 1).max() < 0.1
    with pytest.raises(wn.DataError, match=r"does not keep its returns.*conditional_cov"):
        wn.test_whiteness(mg.BEKK().fit(RETURNS, compute_se=False))


def test_multiarch():
    ma = pytest.importorskip("multiarch")
    fit = ma.DCC(RETURNS).fit(se=None)
    assert_whitened(fit, RETURNS.to_numpy() - fit.conditional_mean, fit.conditional_covariance)
    fit = ma.GOGARCH(RETURNS).fit()
    assert_whitened(fit, RETURNS.to_numpy() - fit.mu, fit.conditional_covariance)
