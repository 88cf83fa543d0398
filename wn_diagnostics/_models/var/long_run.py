"""The long-run relations of a VAR or VECM, by Johansen's trace test."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.johansen import (
    squared_correlations,
    trace_pvalue,
    trace_statistics,
    variance_inflation,
)
from ..._numerics.linalg import Array
from ..._record import Residuals, remembered
from ..shared.least_squares import stacked_lags
from .specification import Var, Vecm

# A series drifts if its mean change is so many plain standard errors from zero. That leaves room
# for changes that are correlated.
CLEAR_DRIFT = 4.0
# A regressor whose squared steps are below this share of its squares trends or shifts.
SMOOTH = 0.2
# The level at which a VECM is found to lack a free constant.
CONSTANT_LEVEL = 0.01


class LongRun(NamedTuple):
    """The trace tests that the rank is at most 0, at most 1, and so on."""

    statistics: Array
    tails: list[Callable[[float], float]]
    fitted_rank: int | None
    """None for a VAR, whose rank is free."""
    levels: Array
    """The last row's levels, and the terms that only the long-run relations hold."""

    def pvalue(self, rank: int) -> float:
        return self.tails[rank](self.statistics[rank])

    def rank_at(self, signif: float, lowest: int = 0) -> int:
        """The first rank that is not rejected."""
        series = len(self.statistics)
        return next((k for k in range(lowest, series) if self.pvalue(k) > signif), series)


def _tabulated(terms: str, changes: Array) -> str:
    """The table for these terms.

    That of a free constant holds only if the series drift, and that of a free trend only if they
    are parabolas. Otherwise the table of the restricted term is the nearest that is safe.
    """
    if "l" in terms:
        return "coli"
    drifts = np.abs(changes.mean(0)) > CLEAR_DRIFT * changes.std(0) / np.sqrt(len(changes))
    if terms == "co" and drifts.any():
        return "co"
    return "ci" if "c" in terms else "n"


def _trending(regressors: list[Array]) -> int:
    return sum(np.sum(np.diff(x) ** 2) < SMOOTH * len(x) * x.var() for x in regressors)


def _traces(changes: Array, levels: Array, short_run: Array) -> Array:
    n, p = changes.shape
    shares = squared_correlations(changes, levels, short_run)
    return trace_statistics(shares, n - short_run.shape[1] - p)


def _owes_to_drift(own: Array, with_constant: Array, rank: int) -> bool:
    """Whether a free constant takes more off the fitted rank's statistic than chance would."""
    trends = len(own) - rank
    return trends > 0 and own[rank] - with_constant[rank] > special.chdtri(trends, CONSTANT_LEVEL)


@remembered
def long_run_of(record: Residuals) -> LongRun | None:
    """None unless the record is all of a VAR with lags, or of a VECM."""
    described = record.model.specification
    order = record.model.order
    if not isinstance(described, Var | Vecm) or record.regressors is None or not order:
        return None
    n, p = record.values.shape
    y = np.asarray(record.model.endog, dtype=float)
    changes = np.diff(y, axis=0)
    levels = [y[-n - 1 : -1]]
    others = _trending([each.values for each in described.regressors()])
    if isinstance(described, Vecm):
        rank = described.options["coint_rank"]
        terms = described.options["deterministic"]
        short_run = record.regressors[:, rank:]
        levels += [np.ones(n)] * ("ci" in terms) + [np.arange(n)] * ("li" in terms)
        if (given := described.data.source("long_run")) is not None:
            levels.append(np.asarray(given, dtype=float).reshape(len(y), -1)[-n - 1 : -1])
            others += levels[-1].shape[1]
    else:
        rank = None
        terms = {"n": "n", "c": "co"}.get(described.fitting["trend"], "coli")
        fixed = record.regressors[:, : -order * p]
        if terms == "coli":
            # The trend follows the constant. Left free, it would stand for parabolas.
            levels.append(fixed[:, 1])
            fixed = np.delete(fixed, 1, 1)
        short_run = np.hstack([fixed, stacked_lags(changes, order - 1)])
    stacked = np.column_stack(levels)
    statistics = _traces(changes[-n:], stacked, short_run)
    if rank is not None and "co" not in terms:
        # A further relation would stand in for a missing constant, and so seem to be needed.
        varying = stacked[:, np.ptp(stacked, axis=0) > 0]
        with_constant = _traces(changes[-n:], varying, np.column_stack([short_run, np.ones(n)]))
        if _owes_to_drift(statistics, with_constant, rank):
            statistics = with_constant
            terms = "co" + terms.removeprefix("n").replace("ci", "")
    table = _tabulated(terms, changes)
    inflation = variance_inflation(changes[-n:], stacked, short_run)
    tail = partial(trace_pvalue, terms=table, others=others, inflation=inflation)
    tails = [partial(tail, trends=p - k) for k in range(p)]
    return LongRun(statistics, list(tails), rank, stacked)
