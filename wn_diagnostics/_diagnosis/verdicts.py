"""From a test that rejects to where the fault is, in plain words, and what to change."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import listing
from .._methods.adaptive import WORDS, evidence_at
from .._methods.pairs import MAX_PAIRS
from .._numerics.lagged import autocorrelations, ljung_box
from .._numerics.linalg import centre
from .._report.summary import format_pvalue
from .._residuals import Residuals, observed_cells
from .._result import TestResult
from .._tables.dates import label_text
from .advice import ESTIMATE, Advice, member, remedy
from .causes import has_seasonal_means


class Fault(NamedTuple):
    advice: Advice | None
    evidence: str
    remedy: str
    more: str = ""

    def __str__(self) -> str:
        return f"{self.evidence}: {self.remedy}.{self.more}"


def fault(record: Residuals, advice: Advice, evidence: str, more: str = "", **how: bool) -> Fault:
    return Fault(advice, evidence, remedy(advice, record, **how), more)


def _significant_pairs(result: TestResult) -> pd.DataFrame:
    pairs = result.pairs
    assert pairs is not None
    return pairs[pairs["pvalue"] <= result.signif]


def _dependence(pair: Any, result: TestResult) -> str:
    source = "its own past" if pair.series == pair.lagged_series else pair.lagged_series
    return (
        f"{pair.series} depends on {source} at lag {pair.lag} "
        f"({'partial ' * (pair.lag in result._arrays['partialled'])}r = {pair.correlation:.2f}, "
        f"adjusted p = {format_pvalue(pair.pvalue)})"
    )


def _others(pairs: pd.DataFrame) -> str:
    if len(pairs) < 2:
        return ""
    count = f"At least {MAX_PAIRS}" if len(pairs) == MAX_PAIRS else len(pairs)
    lags = sorted(set(pairs["lag"]))
    return f" {count} pairs stand out, at lag{'s' * (len(lags) > 1)} {listing(lags)}."


def _correlation(result: TestResult, record: Residuals) -> tuple[Advice, str, str, bool]:
    """The lag to add, the evidence, what else stands out, and whether several series are in it."""
    pairs, model = _significant_pairs(result), record.model
    # A missing lag also disturbs the shorter ones, which the model has already.
    new = ~pairs["lag"].isin(list(model.lag_counts))
    if model.series_df is not None:
        new |= pairs["series"] != pairs["lagged_series"]
    pairs = pairs[new] if new.any() else pairs
    lag, shape = result.details["lag"], result.details["shape"]
    if pairs.empty:
        series, several = record.names[0] if len(record.names) == 1 else None, shape != "own"
        evidence = f"There is correlation in {WORDS[shape]}, most of all at lag {lag}"
    else:
        pair = next(pairs.itertuples())
        series, lag, several = pair.series, int(pair.lag), pair.series != pair.lagged_series
        evidence = _dependence(pair, result)
    several |= model.is_data and not record.model_df and len(record.names) > 1
    own = member(record, series)
    while lag in (*own.lag_counts, *own.spec.get("lags", ())) and not (several and model.series_df):
        lag += 1
    return Advice("lags", series, lag), evidence, _others(pairs), several


def stands_out(record: Residuals, period: int, result: TestResult) -> bool:
    """Whether the seasonal lags are much stronger than their neighbours."""
    for lag in (period, 2 * period):
        if lag + 4 < len(record.values):
            own, *beside = evidence_at(record, (lag, lag + 1, lag - 1))
            if own > 1.25 * max(beside) + 2.5:
                return True
    assert result.pairs is not None
    return has_seasonal_means(record, period, result.pairs["series"].iloc[0])


def serial(result: TestResult, record: Residuals, periods: Sequence[int]) -> Fault:
    advice, evidence, more, several = _correlation(result, record)
    for period in periods:
        at_season = any(lag % period == 0 for lag in (result.details["lag"], advice.lag or 1))
        if at_season and stands_out(record, period, result):
            advice = replace(advice, kind="seasonal", lag=period)
    return fault(record, advice, evidence, more, several=several)


def seasonal(result: TestResult, record: Residuals, period: int) -> Fault:
    advice, evidence, more, several = _correlation(result, record)
    if stands_out(record, period, result):
        return fault(record, replace(advice, kind="seasonal", lag=period), evidence, more)
    more = " The lags beside the seasonal ones are as strong, so the season is not the cause."
    return fault(record, advice, evidence, more, several=several)


def _failing_series(result: TestResult) -> list[str]:
    table = result.by_series
    assert table is not None
    table = table.sort_values("statistic", ascending=False)
    return list(table.index[table["adjusted_pvalue"] <= result.signif])


def _most_clustered(record: Residuals, nlags: int) -> list[str]:
    observed = observed_cells(record)
    sizes = stats.rankdata(np.abs(centre(np.nan_to_num(record.values), observed)), axis=0)
    with np.errstate(invalid="ignore"):
        strength = np.nan_to_num(
            ljung_box(autocorrelations(sizes, nlags, observed), len(sizes))[-1]
        )
    return [record.names[j] for j in np.argsort(-strength)[:3]]


def arch(result: TestResult, record: Residuals) -> Fault:
    pooled = result.by_series is None
    names = _most_clustered(record, result.nlags) if pooled else _failing_series(result)
    if result.method == "li_mak":
        evidence = f"The volatility model leaves clustering in {listing(names)}"
    else:
        where = f", most of all in {listing(names)}" * (len(record.names) > 1)
        evidence = f"Large residuals come in clusters{where}"
    return fault(record, Advice("variance", names[0]), evidence)


def asymmetry(result: TestResult, record: Residuals) -> Fault:
    names = _failing_series(result)
    shocks = "falls" if result.details["asymmetry"][result.names.index(names[0])] < 0 else "rises"
    evidence = f"In {listing(names)}, {shocks} raise the next variance more than the model allows"
    return fault(record, Advice("asymmetry", names[0]), evidence)


def mean(result: TestResult, record: Residuals, trend: bool) -> Fault:
    name = _failing_series(result)[0]
    value = result.details["mean"][result.names.index(name)]
    what = "trend" if trend else f"have a mean of {value:.3g}"
    return fault(record, Advice("constant", name), f"The residuals of {name} {what}")


def stability(result: TestResult, record: Residuals) -> Fault:
    name, row = result.details["series"], result.details["row"]
    # Scores of the wrong parameters add up to the very end.
    late = result._arrays["position"] > 0.9 * len(record.values)
    if result.method == "nyblom" and late and not record.model.fitted:
        evidence = f"The fixed parameters do not suit {name}"
        return Fault(Advice("break", name, row=row), evidence, ESTIMATE)
    what = "parameters of {} change, most" if result.method == "nyblom" else "mean of {} shifts,"
    evidence = f"The {what.format(name)} likely after {row}"
    return fault(record, Advice("break", name, row=row), evidence)


def _shape(record: Residuals, name: str) -> tuple[str, bool]:
    """A series' moments in words, and whether its skew is clear."""
    values = record.values[:, record.names.index(name)]
    z = (values - np.nanmean(values)) / np.nanstd(values)
    row = int(np.nanargmax(np.abs(z)))
    words = (
        f"{name} has skewness {np.nanmean(z**3):.2f} and kurtosis {np.nanmean(z**4):.1f}, and "
        f"reaches {z[row]:+.1f} sd in row {label_text(record.index[row])}"
    )
    # The gap between mean and median has a variance of about 0.6 / n, whatever the tails.
    return words, bool(abs(np.nanmedian(z)) > 2 * np.sqrt(0.6 / len(z)))


def normality(record: Residuals, failing: Sequence[str]) -> Fault:
    """`failing` are the series that are not normal, the worst first."""
    evidence, skewed = _shape(record, failing[0])
    more = f" {len(failing)} of {len(record.names)} series fail." * (len(failing) > 1)
    if record.model.has_variance:
        return fault(record, Advice("distribution", failing[0]), evidence, more, skewed=skewed)
    return Fault(None, evidence, "the estimates stand, but bootstrap any forecast intervals", more)


def distribution(result: TestResult, record: Residuals) -> Fault:
    name = _failing_series(result)[0]
    words, skewed = _shape(record, name)
    evidence = f"The fitted distribution does not suit the residuals; {words}"
    return fault(record, Advice("distribution", name), evidence, skewed=skewed)
