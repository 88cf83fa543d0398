"""The retest without a few outliers that account for most of the variance."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.api import ARIMA, SVAR, VAR, VARMAX, VECM, AutoReg, ExponentialSmoothing
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from support import doubtful, normal, said

import wn_diagnostics as wn
from wn_diagnostics._models.outliers import outlier_cluster, without_outlier_cluster
from wn_diagnostics._models.outliers.state_space import _moved
from wn_diagnostics.simulation import autoregression

QUARTERS = pd.period_range("1970Q1", periods=240, freq="Q")
CRASH = ["2020Q1", "2020Q2", "2020Q3"]
RUN = {"rng": 0, "n_resamples": 199}


def crashed(coefs, p=3):
    y = pd.DataFrame(autoregression(coefs, normal(240, p)), QUARTERS).add_prefix("y")
    y.loc[CRASH] += np.array([[-12.0], [-25], [20]])
    return y if p > 1 else y["y0"]


def both_pvalues(result):
    return result.details["pvalue_with_episode"], result.details["pvalue_without_episode"]


TREND = add_constant(np.arange(240.0))
FIRST = np.arange(240) == 0
RECURSIVE = np.array([["E", "0"], ["E", "E"]])
WRONG = {
    "table": lambda: crashed([0.3]),
    "series": lambda: crashed([0.3], 1),
    "VAR": lambda: VAR(crashed([0.3])).fit(0),
    "VECM": lambda: VECM(crashed([0.2, 0, 0.3]).cumsum(), k_ar_diff=0, deterministic="co").fit(),
    "VARMAX": lambda: VARMAX(crashed([0.3, 0.4], 2), order=(1, 0)).fit(disp=False, maxiter=5),
    "AutoReg": lambda: AutoReg(crashed([0.3, 0.4], 1), 1).fit(),
    "OLS": lambda: OLS(crashed([0.3], 1), TREND).fit(),
    "ARIMA": lambda: ARIMA(crashed([0.3, 0.4], 1), order=(1, 0, 0)).fit(),
    "ARIMA after a gap": lambda: ARIMA(crashed([0.3, 0.4], 1).mask(FIRST), order=(1, 0, 0)).fit(),
    "SVAR": lambda: SVAR(crashed([0.3, 0.4], 2), "A", A=RECURSIVE).fit(maxlags=1),
    "panel": lambda: {name: AutoReg(y, 0).fit() for name, y in crashed([0.3]).items()},
}


@pytest.mark.parametrize("name", WRONG)
def test_the_default_test_sees_past_an_episode_and_names_it(name):
    result = wn.test_whiteness(WRONG[name](), **RUN)
    assert result.details["pvalue_without_episode"] <= 0.01
    assert result.pvalue == 2 * min(both_pvalues(result))
    assert {"2020Q2", "2020Q3"} <= set(result.details["episode"]) <= {*CRASH, "2020Q4"}
    assert "2020Q2, 2020Q3" in said(result)


def test_a_var_is_estimated_as_with_dummies():
    data = crashed([0.5])
    residuals = wn.get_residuals(VAR(data).fit(1))
    rows = outlier_cluster(residuals) + 1
    dummies = np.eye(240)[:, rows[0] : rows[-1] + 3]
    expected = VAR(data.to_numpy(), exog=dummies).fit(1).resid
    np.testing.assert_allclose(without_outlier_cluster(residuals).values, expected, atol=1e-9)


def test_an_arima_is_estimated_nearly_as_if_there_had_been_no_episode():
    shocks = normal(241)
    clean = (shocks[1:] + 0.4 * shocks[:-1]).cumsum()
    y = clean.copy()
    y[200:203] += [-12, -25, 20]
    y[201:] -= 15
    residuals = wn.get_residuals(ARIMA(y, order=(0, 1, 1)).fit())
    expected = wn.get_residuals(ARIMA(clean, order=(0, 1, 1)).fit()).values
    others = np.r_[:198, 210:239]
    assert np.abs(residuals.values - expected)[others].max() > 1
    assert np.abs(without_outlier_cluster(residuals).values - expected)[others].max() < 0.1


def test_an_arima_with_a_dummy_for_part_of_the_episode_is_estimated_again():
    y = crashed([0.6], 1)
    fit = ARIMA(y, exog=1.0 * (y.index == "2020Q4"), order=(1, 0, 0)).fit()
    residuals = wn.get_residuals(fit)
    before, after = (
        each.values[:195, 0] for each in (residuals, without_outlier_cluster(residuals))
    )
    assert np.corrcoef(before[1:], before[:-1])[0, 1] > 0.4
    assert abs(np.corrcoef(after[1:], after[:-1])[0, 1]) < 0.1


def distorted_fits():
    """Correct AR(2) models, whose estimates a crash and its rebound distort."""
    return [AutoReg(y, 2).fit() for y in crashed([0.5, 0.3], 12).to_numpy().T]


def test_the_default_test_rejects_if_either_test_does_and_shows_both():
    results = [wn.test_whiteness(fit, **RUN) for fit in distorted_fits()]
    assert sum(both_pvalues(each)[0] <= 0.025 for each in results) >= 3
    assert sum(both_pvalues(each)[1] <= 0.025 for each in results) <= 2
    for result in results:
        own, retest = both_pvalues(result)
        assert result.pvalue == min(1, 2 * min(own, retest)) == result.by_lag["pvalue"].iloc[-1]
        assert f"{own:.3f}" in said(result) and f"{retest:.3f}" in said(result)
        assert ("likely cause" in said(result)) == (own <= 0.025 and retest > 0.05)


def test_diagnose_names_the_outliers_where_only_the_own_fit_is_rejected():
    reports = [wn.diagnose(fit, **RUN) for fit in distorted_fits()]
    failing = [each for each in reports if "likely cause" in said(each["serial"].result)]
    assert len(failing) >= 3
    for report in failing:
        assert report["serial"].status == "fail"
        assert report.advice.kind == report["serial"].advice.kind == "outliers"


@doubtful
@pytest.mark.parametrize("method", ["hosking", "lm", "max_correlation", "arch_lm", "ling_li_rank"])
def test_a_named_test_reports_the_own_fit_under_every_calibration(method):
    fit = VAR(crashed([0.3])).fit(1)
    published = wn.test_whiteness(fit, method, **RUN)
    auto = wn.test_whiteness(fit, method, calibration="auto", **RUN)
    same = wn.test_whiteness(fit, method, calibration=auto.calibration, **RUN)
    assert (auto.statistic, auto.pvalue) == (published.statistic, same.pvalue)
    assert f"p-value {both_pvalues(auto)[1]:.3f}" in said(auto)
    table = wn.table(fit, method, calibration="auto", **RUN)
    assert table.to_frame().loc[0, ["statistic", "pvalue"]].tolist() == [
        same.statistic,
        same.pvalue,
    ]
    assert "retest" in str(table)


def test_a_rejection_for_a_yearly_peak_stands():
    sales = pd.DataFrame(normal(40, 10), pd.period_range("2020-01", periods=40, freq="M"))
    sales.iloc[11::12] += 20
    results = [wn.test_whiteness(sales[name], **RUN) for name in sales]
    assert results[0].details["episode"] == ["2020-12", "2021-12", "2022-12"]
    seen = [each for each in results if both_pvalues(each)[0] <= 0.025]
    assert any(both_pvalues(each)[1] > 0.05 for each in seen)
    assert all(each.conclusion == "reject" for each in seen)


def test_the_order_of_a_var_is_chosen_without_the_episode(macro):
    growth = macro.copy()
    growth.loc["2005Q1":"2005Q3"] += np.array([[-2, -2.5, -3], [-9, -10, -16], [7, 8, 17]])
    chosen = wn.select_var_order(growth, rng=0)
    assert chosen.order == wn.select_var_order(macro, rng=0).order > 0
    assert "2005Q2, 2005Q3" in str(chosen) and "chosen without the outliers" in str(chosen)


def test_the_serial_and_seasonal_sections_retest():
    report = wn.diagnose(VAR(crashed([0.3, 0, 0, 0.3])).fit(0), **RUN)
    for name in ("serial", "seasonal"):
        result = report[name].result
        assert report[name].status == "fail"
        assert result.pvalue == 2 * min(both_pvalues(result))
    assert said(report).count("A cluster of outliers (2020Q1") == 1


def test_diagnose_has_no_doubt_about_a_model_that_takes_dummies():
    y = autoregression([0.3, 0.4], normal(300))
    y[150] += 25
    report = wn.diagnose(AutoReg(y, 2).fit(), **RUN)
    assert report.advice.kind == "outliers"
    assert not any(note.is_warning for note in report.notes)


def test_a_classical_pass_warns_and_auto_adds_a_retest():
    fit = VAR(crashed([0.3])).fit(0)
    with pytest.warns(wn.CalibrationWarning, match=r'few outliers.*2020Q2.*calibration="auto"'):
        blind = wn.test_whiteness(fit, "hosking", calibration="resample", **RUN)
    assert blind.conclusion == "fail to reject"
    with pytest.warns(wn.CalibrationWarning, match="retest without them rejects"):
        auto = wn.test_whiteness(fit, "hosking", calibration="auto", **RUN)
    assert auto.conclusion == "fail to reject" and both_pvalues(auto)[1] <= 0.01


def one_outlier():
    y = normal(240)
    y[200] = 30
    return y


@pytest.mark.parametrize(
    "data",
    [
        lambda y: ExponentialSmoothing(y).fit(),
        lambda y: arch_model(y).fit(disp="off"),
        lambda y: wn.Residuals(y, model_df=2),
    ],
)
def test_a_pass_warns_where_the_model_takes_no_dummies(data):
    with pytest.warns(wn.CalibrationWarning) as caught:
        result = wn.test_whiteness(data(one_outlier()), **RUN)
    assert result.details["episode"] == ["200"]
    assert "before or after" in str(caught[-1].message)


def demand(share):
    rng = np.random.default_rng(0)
    return (rng.random(240) < share) * rng.lognormal(1, 1, 240)


@pytest.mark.parametrize(
    "data",
    [
        lambda: normal(240, 3),
        lambda: demand(0.01),
        lambda: demand(0.3),
        lambda: OLS(demand(0.01), TREND).fit(),
        lambda: ARIMA(demand(0.02), order=(0, 1, 1)).fit(),
        lambda: demand(0.08) + normal(240) / 100,
        lambda: np.random.default_rng(0).standard_t(3, (240, 500)),
    ],
)
def test_rare_events_and_heavy_tails_are_no_episode(data):
    assert not len(outlier_cluster(wn.get_residuals(data())))


def test_gaps_stay_gaps():
    data = crashed([0.3])
    data.iloc[[50, 201], 0] = np.nan
    residuals = wn.get_residuals(data, missing="pairwise")
    assert np.array_equal(np.isnan(without_outlier_cluster(residuals).values), data.isna())
    assert wn.test_whiteness(data, missing="pairwise", **RUN).conclusion == "reject"


def test_an_episode_is_found_in_one_series_of_a_long_table():
    y = np.random.default_rng(0).standard_normal((25_000, 3))
    y[1001:1003, 1] = [-200, 150]
    assert wn.test_whiteness(y, rng=0).details["episode"] == ["1001", "1002"]


def test_the_plots_say_which_of_the_two_tests_they_show():
    plt = pytest.importorskip("matplotlib.pyplot")

    def texts(result, kind):
        figure = result.plot(kind)
        found = " ".join(each.get_text() for each in figure.findobj(plt.Text))
        plt.close(figure)
        return found

    result = wn.test_whiteness(WRONG["AutoReg"](), **RUN)
    own, retest = both_pvalues(result)
    assert retest < own
    assert "with and without the outliers" in texts(result, "pvalues")
    assert "retest without the outliers" in texts(result, "correlogram")
    assert f"p = {own:.3f}" in texts(result, "null")
    assert "outliers" not in texts(wn.test_whiteness(normal(100), **RUN), "pvalues")


def test_a_report_gives_the_pvalues_of_both_tests():
    report = wn.diagnose(WRONG["AutoReg"](), **RUN)
    own, retest = both_pvalues(report["serial"].result)
    assert f"{own:.3f} with the outliers and {retest:.3f} without them" in " ".join(report.notes)


@doubtful
def test_a_bootstrapped_retest_beside_an_asymptotic_test_gives_its_seed():
    options = {"calibration": "auto", **RUN}
    result = wn.test_whiteness(AutoReg(crashed([0.3], 1), 1).fit(), "arch_lm", **options)
    assert result.n_resamples is None
    sentence = "retest is from a bootstrap with 199 replications (seed 0)"
    assert sentence in result.describe() and sentence in " ".join(str(result).split())


@doubtful
def test_an_order_chosen_without_the_outliers_says_if_the_default_test_rejects_it():
    tables = np.split(crashed([0.5, 0.3], 12).to_numpy(), 6, axis=1)
    choices = [wn.select_var_order(table, max_order=3, **RUN) for table in tables]
    chosen = [each for each in choices if each.order is not None]
    rejected = [each.results[-1].conclusion == "reject" for each in chosen]
    assert any(rejected)
    assert [
        "also tests the fit with the outliers" in str(each.notes) for each in chosen
    ] == rejected


def test_outliers_are_found_in_a_long_sample_with_missing_values():
    y = normal(20_000)
    y[40] = np.nan
    y[5001:5003] = [300, -250]
    assert list(outlier_cluster(wn.get_residuals(y, missing="pairwise"))) == [5001, 5002]


def has_no_retest(fit):
    result = wn.test_whiteness(fit, nlags=2, n_resamples=39, rng=0)
    return bool(result.details["episode"]) and "pvalue_without_episode" not in result.details


@doubtful
def test_there_is_no_retest_if_its_dummies_would_take_most_of_the_sample():
    y = normal(70)
    y[40] = 200
    assert has_no_retest(AutoReg(y, [1, 20]).fit())


@doubtful
def test_there_is_no_retest_of_a_panel_if_one_fit_cannot_be_re_estimated():
    first, second = crashed([0.3], 2).to_numpy().T
    assert has_no_retest([OLS(first, TREND).fit(), wn.Residuals(second, model_df=1)])


@doubtful
def test_there_is_no_retest_if_the_fit_without_the_outliers_is_exact():
    y = 0.1 * np.arange(240)
    y[100:102] += [30, -20]
    assert has_no_retest(OLS(y, TREND).fit())


@doubtful
def test_there_is_no_retest_if_the_kalman_filter_fails_without_the_outliers():
    fit = ARIMA(crashed([0.3], 1), order=(1, 0, 0), trend="n").filter([0.3, 1])
    run = KalmanFilter.filter

    def fails_with_gaps(system):
        if np.isnan(system.endog).any():
            raise np.linalg.LinAlgError("Singular forecast error covariance matrix")
        return run(system)

    with mock.patch.object(KalmanFilter, "filter", fails_with_gaps):
        assert has_no_retest(fit)


def test_a_gauss_newton_step_to_a_negative_variance_is_rejected():
    fit = ARIMA(normal(60), order=(1, 0, 0), trend="n").filter([0.3, 1])
    estimator = wn.get_residuals(fit).model.estimator
    assert _moved(estimator, np.array([0.3, 2.0])) is not None
    assert _moved(estimator, np.array([0.3, -2.0])) is None
