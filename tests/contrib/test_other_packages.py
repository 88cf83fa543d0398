"""The adapters of packages that are not required. Install the `others` extra to run these."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from statsmodels.tsa.api import ARIMA
from support import ar, arch_stopping_at, doubtful, normal, said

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
    residuals, sd = wn.get_residuals(fit), np.sqrt(np.diag(cov[99]))
    assert residuals.names == ("a", "b")
    assert_allclose(
        residuals.values[99], np.linalg.solve(sqrtm(cov[99] / np.outer(sd, sd)), errors[99] / sd)
    )
    assert_allclose(np.cov(residuals.values.T), np.eye(2), atol=0.1)
    assert wn.diagnose(fit, rng=0, signif=0.01)["arch"].status == "pass"


def test_pymgarch():
    mg = pytest.importorskip("pymgarch")
    fit = mg.DCC().fit(RETURNS)
    assert_whitened(fit, fit.mset.resid, fit.conditional_covariances)
    fit = mg.GOGARCH().fit(RETURNS)
    assert np.abs(wn.get_residuals(fit).values.std(0) - 1).max() < 0.1
    with pytest.raises(wn.DataError, match=r"does not store its returns.*conditional_cov"):
        wn.test_whiteness(mg.BEKK().fit(RETURNS, compute_se=False))


def test_multiarch():
    ma = pytest.importorskip("multiarch")
    fit = ma.DCC(RETURNS).fit(se=None)
    assert_whitened(fit, RETURNS.to_numpy() - fit.conditional_mean, fit.conditional_covariance)
    fit = ma.GOGARCH(RETURNS).fit()
    assert_whitened(fit, RETURNS.to_numpy() - fit.mu, fit.conditional_covariance)


def test_a_pmdarima_pipeline_gives_its_last_steps_residuals():
    pm = pytest.importorskip("pmdarima")
    steps = [("log", pm.preprocessing.LogEndogTransformer()), ("arima", pm.ARIMA((1, 1, 0)))]
    pipeline = pm.pipeline.Pipeline(steps)
    with pytest.raises(wn.DataError, match=r"fit\(\)"):
        wn.get_residuals(pipeline)
    ours = wn.get_residuals(pipeline.fit(Y + 50))
    plain = wn.get_residuals(pm.ARIMA((1, 1, 0)).fit(np.log(Y + 50)))
    assert_allclose(ours.values, plain.values)
    assert ours.model_df == 1


def test_a_statsforecast_ets_at_its_iteration_cap_is_marked():
    models = pytest.importorskip("statsforecast.models")
    y = Y + 5 * np.sin(np.arange(160) * np.pi / 6)
    capped = models.AutoETS(12, "AAA", damped=False).fit(y)
    assert capped.model_["fit"].nit > 1000
    assert "did not converge" in said(wn.get_residuals(capped))
    assert wn.get_residuals(models.AutoETS(1, "ANN").fit(y)).model.converged


def test_exact_statsforecast_fits_are_refused():
    models = pytest.importorskip("statsforecast.models")
    for fit in (
        models.AutoETS().fit(np.ones(50)),
        models.AutoARIMA().fit(np.ones(50)),
        models.ARIMA((0, 1, 0), include_drift=True).fit(3 + 0.1 * np.arange(150)),
    ):
        with pytest.raises(wn.SingularCovarianceError, match="is exact"):
            wn.get_residuals(fit)


def test_a_statsforecast_panel_is_aligned_by_date():
    package = pytest.importorskip("statsforecast")
    models = pytest.importorskip("statsforecast.models")
    months = pd.date_range("2008", periods=150, freq="MS")
    long = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": months, "y": ar(150, seed)})[first:]
        for seed, (name, first) in enumerate([("a", 0), ("b", 3)])
    )
    forecaster = package.StatsForecast([models.ARIMA((1, 0, 0))], freq="MS").fit(long)
    residuals = wn.get_residuals(forecaster)
    assert residuals.names == ("a", "b") and residuals.index.equals(months[3:])
    expected = [fit.model_["residuals"][-147:] for fit in forecaster.fitted_[:, 0]]
    assert_allclose(residuals.values.T, expected)
    with pytest.raises(wn.DataError, match=r"no dates.*pass the fitted StatsForecast"):
        wn.get_residuals(list(forecaster.fitted_[:, 0]))


def test_another_statsforecast_model_is_told_what_to_pass():
    models = pytest.importorskip("statsforecast.models")
    with pytest.raises(wn.UnsupportedInputError, match=r"cross_validation\(h=1\)"):
        wn.get_residuals(models.AutoTheta().fit(Y))


def test_a_multivariate_garch_is_recorded_as_it_was_fitted():
    ma = pytest.importorskip("multiarch")
    fit = ma.DCC(RETURNS + 0.5, mean="zero", corr_dist="t").fit(se=None)
    assert wn.get_residuals(fit).model.distribution == "t"
    assert wn.diagnose(fit, rng=0)["mean"].status == "fail"
    fit.converged = False
    assert "did not converge" in said(wn.get_residuals(fit))


def test_a_statsforecast_fit_that_lost_residuals_is_refused():
    models = pytest.importorskip("statsforecast.models")
    fit = models.AutoRegressive([1, 4]).fit(ar(160))
    assert wn.get_residuals(fit).model.lag_counts == {1: 1, 4: 1}
    # This is what its filter leaves where a forecast variance is negative.
    fit.model_["residuals"][1] = np.nan
    with pytest.raises(wn.DataError, match=r"The fit failed.*not stationary"):
        wn.get_residuals(fit)


def test_a_constant_correlation_that_moves_is_named():
    pymgarch = pytest.importorskip("pymgarch")
    shocks = normal(1200, 2)
    rho = 0.4 + 0.4 * np.sin(np.arange(1200) / 80)
    shocks[:, 1] = rho * shocks[:, 0] + np.sqrt(1 - rho**2) * shocks[:, 1]
    assert wn.diagnose(pymgarch.CCC().fit(shocks), rng=0).advice.kind == "correlation"
    assert (
        wn.diagnose(pymgarch.DCC().fit(shocks, compute_se=False), rng=0)["stability"].status
        == "pass"
    )


def test_a_normal_dcc_with_heavy_tails_is_told_to_use_t_errors():
    pymgarch = pytest.importorskip("pymgarch")
    shocks = np.random.default_rng(0).standard_t(4, (1000, 2))
    advice = wn.diagnose(pymgarch.DCC().fit(shocks, compute_se=False), rng=0).advice
    assert (advice.kind, advice.remedy) == ("distribution", "fit the model with t errors")


@pytest.mark.parametrize(
    "params",
    [[0, 1e-3, 0.1, 0.8, 6], [1.0, 1e-4, 0.01, 0.01, 6]],
    ids=["variance too large", "mean far outside the data"],
)
def test_a_failed_margin_of_a_multivariate_garch_is_named(params):
    pymgarch = pytest.importorskip("pymgarch")
    fractions = np.random.default_rng(0).standard_t(6, (800, 4)) / 100
    with arch_stopping_at(params):
        fit = pymgarch.CCC().fit(fractions, pymgarch.UnivariateSpec(dist="t"))
    advice = wn.diagnose(fit, rng=0, n_resamples=39).advice
    assert advice.kind == "convergence" and "percent" in advice.remedy
