"""Turning test results into plain words: where the fault is, and what to try."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import counted, listing
from .._methods.pairs import MAX_PAIRS
from .._numerics.lagged import ljung_box
from .._numerics.linalg import centre
from .._report.summary import format_pvalue
from .._residuals import Residuals, observed_cells
from .._result import TestResult
from .._tables import label_text
from .report import Section


def _significant_pairs(result: TestResult) -> pd.DataFrame:
    pairs = result.pairs
    assert pairs is not None
    return pairs[pairs["pvalue"] <= result.signif]


def _dependence(pair: Any) -> str:
    source = "its own past" if pair.series == pair.lagged_series else pair.lagged_series
    return (
        f"{pair.series} depends on {source} at lag {pair.lag} "
        f"(r = {pair.correlation:.2f}, adjusted p = {format_pvalue(pair.pvalue)})"
    )


def _others(pairs: pd.DataFrame) -> str:
    if len(pairs) < 2:
        return ""
    count = f"At least {MAX_PAIRS}" if len(pairs) == MAX_PAIRS else len(pairs)
    lags = sorted(set(pairs["lag"]))
    return f" {count} pairs stand out, at lag{'s' * (len(lags) > 1)} {listing(lags)}."


def _spread_out(result: TestResult) -> str:
    part = min(("dense", "middle"), key=lambda name: result.details.get(f"{name}_pvalue", 1))
    p = format_pvalue(result.details[f"{part}_pvalue"])
    return f"No one correlation stands out, but together they are too large ({part} part p = {p})"


def _lag_advice(record: Residuals, lag: int, cross: bool) -> str:
    model = record.model
    system = model.is_data and not record.model_df and len(record.names) > 1
    if system or (cross and model.family not in ("VAR", "VARMAX", "VECM")):
        return f"try a VAR with {counted(max(lag, model.order), 'lag')}"
    while lag in model.lag_counts:
        lag += 1
    if model.family == "VECM":
        return f"try k_ar_diff={lag}, or a higher rank"
    if model.family in ("VAR", "VARMAX", "AutoReg"):
        return f"try {counted(lag, 'lag')}"
    return f"try an AR or MA term at lag {lag} in the mean equation"


def serial(result: TestResult, record: Residuals, period: int | None) -> str:
    if result.conclusion != "reject":
        return f"None found at lags 1 to {result.nlags}."
    pairs = _significant_pairs(result)
    if pairs.empty:
        by_lag = result.by_lag
        first = int(by_lag.index[by_lag["pvalue"] <= result.signif][0])
        return f"{_spread_out(result)}, from lag {first} on: {_lag_advice(record, first, False)}."
    # A missing lag also disturbs the shorter ones, which the model has already.
    new = ~pairs["lag"].isin(list(record.model.lag_counts))
    if record.model.series_df is not None:
        new |= pairs["series"] != pairs["lagged_series"]
    pairs = pairs[new] if new.any() else pairs
    pair = next(pairs.itertuples())
    advice = _lag_advice(record, pair.lag, pair.series != pair.lagged_series)
    if period and pair.lag % period == 0:
        advice += ", or a seasonal term"
    return f"{_dependence(pair)}: {advice}.{_others(pairs)}"


def seasonal(result: TestResult, period: int) -> str:
    if result.conclusion != "reject":
        return f"None found at multiples of {period} up to lag {period * result.nlags}."
    pairs = _significant_pairs(result)
    where = _spread_out(result) if pairs.empty else _dependence(next(pairs.itertuples()))
    return (
        f"{where}: try seasonal dummies, or a seasonal AR or MA term with period {period}."
        + _others(pairs)
    )


def _failing_series(result: TestResult) -> list[str]:
    table = result.by_series
    assert table is not None
    table = table.sort_values("statistic", ascending=False)
    return list(table.index[table["adjusted_pvalue"] <= result.signif])


def _most_clustered(record: Residuals, nlags: int) -> list[str]:
    observed = observed_cells(record)
    sizes = stats.rankdata(np.abs(centre(np.nan_to_num(record.values), observed)), axis=0)
    with np.errstate(invalid="ignore"):
        strength = np.nan_to_num(ljung_box(sizes, nlags, observed)[-1])
    return [record.names[j] for j in np.argsort(-strength)[:3]]


def arch(result: TestResult, record: Residuals) -> str:
    if result.conclusion != "reject":
        return f"None found at lags 1 to {result.nlags}."
    if result.method == "li_mak":
        return (
            f"The volatility model leaves clustering in {listing(_failing_series(result))}: try "
            "a GARCH term or more lags in the variance equation."
        )
    names = (
        _most_clustered(record, result.nlags)
        if result.by_series is None
        else _failing_series(result)
    )
    where = f", most of all in {listing(names)}" if len(record.names) > 1 else ""
    return (
        f"Large residuals come in clusters{where}: try GARCH errors or look for a break in the "
        "variance, and use robust standard errors."
    )


def asymmetry(result: TestResult) -> str:
    if result.conclusion != "reject":
        return "The sign of a shock does not predict the next variance."
    names = _failing_series(result)
    slope = result.details["asymmetry"][result.names.index(names[0])]
    shocks = "falls" if slope < 0 else "rises"
    return (
        f"In {listing(names)}, {shocks} raise the next variance more than the model allows: "
        "try an asymmetric term (GJR or EGARCH, o=1), or another form if it has one."
    )


def normality(record: Residuals, failing: Sequence[int]) -> str:
    """`failing` are the columns that are not normal, the worst first."""
    if not failing:
        return "No departure found."
    name, values = record.names[failing[0]], record.values[:, failing[0]]
    z = (values - np.nanmean(values)) / np.nanstd(values)
    row = int(np.nanargmax(np.abs(z)))
    others = f" {len(failing)} of {len(record.names)} series fail." if len(failing) > 1 else ""
    if record.model.has_variance:
        advice = 'try dist="t" or dist="skewt"'
    else:
        advice = "look for outliers, and bootstrap any forecast intervals"
    return (
        f"{name} has skewness {np.nanmean(z**3):.2f} and kurtosis {np.nanmean(z**4):.1f}, and "
        f"reaches {z[row]:+.1f} sd in row {label_text(record.index[row])}: {advice}.{others}"
    )


def _strongest(section: Section) -> float:
    assert section.result is not None
    return float(section.result.details["sparse_statistic"])


def overall(sections: Mapping[str, Section]) -> str:
    """Faults in the mean upset the tests of the variance, and both upset normality."""
    failed = {name for name, section in sections.items() if section.status == "fail"}
    mean = [sections[name] for name in ("seasonal", "serial") if name in failed]
    if mean:
        first = max(mean, key=_strongest)
        fault = "misses a seasonal pattern" if first.name == "seasonal" else "misses dynamics"
        later = failed & {"arch", "asymmetry"}
        return f"The mean equation {fault}." + " Mend it, then test the variance again." * bool(
            later
        )
    if failed & {"arch", "asymmetry"}:
        fault = "an asymmetry" if "asymmetry" in failed else "volatility clustering"
        return f"The mean is adequate, the variance is not: it misses {fault}."
    tested = "mean and the variance are" if sections["arch"].status == "pass" else "mean is"
    if failed:
        return f"The {tested} adequate, but the errors are not normal."
    return f"No fault found: the {tested} adequate."
