"""Messages name things as the user sees them, and suggest only what then works."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.data import sp500

import wn_diagnostics as wn

NOISE = np.random.default_rng(0).standard_normal((80, 3))


def test_a_table_describes_an_unnamed_model_and_its_footnotes_use_the_titles():
    fit = sm.tsa.VAR(NOISE).fit(1)
    table = wn.table(fit, "hosking", calibration="wild", n_resamples=39, rng=0)
    assert "Model: VAR(1), 3 series, 79 observations" in str(table)
    assert "wild bootstrap with 39 replications: Hosking portmanteau test." in str(table)
    assert "model 1" not in table.as_latex()
    assert table.to_frame()[["model", "method"]].values.tolist() == [["model 1", "hosking"]]


@pytest.mark.parametrize("method", ["variance_ratio", "correlation_break", "jarque_bera"])
def test_a_method_that_refuses_gaps_points_to_those_that_take_them(method):
    data = NOISE.copy()
    data[40, 0] = np.nan
    with pytest.raises(wn.MissingDataError, match=rf"'{method}' on a period without gaps.*hosking"):
        wn.test_whiteness(data, method)


def test_a_late_break_in_a_system_says_to_leave_out_system():
    with pytest.raises(wn.InsufficientDataError, match="forecast=True instead of system=True"):
        wn.test_whiteness(sm.tsa.VAR(NOISE).fit(1), "chow", after=77, system=True)


@pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
@pytest.mark.parametrize(("name", "noted"), [("resid", True), ("residential", False)])
def test_a_table_named_like_residuals_is_told_to_pass_the_fit(name, noted):
    result = wn.test_whiteness(pd.Series(NOISE[:, 0], name=name), "ljung_box")
    assert any("pass the fitted model" in note for note in result.notes) == noted


def test_a_warning_for_a_test_without_lags_mentions_none():
    with pytest.warns(wn.CalibrationWarning, match=r"too few for 3 series\. Use"):
        wn.test_whiteness(NOISE, "jarque_bera", per_series=True, calibration="asymptotic")


@pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
def test_a_reason_that_two_checks_share_is_printed_once():
    returns = 100 * sp500.load()["Adj Close"].pct_change().loc["2016-03":].iloc[:700]
    report = wn.diagnose(arch_model(returns).fit(disp="off"), n_resamples=49, rng=0)
    assert sum("normal likelihood" in note for note in report.notes) == 2
    assert " ".join(str(report).split()).count("normal likelihood") == 1
