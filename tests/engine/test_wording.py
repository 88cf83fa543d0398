"""What a result says in its summary and in describe(), and what it cites."""

import pickle
import re
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.api as sm
from support import doubtful, normal

import wn_diagnostics as wn

pytestmark = doubtful


def printed(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("method", wn.methods().index)
def test_every_method_describes_and_cites_itself(method, var_fit, short_garch, other_garch):
    options = {"after": "1980Q1"} if method == "chow" else {}
    needs_garch = "volatility" in wn.methods().loc[method, "needs"]
    fit = other_garch if needs_garch else var_fit
    if method == "spillover":
        fit = [short_garch, other_garch]
    result = wn.test_whiteness(fit, method, n_resamples=39, rng=0, **options)
    paragraph = result.describe()
    assert "\n" not in paragraph
    assert f"{result.nobs} observations" in paragraph
    assert ("it rejects" in paragraph) == (result.conclusion == "reject")
    assert f"p = {result.pvalue:.3f}" in paragraph or result.pvalue < 0.001
    assert f"wn_diagnostics {wn.__version__}" in paragraph
    assert isinstance(result.references, tuple) and result.references
    for reference in result.references:
        surname, year = re.match(r"(.*?)[,(].*?(\d{4})\)", reference).groups()
        for text in (paragraph, printed(result)):
            assert re.search(rf"{surname.strip()}[^.;]*{year}", text)


def test_a_bootstrap_is_described_so_that_it_can_be_repeated(var_fit):
    result = wn.test_whiteness(var_fit, "hosking", calibration="bootstrap", n_resamples=99, rng=7)
    assert "(wild bootstrap, 99 replications, seed 7)" in printed(result)
    assert "wild bootstrap with 99 replications (seed 7;" in result.describe()
    assert "re-estimated" in result.describe()
    assert "Besag" not in result.describe() + "".join(result.references)


def test_an_early_stop_cites_the_sequential_rule(noise):
    result = wn.test_whiteness(noise, "hosking", calibration="wild", early_stop=True, rng=0)
    assert result.n_resamples < 999
    assert "Besag and Clifford (1991)" in result.describe()
    assert result.references[-1].startswith("Besag")


def test_the_default_test_says_whose_it_is_and_which_lags_it_covered():
    weekly = pd.DataFrame(normal(300, 2), pd.date_range("2000", periods=300, freq="7D"))
    result = wn.test_whiteness(weekly, n_resamples=39, rng=0)
    for text in (printed(result), result.describe()):
        assert "no serial correlation at lags 1 to 75 and 104" in text
        assert "cross-correlations at lags 1 to 20, 52 and 104" in text
        assert "own autocorrelations at lags 21 to 51 and 53 to 75" in text
        assert "the package's own" in text and "Wilson (2019)" in text
    bounded = wn.test_whiteness(weekly[0], nlags=5, n_resamples=39, rng=0)
    assert "covers the autocorrelations at lags 1 to 5. " in bounded.describe()


def test_a_warning_is_part_of_the_description(var_fit):
    assert "Warning: This p-value is unreliable" in wn.test_whiteness(var_fit, "hosking").describe()


@pytest.mark.parametrize("form", ["chi2", "f"])
def test_the_single_lag_lm_test_prints_every_lag(form):
    fit = sm.tsa.VAR(wn.simulation.autoregression([0.3, 0.5], normal(300, 2))).fit(1)
    result = wn.test_whiteness(fit, "lm", 5, single_lag=True, form=form)
    rows = [line.split() for line in str(result).splitlines()[-6:-1]]
    assert [row[:2] for row in rows] == [
        [str(lag), f"{statistic:.3f}"] for lag, statistic in result.by_lag["statistic"].items()
    ]
    assert "rejects at lags 1" in result.describe()
    assert "separately" not in str(wn.test_whiteness(fit, "lm", 5, form=form))


@pytest.mark.parametrize("method", ["jarque_bera", "doornik_hansen"])
def test_a_normality_test_says_if_the_model_assumes_other_errors(method, short_garch, other_garch):
    result = wn.test_whiteness(other_garch, method)
    table = wn.table(other_garch, method)
    for text in (printed(result), result.describe(), printed(table)):
        assert "does not assume normality" in text
    assert "does not assume" not in printed(wn.test_whiteness(short_garch, method))


def test_a_retest_is_printed_once_and_halves_the_level_of_the_critical_value():
    data = normal(200, 2)
    data[150] += 30
    result = wn.test_whiteness(sm.tsa.VAR(data).fit(1), n_resamples=99, rng=0)
    without = f"{result.details['pvalue_without_episode']:.3f}"
    rows = [line for line in str(result).splitlines() if line.startswith("Without the outliers")]
    assert [row.split()[-1] for row in rows] == [without]
    assert "2.5% critical value" in str(result)
    assert f"p = {without})" in result.describe()


def results_in(stored):
    if isinstance(stored, wn.TestResult):
        yield stored
    elif isinstance(stored, wn.Report):
        yield from (section.result for section in stored.sections if section.result)
    elif isinstance(stored, dict | list | tuple):
        for each in stored.values() if isinstance(stored, dict) else stored:
            yield from results_in(each)


@pytest.mark.parametrize("number", range(1, 5))
def test_a_stored_result_describes_itself_without_claiming_this_version(number):
    path = Path(__file__).parent.parent / "data" / f"format_{number}.pickle"
    results = list(results_in(pickle.loads(path.read_bytes())))
    assert results
    for result in results:
        for text in (printed(result), result.describe()):
            assert f"{result.nobs} observations" in text
            assert f"wn_diagnostics {wn.__version__}" not in text
