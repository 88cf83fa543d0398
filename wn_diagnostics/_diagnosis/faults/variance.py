"""Looks for volatility clustering (ARCH effects)."""

from collections.abc import Iterator
from contextlib import suppress
from math import log

import numpy as np
from scipy import signal

from ..._core import Residuals, cached, subsample_of
from ..._core.changes import AddVarianceLag, Change, Garch
from ..._methods.arch_effects import ArchLMTest, LingLiRankTest
from ..._methods.norm import NormRankTest
from ..._methods.ties import series_without_near_ties, with_ties
from ..._methods.volatility import LiMakTest
from ..._models.prepare import Checked
from ..._numerics.lagged import autocorrelations, ljung_box
from ..._numerics.ties import ranks
from ..._utility.checks import listing
from ..._utility.exceptions import DataError, ResourceLimitError
from ..auxiliary_regressions import increase_from_variances
from ..changing_variance import robust_errors
from ..context import Context
from ..fault import Candidate, Fault, NotApplicable, Part, RegisteredCheck
from ..impact import of_changing_variance
from ..view import FEW_SERIES, LEVERAGE_TOLERANCE, View, whole_of

# The default number of lags, and the observations that a short sample needs for each lag.
ARCH_LAGS = 5
NOBS_PER_LAG = 5
# Above this excess kurtosis the asymptotic ARCH-LM test rejects too often at small levels, so it is
# bootstrapped.
HEAVY_TAILS = 1.0
# Ling and Li's test needs this many observations for each series.
NOBS_PER_SERIES = 4
# The GARCH(1,1) coefficients that are tried.
SHOCK_WEIGHTS = (0.05, 0.1, 0.2, 0.35, 0.6)
GARCH_BETA_GRID = (0.0, 0.3, 0.6, 0.75, 0.85, 0.92)
NAMED_SERIES = 3


def _arch_lags(n: int) -> int:
    return max(1, min(ARCH_LAGS, n // NOBS_PER_LAG))


def checks(context: Context) -> Iterator[RegisteredCheck]:
    residuals = context.residuals
    n, p = residuals.values.shape
    nlags = _arch_lags(n)
    if residuals.model.has_variance:
        yield RegisteredCheck(LiMakTest(Checked(residuals), nlags, rank=p > 1))
        return
    if whole_of(context).specification.variance_moves:
        raise NotApplicable(
            "In a regime-switching model the prediction errors are heteroskedastic by construction."
        )

    # Consecutive observations with a dummy each have zero residuals, which would look like a period
    # of low volatility.
    is_free = whole_of(context).one_minus_leverage[:, 0] > LEVERAGE_TOLERANCE
    if (~is_free[1:] & ~is_free[:-1]).any():
        residuals = subsample_of(residuals, np.flatnonzero(is_free))

    def find_series() -> str:
        return most_clustered(residuals)[0]

    # Run both a test of each series and a pooled test. The pooled test misses ARCH in a single
    # series, and the separate tests miss weak ARCH that is common to all series.
    with suppress(DataError, ResourceLimitError):
        if p <= FEW_SERIES:
            test = ArchLMTest(Checked(residuals), nlags, per_series=True)
            yield RegisteredCheck(test, resample=context.evidence.kurtosis > HEAVY_TAILS)
    residuals = with_ties(residuals, series_without_near_ties(residuals))
    with suppress(DataError):
        if NOBS_PER_SERIES * p <= n:
            yield RegisteredCheck(
                LingLiRankTest(Checked(residuals), nlags), find_series=find_series
            )
            return
    centred = Residuals(
        residuals.values - np.nanmean(residuals.values, 0), residuals.names, residuals.index
    )
    yield RegisteredCheck(
        NormRankTest(centred, nlags, standardize=True, missing=context.missing),
        find_series=find_series,
    )


@cached
def most_clustered(residuals: Residuals) -> list[str]:
    """Return the series whose absolute residuals are most autocorrelated, the strongest first."""
    values = residuals.values - np.nanmean(residuals.values, 0)
    magnitudes = ranks(np.abs(np.nan_to_num(values)), 0)
    with np.errstate(invalid="ignore"):
        correlations = autocorrelations(magnitudes, _arch_lags(len(magnitudes)))
        strength = np.nan_to_num(ljung_box(correlations, len(magnitudes))[-1])
    return [residuals.names[j] for j in np.argsort(-strength)[:NAMED_SERIES]]


def _where(view: View) -> str:
    context = view.context
    if len(context.residuals.names) == 1:
        return ""
    result = context.results("variance")[0]
    names = most_clustered(context.residuals)
    if (table := result.by_series) is not None:
        table = table.sort_values("statistic", ascending=False)
        names = list(table.index[table["adjusted_pvalue"] <= result.signif]) or [view.name]
    return f", mainly in {listing(names)}"


def from_strongest_test(view: View, kind: str, change: Change, evidence: str) -> Candidate:
    """Return a candidate that adds one term to a volatility model.

    Its increase in the log likelihood is about half the chi-square(1) statistic that has the
    p-value of the most significant test.
    """
    strength = max(each.strength for each in view.context.outcomes if each.kind == kind)
    return Candidate(
        kind=kind,
        series=view.name,
        evidence=evidence,
        change=change,
        increase=strength + log(1 + strength) / 2,
        otherwise="try a variance equation of another form",
    )


def candidates(view: View) -> Iterator[Candidate]:
    if view.model.has_variance:
        evidence = f"The squared standardized residuals of {view.name} are still autocorrelated"
        yield from_strongest_test(view, "variance", AddVarianceLag(), evidence)
        return
    squares = view.errors[:, 0] ** 2 * view.n / view.squares[0]
    paths = np.array(
        [
            1 + signal.lfilter([0, weight], [1, -memory], squares - 1)
            for weight in SHOCK_WEIGHTS
            for memory in GARCH_BETA_GRID
            if weight + memory < 1
        ]
    )
    increases = increase_from_variances(view, paths)
    yield Candidate(
        kind="variance",
        series=view.name,
        evidence=f"Large residuals cluster in time{_where(view)}",
        change=Garch(),
        increase=float(increases.max()),
        coefficients=2,
        variances=paths[increases.argmax()],
        otherwise=robust_errors(view),
    )


FAULT = Fault(
    "variance",
    "arch",
    "The model omits volatility clustering (ARCH effects)",
    "volatility clustering",
    Part.VARIANCE,
    checks,
    candidates,
    of_changing_variance,
    needs_own_test=True,
)
