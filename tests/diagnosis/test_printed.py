"""What a diagnosis, a repair and a comparison print."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tsa.vector_ar.vecm import VECM

import wn_diagnostics as wn
from wn_diagnostics._diagnosis.named_tests import NAMED_TESTS
from wn_diagnostics._utility.citations import CITATIONS

OPTIONS = {"rng": 0, "n_resamples": 199}
LEVELS = 100 * np.log(sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]])


def words(printed):
    return " ".join(str(printed).split())


def ar(n, coefs, seed=0):
    return wn.simulation.autoregression(coefs, np.random.default_rng(seed).standard_normal(n))


@pytest.fixture(scope="module")
def report():
    return wn.diagnose(sm.tsa.VAR(LEVELS.diff().dropna().to_numpy()).fit(2), **OPTIONS)


def test_the_headline_comes_first_and_the_report_is_short(report):
    lines = str(report).splitlines()
    first_words = [line.split(" ")[0] for line in lines if re.match("[A-Z]", line)]
    assert first_words[2:7] == ["Finding", "Evidence", "Impact", "Action", "Check"]
    assert len(lines) <= 36 and max(map(len, lines)) <= 88


def test_each_thing_is_printed_once(report):
    text = words(report)
    assert text.count(report.advice.evidence) == 1
    assert report["mean"].status == "pass" and report["mean"].verdict not in text
    assert report.notes and not any(note in text for note in report.notes)
    assert "rng=0" in text and "symptom" not in text


def test_every_test_can_be_cited(report):
    results = [section.result for section in report.sections if section.result]
    assert {"spread and time", "curvature"} <= {result.method for result in results}
    assert all(result.references for result in results)
    spec = report["heteroskedasticity"].result.describe()
    assert "package's own" in spec and "Fligner and Killeen (1976)" in spec
    assert not re.search("spread and|curvature|best of", str(report) + spec)


def test_every_named_test_has_a_source_or_is_the_packages_own():
    for method, test in NAMED_TESTS.items():
        assert set(test.sources) <= set(CITATIONS)
        assert test.sources or test.is_own or method == "correlation_break"


def test_a_vecm_is_not_told_that_it_has_no_lags():
    fit = VECM(LEVELS.to_numpy(), k_ar_diff=1, coint_rank=1).fit()
    section = wn.diagnose(fit, **OPTIONS)["functional_form"]
    assert section.status == "not applicable" and section.verdict.startswith("The test covers only")


def test_hac_errors_are_no_excuse_with_a_lagged_dependent_variable():
    y = ar(300, [0.4, 0.4])
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}
    dynamic = wn.diagnose(sm.OLS(y[1:], sm.add_constant(y[:-1])).fit(**hac), **OPTIONS)
    assert "may be biased" in dynamic.verdict and "HAC" not in dynamic.verdict
    static = wn.diagnose(sm.OLS(y, sm.add_constant(ar(300, [0.0], 1))).fit(**hac), **OPTIONS)
    assert "remain consistent" in static.verdict and "HAC" in static.verdict


def test_a_slight_problem_does_not_hide_a_large_one():
    shocks = np.random.default_rng(0).standard_normal(6000) * np.repeat([1, 2], 3000)
    y = wn.simulation.autoregression([0.4, 0.1], shocks)
    report = wn.diagnose(sm.tsa.AutoReg(y, 1).fit(), **OPTIONS)
    assert report.advice.effect < 0.01 < report["heteroskedasticity"].advice.effect
    assert "Every misspecification" not in report.verdict and "slight" in report.verdict


def test_a_note_that_limits_the_diagnosis_is_printed():
    assert "too short to test for" in words(wn.diagnose(ar(15, [0.0]), **OPTIONS))


def test_failures_are_highlighted_and_code_is_set_as_code(report):
    html = report._repr_html_()
    highlighted = re.findall(r'<td style="[^"]*#e5484d[^"]*">(\w+)', html)
    assert highlighted == ["FAIL"] * sum(s.status == "fail" for s in report.sections)
    assert "result.describe()</code>" in html
    for text in report.summary().as_latex(), report.summary().as_csv():
        assert "Finding: The error variance has a break." in text


def test_a_comparison_prints_the_findings_of_its_reports():
    y = ar(300, [0.4, 0.4])
    comparison = wn.compare({f"AR({k})": sm.tsa.AutoReg(y, k).fit() for k in (1, 2)}, **OPTIONS)
    assert "AR(1) Finding The residuals are serially correlated. Evidence" in words(comparison)
    assert "Action Try 2 lags (lags=2)." in words(comparison)
