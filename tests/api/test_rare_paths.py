"""Options, inputs and failures that the usual calls do not meet."""

import pickle
import runpy
import sys
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats
from statsmodels.api import OLS
from statsmodels.tsa.api import ARIMA, VAR, AutoReg
from support import ar, normal, said

import wn_diagnostics as wn
from wn_diagnostics import _contrib
from wn_diagnostics._engine.plan.evidence import Evidence
from wn_diagnostics._utility.memory import format_bytes
from wn_diagnostics._utility.parallel import _duration
from wn_diagnostics.simulation._rates import _Replication

X = normal(60, 2)


@dataclass(frozen=True)
class OwnChange(wn.extend.Change):
    lag: int


def test_repr_of_a_result():
    result = wn.test_whiteness(X, "hosking", nlags=2, calibration="asymptotic")
    assert repr(result).startswith("<TestResult hosking: statistic=")
    assert repr(result).endswith(f"pvalue={result.pvalue:.3f}, {result.conclusion}>")


@pytest.mark.parametrize(
    ("method", "options", "note"),
    [
        ("hosking", {"exog": normal(60, 1, seed=1)}, 'exog is used by method="lm" only'),
        ("lm", {"model_df": 1}, "needs the model's regressors, not model_df"),
    ],
)
def test_an_option_without_effect_is_noted(method, options, note):
    plain = wn.test_whiteness(X, method, nlags=2, calibration="asymptotic")
    result = wn.test_whiteness(X, method, nlags=2, calibration="asymptotic", **options)
    assert note in said(result)
    assert result.statistic == pytest.approx(plain.statistic)


def test_past_and_future_determine_the_lags():
    assert wn.test_whiteness(X, "subspace", past=2, future=3, calibration="asymptotic").nlags == 4


def test_describe_names_forecast_errors():
    y = 10 * X[:, 0]
    table = pd.DataFrame({"unique_id": "a", "ds": range(60), "y": y, "forecast": y - X[:, 1]})
    text = wn.test_whiteness(table, "ljung_box", nlags=2, calibration="asymptotic").describe()
    assert "applied to the forecast errors of " in text


def test_every_order_of_a_var_can_be_rejected():
    data = wn.simulation.autoregression([0, 0, 0.6], normal(150, 2))
    selection = wn.select_var_order(data, 1, method="hosking", nlags=4, rng=0)
    assert selection.order is None
    assert "every order tried is rejected" in " ".join(str(selection.summary()).split())


def test_screen_names_the_series_of_a_var():
    fit = VAR(pd.DataFrame(X, columns=["a", "b"])).fit(1)
    for data, name in [(fit, "b"), ({"VAR": fit}, "VAR b")]:
        np.testing.assert_allclose(wn.screen(data).residuals(name).values[:, 0], fit.resid["b"])


def test_screen_passes_on_the_warning_of_a_fit_with_its_name():
    info = wn.ModelInfo(warnings=(wn.FitWarning("The fit did not converge."),))
    fits = {"bad": wn.Residuals(X[:, :1], model=info), "good": X[:, 1]}
    with pytest.warns(wn.FitWarning, match="^'?bad'?: The fit did not converge"):
        wn.screen(fits)


def test_robust_lm_test_of_a_moving_average_allows_for_the_estimate():
    fit = ARIMA(ar(150), order=(0, 0, 1), trend="n").filter([0.4, 1.0])
    result = wn.test_whiteness(fit, "lm", nlags=2, cov_type="HC0", calibration="asymptotic")
    # Wooldridge's (1991) form: regress ones on the residuals times the partialled lags.
    e = wn.get_residuals(fit).values[:, 0]
    up, down = (fit.model.filter([0.4 + step, 1.0]).resid for step in (1e-5, -1e-5))
    slope = ((up - down) / np.sqrt(fit.forecasts_error_cov[0, 0]))[:, None]
    e = e - slope @ np.linalg.lstsq(slope, e, rcond=None)[0]
    lags = np.column_stack([np.r_[np.zeros(k), e[:-k]] for k in (1, 2)])
    scores = e[:, None] * (lags - slope @ np.linalg.lstsq(slope, lags, rcond=None)[0])
    total = scores.sum(0)
    expected = total @ np.linalg.solve(scores.T @ scores, total)
    assert result.statistic == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("write", "value", "text"),
    [(format_bytes, 2e5, "200 kB"), (_duration, 180, "3 minutes"), (_duration, 7200, "2 hours")],
)
def test_units_in_messages(write, value, text):
    assert write(value) == text


def test_select_var_order_shows_the_test_without_outliers():
    data = normal(120, 2)
    data[60:62] = [[40], [-35]]
    frame = wn.select_var_order(data, 1, n_resamples=99, rng=0).to_frame()
    is_rejected = frame["pvalue_without_episode"] <= 0.05
    assert list(frame["conclusion"] == "reject") == list(is_rejected)


def test_lags_of_multistep_errors_are_counted_from_the_horizon():
    result = wn.test_whiteness(X, horizon=2, nlags=3, n_resamples=39, rng=0)
    assert set(result.pairs["lag"]) == {2, 3, 4}


@pytest.mark.parametrize(("coefs", "is_adequate"), [((0.5,), True), ((0.5, 0.2), False)])
def test_a_long_autoregression_has_an_asymptotic_pvalue(coefs, is_adequate):
    result = wn.test_whiteness(AutoReg(ar(10_010, coefs=coefs), 1).fit(), nlags=3)
    assert result.calibration == "asymptotic"
    assert (result.pvalue > 1e-3) == is_adequate


def test_compare_gives_every_model_the_same_replications_from_a_generator():
    frame = wn.compare({"a": X, "b": X}, rng=np.random.default_rng(0)).to_frame()
    assert frame.loc["a", "serial"] == frame.loc["b", "serial"]


def test_a_statistic_beyond_the_bootstrap_distribution_is_drawn_at_the_edge():
    result = wn.test_whiteness(ar(), "hosking", nlags=1, calibration="wild", n_resamples=39, rng=0)
    figure = result.plot("null")
    plt.close(figure)
    (marker,) = [line for line in figure.axes[0].lines if "(off scale)" in line.get_label()]
    assert marker.get_marker() == ">"
    assert figure.axes[0].get_xlim()[1] < result.statistic


def test_a_users_subclass_is_pickled_as_itself():
    assert pickle.loads(pickle.dumps(OwnChange(3))) == OwnChange(3)


def test_long_residuals_without_their_regressors_are_bootstrapped():
    result = wn.test_whiteness(normal(10_010), nlags=3, model_df=1, n_resamples=39, rng=0)
    assert result.n_resamples == 39


def test_the_standard_table_of_several_garch_fits_tests_their_correlation():
    fits = [arch_model(series).fix([0, 0.1, 0.1, 0.8]) for series in normal(2, 300)]
    frame = wn.table({"GARCH": fits}, "standard", n_resamples=39, rng=0).to_frame()
    assert "engle_sheppard" in set(frame["method"])


def test_a_simulation_in_another_process_has_the_users_memory_budget():
    budget = wn.get_memory_budget()
    seen = []

    def generate(rng):
        seen.append(wn.get_memory_budget())
        return X

    options = {"nlags": 1, "calibration": "asymptotic"}
    replication = _Replication(generate, wn.HoskingTest, options, 0, process=-1, budget=10**7)
    try:
        replication(0)
    finally:
        wn.set_memory_budget(budget)
    assert seen == [10**7]


def test_an_optional_package_that_was_imported_first_is_registered():
    moved, imported, absent = mock.Mock(side_effect=ImportError), mock.Mock(), mock.Mock()
    adapters = {"numpy": moved, "pandas": imported, "not_imported": absent}
    with mock.patch.dict(_contrib.ON_ARRIVAL, adapters, clear=True):
        _contrib.register_imported()
    assert [each.call_count for each in adapters.values()] == [1, 1, 0]


def test_plots_name_the_package_that_they_need():
    path = Path(wn.__file__).parent / "_report" / "plots.py"
    with (
        mock.patch.dict(sys.modules, {"matplotlib.axes": None}),
        pytest.raises(ImportError, match="pip install matplotlib"),
    ):
        runpy.run_path(str(path), run_name="wn_diagnostics._report.plots")


def test_the_normal_approximation_is_named():
    result = wn.test_whiteness(normal(200, 2), "hosking", nlags=10, calibration="normal")
    assert result.pvalue == pytest.approx(stats.norm.sf((result.statistic - 40) / np.sqrt(80)))
    assert "normal approximation" in result.describe()


def test_describe_says_that_a_slow_bootstrap_stopped_without_an_exceedance():
    residuals = wn.Residuals(ar(200, coefs=(0.8,)), refit=lambda errors: errors)
    result = wn.test_whiteness(residuals, nlags=2, rng=0)
    assert (result.n_resamples, result.pvalue) == (199, 1 / 200)
    assert "stopped early, as no replication exceeded the statistic" in result.describe()


def test_the_regressors_of_separate_fits_are_assumed_to_be_persistent():
    design = np.column_stack([np.ones(200), normal(200, 4, seed=1)])
    fits = [OLS(y, design).fit() for y in normal(2, 200)]
    # Four persistent regressors would bias the first autocorrelation by -4 / 200.
    shift = Evidence(wn.get_residuals(fits), 1).regressor_shift
    assert shift == pytest.approx(200 * (4 / 200) ** 2)


def test_value_at_risk_is_tested_but_not_plotted_if_the_model_gives_no_volatility():
    z = normal(1000, 1)

    class Own(wn.extend.Estimator):
        def normal_scores(self):
            return z

    residuals = wn.Residuals(z, model=wn.ModelInfo("own", estimator=Own()))
    result = wn.test_whiteness(residuals, "value_at_risk", calibration="asymptotic")
    assert result.details["hits"] == np.sum(z < stats.norm.ppf(0.01))
    with pytest.raises(wn.OptionError, match="needs the model's volatility"):
        result.plot("value_at_risk")


def test_a_test_of_a_regression_refuses_missing_values():
    y = np.where(np.arange(60) == 30, np.nan, X[:, 0])
    info = wn.ModelInfo("own regression", response=y[:, None], fitted=True)
    residuals = wn.Residuals(y - np.nanmean(y), regressors=np.ones((60, 1)), model=info)
    with pytest.raises(wn.MissingDataError, match="needs a regression without missing values"):
        wn.test_whiteness(residuals, "durbin_watson", missing="pairwise")
