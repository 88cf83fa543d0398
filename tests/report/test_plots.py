"""What the plots draw."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import NAMES

import wn_diagnostics as wn
from wn_diagnostics import test_whiteness  # pytest must not collect these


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
