"""Each family's residuals against an independent calculation, in any units."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.univariate import GARCH, ARCHInMean
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa import api as tsa
from statsmodels.tsa.deterministic import DeterministicProcess
from statsmodels.tsa.forecasting.theta import ThetaModel
from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing
from support import ar, doubtful, normal, said

import wn_diagnostics as wn

pytestmark = doubtful
Y, X = 20 + ar(160), sm.add_constant(normal(160, seed=1))
TWO = np.column_stack([Y, ar(160, 2)])
R = 2 * wn.simulation.errors("own_garch", 400, 1, rng=4)[:, 0]


def own(fit):
    return fit.resid


def scaled(fit):
    """statsmodels' forecast errors over their standard deviations."""
    out = fit.filter_results
    return (out.forecasts_error / np.sqrt(np.einsum("iit->it", out.forecasts_error_cov))).T


def rescaled(model, s, powers, **options):
    """The same estimates in other units, so that the optimizer's own scaling plays no part."""
    params = model(1).fit(**options).params
    return model(s).smooth(params * float(s) ** np.array(powers))


def volatility(s, omega, **options):
    """An estimated result, likewise."""
    params = arch_model(R, **options).fit(disp="off").params.to_numpy()
    params = np.r_[params[0] * s, omega(params, s), params[2:]]
    fit = arch_model(s * R, rescale=False, **options).fix(params)
    residuals = wn.get_residuals(fit)
    estimator = replace(residuals.model.estimator, estimated=True)
    return replace(
        residuals, model=replace(residuals.model, fitted=True, estimator=estimator)
    ), fit.std_resid


def markov(s):
    model = tsa.MarkovRegression(s * (Y + 3 * (np.arange(160) // 40 % 2)), 2)
    fit = model.smooth([0.95, 0.05, 20 * s, 23 * s, s * s])
    return fit, model.endog - fit.predicted_marginal_probabilities @ fit.params[2:4]


def theta(s):
    fit = ThetaModel(s * Y, deseasonalize=False).fit()
    (drift, alpha), level, errors = fit.params, s * Y[0], []
    for t in range(1, 160):
        level += alpha * (s * Y[t - 1] - level)
        errors.append(s * Y[t] - level - drift / 2 * (1 - (1 - alpha) ** t) / alpha)
    return fit, errors


def by(fit, calculation):
    return fit, calculation(fit)


def smoothing(s):
    model = tsa.ETSModel(s * Y.cumsum(), trend="add")
    return by(model.smooth([0.7, 0.1, 0, 20 * s]), lambda fit: model.endog - fit.fittedvalues)


MODELS = {
    "VAR": lambda s: by(tsa.VAR(s * TWO).fit(2), own),
    "VECM": lambda s: by(tsa.VECM(s * TWO.cumsum(0), deterministic="co").fit(), own),
    "AutoReg": lambda s: by(tsa.AutoReg(s * Y, [1, 3]).fit(), own),
    "ARDL": lambda s: by(tsa.ARDL(s * Y, 1, X[:, 1:], 1).fit(), own),
    "OLS": lambda s: by(sm.OLS(s * Y, X).fit(), own),
    "WLS": lambda s: by(
        sm.WLS(s * Y, X, 1 + X[:, 1] ** 2).fit(), lambda f: f.resid * np.hypot(1, X[:, 1])
    ),
    "GLSAR": lambda s: by(
        sm.GLSAR(s * Y, X).iterative_fit(9), lambda f: f.resid[1:] - f.model.rho * f.resid[:-1]
    ),
    "GLM": lambda s: by(
        sm.GLM(s * Y, X, sm.families.Poisson()).fit(), lambda f: (s * Y - f.mu) / f.mu**0.5
    ),
    "RLM": lambda s: by(sm.RLM(s * Y, X).fit(), own),
    "quantile": lambda s: by(sm.QuantReg(s * Y, X).fit(0.3, p_tol=1e-9 * s), own),
    "recursive": lambda s: by(sm.RecursiveLS(s * Y, X).fit(), lambda f: f.resid_recursive),
    "ARIMA": lambda s: by(
        rescaled(lambda s: tsa.ARIMA(s * Y, order=(1, 0, 1)), s, [1, 0, 0, 2]), scaled
    ),
    "SARIMAX": lambda s: by(
        rescaled(
            lambda s: tsa.SARIMAX(s * Y, order=(1, 1, 0), use_exact_diffuse=True), s, [0, 2], disp=0
        ),
        scaled,
    ),
    "VARMAX": lambda s: by(
        tsa.VARMAX(s * TWO).smooth([10 * s, 0, 0.5, 0, 0, 0.5, s, 0, s]), scaled
    ),
    "components": lambda s: by(
        tsa.UnobservedComponents(s * Y, "llevel", use_exact_diffuse=True).smooth(
            [s * s, s * s / 2]
        ),
        scaled,
    ),
    "factor": lambda s: by(
        tsa.DynamicFactor(s * (TWO - TWO.mean(0)), 1, 1).smooth([s, s / 2, s * s, s * s, 0.5]),
        scaled,
    ),
    "known start": lambda s: by(
        ExponentialSmoothing(s * Y, initialization_method="heuristic").smooth([0.5]), own
    ),
    "concentrated start": lambda s: by(
        ExponentialSmoothing(s * Y, initialization_method="concentrated").smooth([0.5]), own
    ),
    "ETS": smoothing,
    "Holt-Winters": lambda s: by(
        tsa.ExponentialSmoothing(
            s * Y, seasonal="mul", seasonal_periods=4, initialization_method="heuristic"
        ).fit(smoothing_level=0.4, smoothing_seasonal=0.1),
        own,
    ),
    "Theta": theta,
    "Markov": markov,
    "STL": lambda s: by(tsa.STL(s * Y, 4).fit(), own),
    "GARCH": lambda s: volatility(s, lambda p, s: p[1] * s * s, o=1, dist="t"),
    "TARCH": lambda s: volatility(s, lambda p, s: p[1] * s, o=1, power=1.0),
    "EGARCH": lambda s: volatility(s, lambda p, s: p[1] + 2 * np.log(s) * (1 - p[3]), vol="EGARCH"),
    "APARCH": lambda s: volatility(s, lambda p, s: p[1] * s ** p[-1], vol="APARCH"),
}


@pytest.mark.parametrize("name", MODELS)
def test_residuals_and_draws_in_any_units(name):
    pvalues = []
    for scale in (1e-3, 1, 1e3):
        fit, expected = MODELS[name](scale)
        ours = wn.get_residuals(fit).values
        expected = np.reshape(expected, (len(expected), -1))[-len(ours) :]
        assert len(ours) >= 157
        assert_allclose(ours / ours.std(0), expected / expected.std(0), atol=2e-3)
        options = {"calibration": "resample", "n_resamples": 39, "rng": 0}
        pvalues.append(
            [wn.test_whiteness(fit, m, 4, **options).pvalue for m in ("adaptive", "mcleod_li")]
        )
    assert np.ptp(pvalues, axis=0).max() <= 1.01 / 40


def test_theta_errors_lead_to_statsmodels_forecast():
    y = pd.Series(
        Y * np.resize([1, 1.3, 0.8, 1], 160), pd.period_range("1970", periods=160, freq="Q")
    )
    fit = ThetaModel(y).fit()
    forecast = fit.forecast(1)
    fit._model.endog_orig = pd.concat([y, forecast])
    assert wn.get_residuals(fit).values[-1, 0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("start", ["heuristic", "concentrated"])
def test_an_estimated_state_space_ets_keeps_its_start(start):
    fit = ExponentialSmoothing(100 * (50 + ar().cumsum()), initialization_method=start).fit(
        disp=False
    )
    assert_allclose(wn.get_residuals(fit).values[:, 0], fit.resid, rtol=1e-5, atol=1e-4)


def test_ets_draws_estimate_the_initial_states():
    y = 100 + 10 * np.sin(np.arange(48) * np.pi / 6) + normal(48)
    for fit in (
        tsa.ETSModel(y, seasonal="add", seasonal_periods=12).fit(disp=False),
        tsa.ExponentialSmoothing(y, seasonal="add", seasonal_periods=12).fit(),
    ):
        refitted, plain = (
            wn.test_whiteness(x, "ljung_box", 12, calibration="wild", rng=0)
            for x in (fit, fit.resid)
        )
        # Twelve fitted means in four years put about -0.25 at lag 12, which adds some 4 to Q.
        assert refitted.null_distribution.mean() > plain.null_distribution.mean() + 3


def test_fixed_coefficients_do_not_count():
    model = tsa.VARMAX(pd.DataFrame(normal(200, 2), columns=["a", "b"]), enforce_stationarity=False)
    assert wn.test_whiteness(model.fit_constrained({"L1.b.a": 0.0}, disp=False), "hosking").df == 37
    wrong = tsa.ARIMA(ar(300), order=(1, 0, 0), trend="n").fit_constrained({"ar.L1": 0.2})
    assert wn.test_whiteness(wrong, "lm", 1).pvalue < 1e-4
    large = tsa.SARIMAX(1e4 * (50 + ar().cumsum()), order=(1, 1, 1))
    assert wn.get_residuals(large.fit_constrained({"ma.L1": 0.3}, disp=False)).model_df == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: tsa.VARMAX(TWO[:100]).fit(disp=False).extend(TWO[100:]),
        lambda: tsa.SARIMAX(ar()).fit(disp=False, cov_type="none").apply(ar(seed=1)),
        lambda: tsa.SARIMAX(ar()).fit(disp=False, cov_type="none").extend(ar(seed=1)),
        lambda: tsa.DynamicFactorMQ(TWO[:100]).fit(maxiter=5, disp=False).apply(TWO[100:]),
    ],
)
def test_parameters_from_other_rows_cost_no_df(make):
    residuals = wn.get_residuals(make())
    assert residuals.model_df == 0 and "other data" in said(residuals)


def test_ardl_apply_is_right_or_names_the_cause():
    fit = tsa.ARDL(Y, 1, X[:, 1:], 1).fit()
    applied = fit.apply(Y, X[:, 1:])
    if isinstance(applied.model, tsa.ARDL):
        assert_allclose(wn.get_residuals(applied).values[:, 0], fit.resid)
    else:
        with pytest.raises(wn.DataError, match="Upgrade statsmodels"):
            wn.get_residuals(applied)


def test_a_late_dummy_in_the_state_costs_only_its_own_row():
    step = 1.0 * (np.arange(200) >= 180)
    recursive = sm.RecursiveLS(ar() + step, sm.add_constant(step)).fit()
    residuals = wn.get_residuals(recursive)
    assert residuals.index.tolist() == [*range(1, 180), *range(181, 200)]
    assert (
        np.corrcoef(residuals.values[:, 0], recursive.resid_recursive[residuals.index])[0, 1]
        > 1 - 1e-9
    )
    fit = tsa.SARIMAX(ar(), step, mle_regression=False).fit(disp=False)
    assert wn.diagnose(fit, rng=0)["serial"].result.nobs == 198


def test_state_regressors_in_small_units():
    x = normal(200, 2, seed=1)
    fits = [
        tsa.SARIMAX(ar() + x @ [3, 3], x * s, mle_regression=False).filter([0.5, 1])
        for s in (1, 1e-7)
    ]
    assert_allclose(*(wn.get_residuals(fit).values for fit in fits), atol=1e-6)


def test_constraints_and_no_parameters():
    x = sm.add_constant(pd.DataFrame(normal(200, 2, seed=1), columns=["x1", "x2"]))
    fit = sm.RecursiveLS(pd.Series(normal(200)), x, constraints="x1=x2").fit()
    merged = sm.RecursiveLS(normal(200), np.column_stack([x["const"], x["x1"] + x["x2"]])).fit()
    ours = wn.get_residuals(fit).values[-190:, 0]
    assert np.corrcoef(ours, merged.resid_recursive[-190:])[0, 1] > 1 - 1e-9
    walk = tsa.SARIMAX(normal(200).cumsum(), order=(0, 1, 0), concentrate_scale=True).filter([])
    assert_allclose(wn.get_residuals(walk).values[:, 0], normal(200)[1:])
    assert wn.test_whiteness(walk, n_resamples=19).model_df == 0


def test_glsar_counts_rho_only_when_it_was_estimated():
    def df(steps, robust=False):
        fit = sm.GLSAR(ar(), np.ones(200), 2).iterative_fit(steps)
        return wn.get_residuals(fit.get_robustcov_results() if robust else fit).model_df

    assert [df(1), df(5), df(5, True), df(1, True)] == [0, 2, 2, 0]


def test_a_users_backcast_is_kept():
    fit = ARCHInMean(R, volatility=GARCH()).fit(disp="off", backcast=90.0)
    z, (constant, kappa) = wn.get_residuals(fit).values[:, 0], fit.params.iloc[:2]
    sd = (np.asarray(R) - constant) / (z + kappa)
    assert stats.norm.logpdf(z).sum() - np.log(sd).sum() == pytest.approx(fit.loglikelihood)


def test_lapack_prints_nothing():
    code = """
import numpy as np, statsmodels.api as sm, wn_diagnostics as wn
e = np.random.default_rng(0).standard_normal(160)
y = 50 + wn.simulation.autoregression([0.5], e + 0.3 * np.r_[0, e[:-1]]).cumsum()
model = sm.tsa.UnobservedComponents(
    y, "llevel", freq_seasonal=[{"period": 7, "harmonics": 2}], autoregressive=1)
print(wn.test_whiteness(model.fit(disp=False), rng=0, n_resamples=39).n_resamples)
"""
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code], capture_output=True, text=True
    )
    assert done.stdout == "39\n" and "DLASCL" not in done.stderr


def test_periods_of_the_model():
    cycles = [{"period": 7, "harmonics": 1}, {"period": 30.4, "harmonics": 1}]
    model = wn.get_residuals(
        tsa.UnobservedComponents(Y, "llevel", freq_seasonal=cycles).smooth([1] * 4)
    ).model
    assert (model.period, model.other_periods) == (7, (30,))
    terms = DeterministicProcess(pd.RangeIndex(160), constant=True, period=12, fourier=1)
    assert wn.get_residuals(tsa.AutoReg(Y, 1, "n", deterministic=terms).fit()).model.period == 12


@pytest.mark.parametrize(
    "make",
    [
        lambda t: sm.OLS(2 * t + 1, sm.add_constant(t)).fit(),
        lambda t: tsa.AutoReg(np.sin(t), 2).fit(),
        lambda t: tsa.VAR(np.column_stack([Y[1:49], Y[:48]])).fit(1),
    ],
)
def test_an_exact_fit_is_reported_as_one(make):
    with pytest.raises(wn.DataError, match="is exact"):
        wn.diagnose(make(np.arange(48.0)))
