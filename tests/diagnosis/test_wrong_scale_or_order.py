"""Explosive systems, prices in volatility models, needless seasonal differences, evident lags."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import GARCH, GeneralizedError
from statsmodels.tsa.api import ARIMA, VAR
from support import normal

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression, errors

OPTIONS = {"rng": 0, "n_resamples": 199, "progress": False}


def with_root(root, n):
    return VAR(autoregression([np.diag([0.5, root])], normal(n, 2))).fit(1)


@pytest.mark.parametrize(("root", "n"), [(1.05, 160), (1.25, 40), (-1.25, 40)])
def test_an_explosive_var_is_named(root, n):
    report = wn.diagnose(with_root(root, n), **OPTIONS)
    assert (report.advice.kind, report.advice.series) == ("difference", "y2")
    assert "explosive" in report.verdict and report.advice.code is None


def test_a_sample_too_short_for_the_test_still_has_its_explosive_root_noted():
    report = wn.diagnose(with_root(1.6, 20), **OPTIONS)
    assert any("explosive" in note for note in report.notes)
    assert "acceptable" not in " ".join([report.verdict, *report.notes])


def test_a_root_above_one_by_chance_is_not_called_explosive():
    fits = (VAR(normal(60, 3, seed=seed).cumsum(0)).fit(1, trend="n") for seed in range(30))
    above = [fit for fit in fits if not fit.is_stable()][:4]
    assert len(above) == 4
    reports = [wn.diagnose(fit, **OPTIONS) for fit in above]
    assert not any("explosive" in " ".join([str(each), *each.notes]) for each in reports)


def prices():
    data = pd.DataFrame(errors("own_garch", 600, 3, rng=0), columns=["fx", "stock", "oil"])
    return data.assign(fx=110 + data["fx"].cumsum(), oil=70 + data["oil"].cumsum())


@pytest.mark.parametrize("lags", [0, 1])
def test_a_garch_of_a_price_is_told_to_use_returns(lags):
    fit = arch_model(prices()["fx"], mean="AR", lags=lags).fit(disp="off")
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert advice.kind == "difference" and "returns" in advice.remedy


def test_every_price_in_a_dict_of_fits_is_differenced_in_one_step():
    fits = {name: arch_model(y).fit(disp="off") for name, y in prices().items()}
    changed = wn.diagnose(fits, **OPTIONS).advice.apply(fits)
    assert {name: fit.nobs for name, fit in changed.items()} == {
        "fx": 599,
        "stock": 600,
        "oil": 599,
    }


@pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
def test_a_price_among_series_with_conditional_covariances():
    data = prices()[["stock", "fx"]]
    data -= data.mean()
    variances = (data**2).ewm(alpha=0.5).mean().shift().bfill().to_numpy()
    report = wn.diagnose(data, conditional_cov=variances[:, None] * np.eye(2), **OPTIONS)
    assert (report.advice.kind, report.advice.series) == ("difference", "fx")


def flows(seasonal_root):
    months = pd.period_range("1960-01", periods=360, freq="M")
    wave = np.outer(np.sin(2 * np.pi * months.month / 12), [4, 3])
    moving = autoregression([0.0] * 11 + [seasonal_root], normal(360, 2, seed=1)) * seasonal_root
    y = wave + moving + autoregression([0.6], normal(360, 2))
    return pd.DataFrame(y, months, ["upstream", "downstream"]).diff(12).dropna()


def test_a_needless_seasonal_difference_is_named_and_not_met_with_lags():
    repaired = wn.repair(VAR(flows(0.0)).fit(3), **OPTIONS)
    advice = repaired.report.advice
    assert (advice.kind, advice.lag) == ("overdifference", 12) and "dummies" in advice.remedy
    assert repaired.fit.k_ar < 12


def test_a_seasonal_difference_that_is_needed_is_not_named():
    assert wn.diagnose(VAR(flows(1.0)).fit(3), **OPTIONS).advice.kind != "overdifference"


def test_ged_errors_compete_with_t_errors():
    draw = GeneralizedError(seed=np.random.default_rng(0)).simulate([1.05])
    y = GARCH().simulate([0.05, 0.08, 0.88], 6000, draw)[0]
    fit = arch_model(y, dist="t").fit(disp="off")
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert advice.kind == "distribution" and 'dist="ged"' in advice.code


def test_an_arch_regression_with_ar_errors_gets_lags_of_its_regressors():
    x = pd.DataFrame({"oil": normal(500, seed=1)})
    y = 2 * x["oil"] + autoregression([0.4], errors("own_garch", 500, 1, rng=0))[:, 0]
    repaired = wn.repair(arch_model(y.rename("y"), x, mean="LS").fit(disp="off"), 1, **OPTIONS)
    params = repaired.fit.params
    assert params[["y[1]", "oil_lag1"]].tolist() == pytest.approx([0.4, -0.8], abs=0.2)
    slopes = params[["Const", "y[1]", "oil", "oil_lag1"]]
    expected = slopes @ [1, y.iloc[-1], 0.5, x["oil"].iloc[-1]]
    assert np.ravel(repaired.forecast(1, [[0.5]]))[0] == pytest.approx(expected)


def test_a_seasonal_arima_takes_a_lag_beyond_its_season():
    y = autoregression([0.3, 0.0, 0.0, 0.3, -0.45], normal(360))
    fit = ARIMA(y, order=(2, 0, 0), seasonal_order=(1, 0, 0, 4)).fit()
    advice = wn.diagnose(fit, **OPTIONS).advice
    assert advice.lag == 5 and "ar.L5" in advice.apply(fit).param_names


@pytest.mark.parametrize("seed", range(3))
def test_diagnose_and_repair_state_the_same_break(seed):
    shocks = errors("own_garch", 400, 2, rng=seed) * np.where(np.arange(400) > 250, 2, 1)[:, None]
    fit = VAR(autoregression([0.4], shocks)).fit(1)
    sections = wn.diagnose(fit, **OPTIONS).sections
    [stated] = {x.advice for x in sections if x.advice and x.advice.kind == "variance_break"}
    [left] = [x for x in wn.repair(fit, **OPTIONS).left if x.kind == "variance_break"]
    assert (left.row, left.evidence) == (stated.row, stated.evidence)
    before, after = np.split(fit.resid[:, fit.names.index(left.series)], [int(left.row)])
    ratio = np.sqrt(np.mean(after**2) / np.mean(before**2))
    assert f"{ratio:.2g} times" in left.evidence


@pytest.mark.parametrize("seed", [16, 19])
def test_a_fixed_seasonal_pattern_in_a_var_is_not_taken_for_cointegration(seed):
    # In these samples the cumulative sums alone have a higher penalized increase than dummies.
    wave = 4 * np.cos(2 * np.pi * np.arange(72) / 12)[:, None]
    values = 20 + wave + np.random.default_rng(seed).standard_normal((72, 2))
    data = pd.DataFrame(values, pd.period_range("1974-01", periods=72, freq="M"), ["men", "women"])
    report = wn.diagnose(VAR(data).fit(1), rng=0, n_resamples=99)
    assert report.advice.kind == "seasonal"
