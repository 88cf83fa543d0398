"""Tests the cointegrating rank of a VAR or VECM by the trace test of Johansen (1991)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core import Residuals, cached
from ..._numerics.johansen import (
    squared_correlations,
    trace_pvalue,
    trace_statistics,
    variance_inflation,
)
from ..._numerics.linalg import Array
from ..shared.least_squares import stacked_lags
from .specification import Var, Vecm

# A series has a drift if the t ratio of its mean difference exceeds this. The value is high because
# the standard error ignores autocorrelation.
CLEAR_DRIFT = 4.0
# A regressor counts as trending or shifting if its Durbin-Watson ratio is below this.
TRENDING_DURBIN_WATSON = 0.2
# The significance level of the test that a VECM lacks an unrestricted constant.
CONSTANT_LEVEL = 0.01


class LongRun(NamedTuple):
    """The trace tests that the rank is at most 0, at most 1, and so on."""

    statistics: Array
    pvalue_functions: list[Callable[[float], float]]
    fitted_rank: int | None
    """The rank of a VECM. It is None for a VAR, whose rank is unrestricted."""
    levels: Array
    """The lagged levels, and the terms that are restricted to the cointegrating relations."""

    def pvalue(self, rank: int) -> float:
        return self.pvalue_functions[rank](self.statistics[rank])

    def rank_at(self, signif: float, lowest: int = 0) -> int:
        """Return the lowest rank that is not rejected."""
        series = len(self.statistics)
        return next((k for k in range(lowest, series) if self.pvalue(k) > signif), series)


def _tabulated(terms: str, changes: Array) -> str:
    """Choose the case of deterministic terms for the null distribution of the trace test.

    The cases have statsmodels' names: "n" for no terms, "ci" for a restricted constant, "co" for an
    unrestricted constant, and "coli" for that with a restricted trend.

    The distribution for an unrestricted constant holds only if the series drift, and the one for an
    unrestricted trend only if they have quadratic trends. Otherwise the distribution for the
    restricted constant or trend is the nearest conservative choice.
    """
    if "l" in terms:
        return "coli"
    drifts = np.abs(changes.mean(0)) > CLEAR_DRIFT * changes.std(0) / np.sqrt(len(changes))
    if terms == "co" and drifts.any():
        return "co"
    return "ci" if "c" in terms else "n"


def _trending(regressors: list[Array]) -> int:
    return sum(
        np.sum(np.diff(x) ** 2) < TRENDING_DURBIN_WATSON * len(x) * x.var() for x in regressors
    )


def _traces(changes: Array, levels: Array, short_run: Array) -> Array:
    n, p = changes.shape
    shares = squared_correlations(changes, levels, short_run)
    return trace_statistics(shares, n - short_run.shape[1] - p)


def _owes_to_drift(own: Array, with_constant: Array, rank: int) -> bool:
    """Whether an unrestricted constant significantly lowers the statistic at the fitted rank."""
    trends = len(own) - rank
    return trends > 0 and own[rank] - with_constant[rank] > special.chdtri(trends, CONSTANT_LEVEL)


@cached
def long_run_of(residuals: Residuals) -> LongRun | None:
    """Return the trace tests, or None unless the model is a VECM or a VAR with lags."""
    spec = residuals.model.specification
    order = residuals.model.order
    if not isinstance(spec, Var | Vecm) or residuals.regressors is None or not order:
        return None
    n, p = residuals.values.shape
    y = np.asarray(residuals.model.endog, dtype=float)
    changes = np.diff(y, axis=0)
    levels = [y[-n - 1 : -1]]
    others = _trending([each.values for each in spec.regressors()])
    if isinstance(spec, Vecm):
        rank = spec.options["coint_rank"]
        terms = spec.options["deterministic"]
        short_run = residuals.regressors[:, rank:]
        levels += [np.ones(n)] * ("ci" in terms) + [np.arange(n)] * ("li" in terms)
        if (given := spec.data.source("long_run")) is not None:
            levels.append(np.asarray(given, dtype=float).reshape(len(y), -1)[-n - 1 : -1])
            others += levels[-1].shape[1]
    else:
        rank = None
        terms = {"n": "n", "c": "co"}.get(spec.fitting["trend"], "coli")
        fixed = residuals.regressors[:, : -order * p]
        if terms == "coli":
            # Restrict the trend, which is column 1. Unrestricted, it would imply quadratic trends.
            levels.append(fixed[:, 1])
            fixed = np.delete(fixed, 1, 1)
        short_run = np.hstack([fixed, stacked_lags(changes, order - 1)])
    stacked = np.column_stack(levels)
    statistics = _traces(changes[-n:], stacked, short_run)
    if rank is not None and "co" not in terms:
        # A missing constant can look like one more cointegrating relation, so check with a
        # constant.
        varying = stacked[:, np.ptp(stacked, axis=0) > 0]
        with_constant = _traces(changes[-n:], varying, np.column_stack([short_run, np.ones(n)]))
        if _owes_to_drift(statistics, with_constant, rank):
            statistics = with_constant
            terms = "co" + terms.removeprefix("n").replace("ci", "")
    table = _tabulated(terms, changes)
    inflation = variance_inflation(changes[-n:], stacked, short_run)
    pvalue_of = partial(trace_pvalue, terms=table, others=others, inflation=inflation)
    pvalue_functions = [partial(pvalue_of, trends=p - k) for k in range(p)]
    return LongRun(statistics, list(pvalue_functions), rank, stacked)
