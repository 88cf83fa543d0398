"""Summaries, plots and pickles."""

import csv
import dataclasses
import io
import pickle
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import wn_diagnostics as wn
from wn_diagnostics import HoskingTest, TestResult, test_whiteness  # pytest must not collect these

NAMES = ["<b>oil_%", "$x^$", "=A1"]


@pytest.fixture(scope="module")
def hostile(macro):
    return macro.set_axis(NAMES, axis=1)


@pytest.fixture(scope="module")
def summaries(hostile):
    options = {"rng": 0, "n_resamples": 99}
    return [
        test_whiteness(hostile, "ljung_box").summary(),
        wn.diagnose(hostile, **options).summary(),
        wn.compare(dict.fromkeys([*NAMES, "[a]&#{~}\\"], hostile), **options).summary(),
    ]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_summary_text(var_fit, macro):
    text = HoskingTest(var_fit, 12).run().summary().as_text()
    assert text.splitlines()[8].split() == ["112.018", "113.145", "0.058", "90"]
    assert "1.0e-12" in str(test_whiteness(macro, "tiao_box"))
    assert "Monte Carlo s.e." in str(test_whiteness(macro, n_resamples=19))


def test_result_is_frozen_and_tidy(var_fit):
    result = test_whiteness(var_fit, "hosking", 12)
    assert isinstance(result, TestResult)
    assert (result.test_statistic, result.pairs) == (result.statistic, None)
    assert result.to_frame().loc[0, ["method", "df", "nobs"]].tolist() == ["hosking", 90, 200]
    assert result.by_lag.index.tolist() == list(range(3, 13))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 1


def test_names_stay_text_in_html(summaries):
    class Page(HTMLParser):
        text = ""

        def handle_starttag(self, tag, attrs):
            assert tag != "b"

        def handle_data(self, data):
            assert "$" not in data or data == "$"
            self.text += data

    for summary in summaries:
        page = Page()
        page.feed(summary.as_html())
        assert NAMES[0] in page.text
        assert NAMES[1] in page.text


def test_names_stay_text_in_csv(summaries):
    cells = [cell for s in summaries for row in csv.reader(io.StringIO(s.as_csv())) for cell in row]
    assert "'=A1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_names_stay_text_in_latex(summaries, tmp_path):
    body = "\n".join(summary.as_latex() for summary in summaries)
    assert r"\textless{}b\textgreater{}oil\_\%" in body
    assert r"\$x\textasciicircum{}\$" in body
    if shutil.which("pdflatex"):
        (tmp_path / "a.tex").write_text(
            rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
        )
        subprocess.run(
            ["pdflatex", "-halt-on-error", "a.tex"],
            cwd=tmp_path,
            check=True,
            stdin=subprocess.DEVNULL,
        )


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


def test_pickles_hold_only_stable_types(var_fit):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert module == "wn_diagnostics" or module.startswith("numpy")
            return super().find_class(module, name)

    comparison = wn.compare({"VAR": var_fit}, n_resamples=19)
    for each in (comparison, comparison.summary(), test_whiteness(var_fit, "ljung_box")):
        assert str(Strict(io.BytesIO(pickle.dumps(each))).load()) == str(each)


def test_format_1_still_opens():
    # Written by the first release. Never regenerate it; add a file for each new format.
    stored = pickle.loads((Path(__file__).parent / "data" / "format_1.pickle").read_bytes())
    assert stored["hosking"].pvalue == pytest.approx(0.05792393013143)
    assert stored["hosking"].by_lag.loc[12, "df"] == 90
    report = stored["comparison"].reports["VAR(2)"]
    assert report["arch"].status == "fail"
    assert "realinv" in report["serial"].result.pairs["series"].tolist()
    assert "1959Q4" in report.summary().as_html()
    assert len(report.plot().axes) == 5
    assert stored["hosking"].plot("null").axes[0].collections
    assert len(stored["norm"].plot("norm").axes) == 2
    assert "Hosking" in stored["summary"].as_latex()
    assert len(stored["order"].to_frame()) == stored["order"].order + 1
    assert (stored["clime"].lam, len(stored["rate"].pvalues)) == (0.2, 5)


def test_a_newer_format_is_refused(noise):
    result = test_whiteness(noise, "hosking")
    with pytest.raises(pickle.UnpicklingError, match="Upgrade"):
        result.__setstate__({**result.__getstate__(), "format": 99})


def test_optional_packages_are_not_imported():
    code = "import sys, wn_diagnostics; assert not {'dask', 'highspy'} & set(sys.modules)"
    blocked = "import sys; sys.modules.update(matplotlib=None, polars=None); del sys; "
    subprocess.run([sys.executable, "-c", blocked + code], check=True)
