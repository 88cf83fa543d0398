"""Summaries as text, HTML, LaTeX and CSV."""

import csv
import dataclasses
import html
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from support import NAMES, doubtful

import wn_diagnostics as wn
from wn_diagnostics import HoskingTest, TestResult, test_whiteness
from wn_diagnostics._report.summary import Block

pytestmark = doubtful


@pytest.fixture(scope="module")
def summaries(hostile):
    options = {"rng": 0, "n_resamples": 99}
    return [
        test_whiteness(hostile, "ljung_box").summary(),
        wn.diagnose(hostile, **options).summary(),
        wn.compare(dict.fromkeys([*NAMES, "[a]&#{~}\\"], hostile), **options).summary(),
    ]


def test_summary_text(var_fit, macro):
    text = HoskingTest(var_fit, 12).run().summary().as_text()
    lines = text.splitlines()
    assert lines[:3] == [
        "Hosking portmanteau test",
        "H0: no serial correlation at lags 1 to 12",
        "Model: VAR(2), 3 series, 200 observations (1959Q4 to 2009Q3)",
    ]
    assert lines[4] == "Statistic  df  p-value  5% critical value"
    assert lines[6].split() == ["112.018", "90", "0.058", "113.145"]
    assert lines[8] == "H0 is not rejected at the 5% level (asymptotic chi-square distribution)."
    assert lines[9].startswith("Warning: ")
    assert lines[-1] == "Reference: Hosking (1980)"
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


def test_html_highlights_failures_and_sets_code_as_code():
    block = Block(
        ["It fails.", 'Pass calibration="auto" or order=(1, 0, 1), and see to_frame().'],
        ["Check", "Result"],
        [["ARCH", "FAIL"], ["Mean", "pass"]],
        code="a < b",
        below=["It passes."],
        failed_lines=["It fails."],
        failed_cells=[(0, 1)],
    )
    summary = wn.Summary("Title", [block], ["CalibrationWarning: Few lags."])
    page = summary.as_html()
    assert re.findall(r'font-weight:600">([^<]*)', page) == ["It fails.", "FAIL"]
    code = [html.unescape(text) for text in re.findall(r"<code[^>]*>([^<]*)", page)]
    assert code == ['calibration="auto"', "order=(1, 0, 1)", "to_frame()", "a < b"]
    # A fixed text colour would be unreadable in one of the two themes.
    assert set(re.findall(r'[;"]color:([^;"]*)', page)) == {"inherit"}
    for text in (page, summary.as_text(), summary.as_latex(), summary.as_csv()):
        assert text.index("FAIL") < text.index("It passes.") < text.index("Warning: Few lags.")
        assert "CalibrationWarning" not in text
