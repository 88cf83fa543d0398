"""What the plots draw."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import NAMES, doubtful, normal

import wn_diagnostics as wn
from wn_diagnostics import test_whiteness


@pytest.mark.parametrize("kind", ["correlations", "correlogram"])
def test_names_stay_text_in_plots(hostile, kind):
    figure = test_whiteness(hostile, n_resamples=39).plot(kind)
    # Drawing would fail on $x^$ if it were read as mathematics.
    figure.canvas.draw()
    assert set(NAMES) <= {text.get_text() for text in figure.findobj(plt.Text)}


def test_single_panels_draw_on_a_given_axes(var_fit):
    result = test_whiteness(var_fit, n_resamples=39, rng=0)
    figure, axes = plt.subplots(3)
    for kind, ax in zip(["pvalues", "null", "correlations"], axes, strict=True):
        assert result.plot(kind, ax=ax) is figure
    assert axes[0].lines[0].get_ydata().tolist() == result.by_lag["pvalue"].tolist()
    assert axes[1].lines[0].get_xdata()[0] == result.statistic
    with pytest.raises(wn.OptionError, match="several panels"):
        result.plot("correlogram", ax=axes[0])
    with pytest.raises(wn.OptionError, match="'norm_rank', not 'adaptive'"):
        result.plot("norm")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in ("hosking", "ljung_box", "rank_max", "frobenius")),
        ("lm", {"form": "f"}),
        ("cusum", {}),
        ("monti", {"weighted": True}),
        ("sign_bias", {"form": "f"}),
        ("ljung_box", {"calibration": "normal"}),
        ("norm", {"weighted": True}),
        ("subspace", {"lag_weights": [1, 0.5]}),
    ],
)
def test_the_null_plot_draws_a_density(noise, method, options):
    x, y = (
        test_whiteness(noise, method, **options)
        .plot("null")
        .axes[0]
        .collections[0]
        .get_paths()[0]
        .vertices.T
    )
    assert abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(1, abs=0.02)


def test_norm_plot(noise):
    top, bottom = test_whiteness(noise, "norm", 4).plot("norm").axes
    assert top.lines[0].get_ydata() == pytest.approx(np.abs(noise).mean(1))
    assert bottom.patches[0].get_window_extent().height > 0
    assert 200 * sum(bar.get_height() ** 2 for bar in bottom.containers[0]) == pytest.approx(
        stats.chi2.isf(test_whiteness(noise, "norm", 4).pvalue, 4)
    )


def test_the_report_of_one_series_has_no_heat_map_and_marks_its_break():
    y = pd.Series(
        normal(100) + 3 * (np.arange(100) > 39), pd.period_range("1901", periods=100, freq="Y")
    )
    report = wn.diagnose(y - y.mean(), rng=0)
    series, _, qq = report.plot().axes
    assert series.lines[2].get_xdata()[0] == np.datetime64(report.advice.row)
    assert abs(int(report.advice.row) - 1940) <= 1
    assert qq.lines[1].get_ydata().max() == pytest.approx((y.max() - y.mean()) / y.std(ddof=0))
    assert not report["serial"].result.plot("correlations").axes[0].images


def test_value_at_risk_and_qq_plots(other_garch):
    result = other_garch.test_whiteness(method="value_at_risk", level=0.05)
    returns, bound, hits = result.plot("value_at_risk").axes[0].lines
    nu = other_garch.params["nu"]
    quantile = stats.t(nu, scale=np.sqrt(1 - 2 / nu)).ppf
    assert returns.get_ydata() == pytest.approx(other_garch.model.y.to_numpy())
    assert bound.get_ydata() == pytest.approx(
        other_garch.params["mu"] + quantile(0.05) * other_garch.conditional_volatility.to_numpy()
    )
    assert len(hits.get_ydata()) == result.details["hits"]
    z = other_garch.std_resid.to_numpy()
    lowest = (quantile(0.5 / 600) - z.mean()) / z.std()
    assert result.plot("qq").axes[0].lines[1].get_xdata()[0] == pytest.approx(lowest)


@doubtful
@pytest.mark.parametrize(
    ("method", "options"),
    [("cusum", {}), ("cusum", {"recursive": True}), ("cusum_squares", {}), ("sup_f", {})],
)
def test_a_path_leaves_its_band_when_the_test_rejects(method, options):
    fit = sm.OLS(normal(100), sm.add_constant(normal(100, seed=1))).fit()
    pvalue = test_whiteness(fit, method, **options).pvalue
    for signif in (0.99 * pvalue, min(1.01 * pvalue, (1 + pvalue) / 2)):
        lines = test_whiteness(fit, method, signif=signif, **options).plot().axes[0].lines
        path, upper, *others = (line.get_ydata() for line in lines[:3])
        lower = others[0] if method != "sup_f" else 0
        assert ((path > upper) | (path < lower)).any() == (signif > pvalue)


@doubtful
def test_the_f_sequence_marks_its_dates_and_a_system_has_panels(hostile):
    years = pd.period_range("1901", periods=90, freq="Y")
    y = pd.Series(normal(90) + 5 * np.repeat([0, 1, 0], 30), years)
    ax = test_whiteness(sm.OLS(y, np.ones(90)).fit(), "sup_f").plot().axes[0]
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == ["after 1930", "after 1960"]
    assert [line.get_xdata()[0] for line in ax.lines[2:]] == [
        np.datetime64("1930"),
        np.datetime64("1960"),
    ]
    result = test_whiteness(sm.tsa.VAR(hostile).fit(1), "cusum_squares")
    figure = result.plot("stability")
    figure.canvas.draw()
    assert {ax.get_ylabel() for ax in figure.axes} == set(NAMES)
    ax = plt.subplots()[1]
    result.plot(ax=ax)
    assert ax.get_ylabel() == result.details["series"]


def test_a_test_without_lags_plots_its_null_by_default():
    fit = sm.OLS(normal(100), sm.add_constant(normal(100, seed=1))).fit()
    result = test_whiteness(fit, "breusch_pagan")
    assert result.plot().axes[0].lines[0].get_xdata()[0] == result.statistic


def test_a_result_that_keeps_no_null_distribution_says_so():
    fit = sm.OLS(normal(100), sm.add_constant(normal(100, seed=1))).fit()
    result = replace(test_whiteness(fit, "breusch_pagan"), _arrays={})
    figures = plt.get_fignums()
    with pytest.raises(wn.OptionError, match="does not store its null distribution"):
        result.plot("null")
    assert plt.get_fignums() == figures
    assert result.plot().axes[0].get_ylabel() == "p-value"


def test_dates_do_not_overlap_in_a_narrow_panel():
    y = pd.Series(normal(85), pd.period_range("2001Q1", periods=85, freq="Q"))
    figure, ax = plt.subplots(figsize=(4, 3))
    test_whiteness(y, "cusum").plot(ax=ax)
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 2
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))


def band_heights(ax):
    return np.abs(ax.collections[0].get_paths()[0].vertices[:, 1])


def test_the_band_is_a_standard_error_where_rows_are_scaled():
    data = wn.simulation.errors("variance_break", 400, 20, rng=0)
    result = test_whiteness(data, rng=0, n_resamples=99)
    assert any("common volatility" in note for note in result.notes)
    figure = result.plot("correlogram")
    assert "volatility-adjusted" in figure.texts[0].get_text()
    assert max(band_heights(ax).max() for ax in figure.axes) < 8 / np.sqrt(400)


def test_the_band_of_multistep_errors_is_a_standard_error():
    walks = normal(102, 3).cumsum(0)
    result = test_whiteness(walks[2:] - walks[:-2], horizon=2, rng=0, n_resamples=99)
    assert max(band_heights(ax).max() for ax in result.plot("correlogram").axes) < 0.7


def test_a_band_stays_within_the_range_of_a_correlation():
    figure = test_whiteness(normal(8, 3), nlags=2, rng=0).plot("correlogram")
    assert max(band_heights(ax).max() for ax in figure.axes) == 1


@doubtful
@pytest.mark.parametrize("method", ["jarque_bera", "pearson"])
def test_the_qq_plot_is_in_the_residuals_own_standard_deviations(short_garch, method):
    z = wn.get_residuals(short_garch).values[:, 0]
    points = test_whiteness(short_garch, method).plot("qq").axes[0].lines[-1].get_ydata()
    assert points.min() == pytest.approx((z.min() - z.mean()) / z.std())
