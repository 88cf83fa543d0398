"""The sources of each test, as its docstring and its results give them."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

import wn_diagnostics as wn
from wn_diagnostics._engine.plan.catalog import (
    CALIBRATION_SOURCES,
    METHODS,
    calibration_citations,
    citations_of,
)
from wn_diagnostics._methods.base import job_of
from wn_diagnostics._utility.citations import CITATIONS

BUILT_IN = sorted(name for name, test in METHODS.items() if test.__name__ in wn.__all__)
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def fit():
    return sm.tsa.VAR(np.random.default_rng(0).standard_normal((120, 2))).fit(1)


def test_the_forms_of_a_citation():
    assert CITATIONS["Chang, Yao and Zhou (2017)"].full == (
        "Chang, J., Yao, Q. and Zhou, W. (2017). Testing for high-dimensional white noise using "
        "maximum cross-correlations. Biometrika 104, 111-127."
    )
    assert CITATIONS["Lütkepohl (2005)"].full == (
        "Lütkepohl, H. (2005). New Introduction to Multiple Time Series Analysis. Springer."
    )


@pytest.mark.parametrize("method", BUILT_IN)
def test_every_method_has_sources_and_its_docstring_lists_them(method):
    docstring = " ".join(inspect.getdoc(METHODS[method]).split())
    listed = re.findall("References -{10} (.*?) Examples -{8}", docstring)
    assert citations_of(method)
    assert listed == [" ".join(citation.full for citation in citations_of(method))]


@pytest.mark.parametrize(
    ("method", "options", "names"),
    [
        ("ljung_box", {}, ["Ljung and Box"]),
        ("ljung_box", {"weighted": True}, ["Ljung and Box", "Fisher and Gallagher"]),
        ("monti", {"weighted": True}, ["Monti", "Fisher and Gallagher"]),
        ("lm", {}, ["Breusch", "Godfrey"]),
        ("lm", {"form": "f"}, ["Breusch", "Godfrey", "Edgerton and Shukur"]),
        ("lm", {"cov_type": "HC3"}, ["Breusch", "Godfrey", "MacKinnon and White"]),
        ("reset", {}, ["Ramsey"]),
        ("reset", {"cov_type": "HC3"}, ["Ramsey", "MacKinnon and White"]),
        ("arch_lm", {}, ["Engle", "Lütkepohl"]),
        ("arch_lm", {"per_series": True}, ["Engle"]),
        ("ling_li", {"trim": 0.05}, ["Ling and Li", "Tsay"]),
        ("breusch_pagan", {}, ["Breusch and Pagan", "Koenker"]),
        ("breusch_pagan", {"studentize": False}, ["Breusch and Pagan"]),
        ("white", {}, ["White", "Kelejian"]),
        ("white", {"per_series": True}, ["White"]),
        ("cusum", {}, ["Ploberger and Krämer"]),
        ("cusum", {"recursive": True}, ["Brown, Durbin and Evans"]),
        ("zero_mean", {}, ["Student"]),
        ("zero_mean", {"trend": True}, ["Wooldridge"]),
    ],
)
def test_an_option_selects_its_source(fit, method, options, names):
    title = job_of(METHODS[method](fit, **options)).plan.title
    assert [citation.names for citation in citations_of(method, title)] == names


def test_a_title_that_names_no_variant_still_has_a_source():
    """Stored results have the titles of earlier versions."""
    assert citations_of("cusum", "CUSUM test") == citations_of("cusum")


def test_a_test_from_outside_has_no_sources(monkeypatch):
    class Mine(wn.HoskingTest):
        method = "mine"

    assert citations_of("mine") == ()
    monkeypatch.setitem(METHODS, "mine", Mine)
    assert citations_of("mine") == ()


def test_the_sources_of_the_calibrations():
    assert all(map(calibration_citations, CALIBRATION_SOURCES))
    assert calibration_citations("asymptotic") == ()


def test_the_manual_s_table_of_methods_cites_from_the_bibliography():
    text = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    cited = set(re.findall(r"(?:\||;) ([A-Z][^|;$()]* \(\d{4}\))(?=;| \|)", text))
    assert len(cited) > 30
    assert cited - set(CITATIONS) == set()


def test_citation_cff_agrees_with_the_bibliography():
    entries = (ROOT / "CITATION.cff").read_text(encoding="utf-8").split("- type: article")[1:]
    by_title = {citation.title.lower(): citation for citation in CITATIONS.values()}
    assert entries
    for entry in entries:
        fields = dict(re.findall(r"^    (\w+): (.*)$", entry, re.M))
        citation = by_title[fields["title"].lower()]
        assert int(fields["year"]) == citation.year
        if citation.volume:
            place = int(fields["volume"]), f"{fields['start']}-{fields['end']}"
            assert place == (citation.volume, citation.pages)
