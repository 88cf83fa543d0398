"""Pickles of every format."""

import io
import pickle
from dataclasses import replace
from pathlib import Path

import pytest
import statsmodels.api as sm
from support import doubtful

import wn_diagnostics as wn
from wn_diagnostics import test_whiteness


@doubtful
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
    assert (report.advice, report["arch"].advice, len(report.sections)) == (None, None, 5)
    assert stored["comparison"].to_frame().loc["VAR(2)", "model_df"] == 18
    assert "Model comparison" in str(stored["comparison"]) and "VAR(0)" in str(stored["order"])
    assert stored["hosking"].plot("null").axes[0].collections
    assert len(stored["norm"].plot("norm").axes) == 2
    assert "Hosking" in stored["summary"].as_latex()
    assert len(stored["order"].to_frame()) == stored["order"].order + 1
    assert (stored["clime"].lam, len(stored["rate"].pvalues)) == (0.2, 5)


def test_format_2_still_opens():
    stored = pickle.loads((Path(__file__).parent / "data" / "format_2.pickle").read_bytes())
    assert stored["ljung_box"].pvalue == pytest.approx(0.2251523226837)
    assert [note.kind for note in stored["ljung_box"].notes] == ["model"]
    report = stored["comparison"].reports["constant"]
    assert (report.advice.kind, report.advice.row) == ("break", "1898")
    assert "after 1898" in report.verdict and len(report.plot().axes) == 3
    assert "1311.0" in str(stored["comparison"])
    assert len(stored["table"].to_frame()) == 8 and "58.370" in stored["table"].as_latex()


def nile_fit():
    flow = sm.datasets.nile.load_pandas().data.astype(int).set_index("year")
    return sm.OLS.from_formula("volume ~ 1", flow).fit()


def test_advice_of_format_2_says_why_it_cannot_be_applied():
    stored = pickle.loads((Path(__file__).parent / "data" / "format_2.pickle").read_bytes())
    advice = stored["comparison"].reports["constant"].advice
    assert advice.code is None
    with pytest.raises(wn.UnsupportedInputError, match="earlier version"):
        advice.apply(nile_fit())


def test_format_3_still_opens():
    stored = pickle.loads((Path(__file__).parent / "data" / "format_3.pickle").read_bytes())
    report = stored["report"]
    assert "after 1898" in report.verdict and len(report.plot().axes) == 3
    assert report.advice.apply(nile_fit()).model.formula == "volume ~ 1 + after_1898"
    assert stored["sup_f"].statistic == pytest.approx(75.92976942748547)
    assert stored["sup_f"].plot().axes
    assert stored["screen"].to_frame()["fault"].tolist() == ["correlation"] * 2
    assert len(stored["screen"].residuals("late").values) == 49


def test_format_4_still_opens():
    stored = pickle.loads((Path(__file__).parent / "data" / "format_4.pickle").read_bytes())
    report = stored["report"]
    assert report.advice.effect == pytest.approx(0.25, abs=0.005)
    assert report.advice.apply(nile_fit()).model.formula == "volume ~ 1 + after_1898"
    assert stored["episode"].details["episode"] == ["50"]
    assert stored["days"].words == "add 6 contrasts for the days of the week"


def test_format_5_still_opens():
    stored = pickle.loads((Path(__file__).parent / "data" / "format_5.pickle").read_bytes())
    report = stored["report"]
    assert report.seed == stored["retest"].seed == 7 and "after 1898" in str(report)
    assert report.advice.apply(nile_fit()).model.formula == "volume ~ 1 + after_1898"
    assert "without them" in stored["retest"].describe()
    assert stored["table"].to_frame().loc[0, "asymptotic_pvalue"] < 0.001


def test_a_newer_format_is_refused(noise):
    result = test_whiteness(noise, "hosking")
    with pytest.raises(pickle.UnpicklingError, match="Upgrade"):
        result.__setstate__({**result.__getstate__(), "format": 99})


def test_a_stored_check_without_a_result_is_printed_and_plotted():
    stored = pickle.loads((Path(__file__).parent / "data" / "format_1.pickle").read_bytes())
    report = stored["comparison"].reports["VAR(2)"]
    sections = [
        replace(each, test="An earlier test", result=None) if each.name == "arch" else each
        for each in report.sections
    ]
    report = replace(report, sections=tuple(sections))
    assert "An earlier test" in str(report)
    assert (
        report.plot().axes[3].get_title()
        == report["serial"].result.plot("null").axes[0].get_title()
    )
