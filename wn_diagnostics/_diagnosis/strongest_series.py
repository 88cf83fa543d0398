"""Finds the series in which a test of several series has its strongest evidence."""

import numpy as np

from .._core import Residuals
from .._engine.plan.evidence import standardized
from .._engine.result import TestResult
from .._numerics.lagged import own_products
from .fault import RegisteredCheck

# One change may add up to this many consecutive lags.
MAX_CONSECUTIVE_LAGS = 3


def strongest_own_lag(residuals: Residuals, result: TestResult) -> tuple[str, float]:
    """Return the series of a panel with the largest autocorrelation, and its absolute value.

    The lag is the one that the default test found. If the fits already have that lag, or the test
    found only many weak correlations, the next `MAX_CONSECUTIVE_LAGS` lags are searched.
    """
    order = residuals.model.order
    lags = list(range(order + 1, order + MAX_CONSECUTIVE_LAGS + 1))
    if result.details["shape"] != "dense" and result.details["lag"] > order:
        lags = [result.details["lag"]]
    magnitudes = np.abs(own_products(standardized(residuals), lags).mean(-1)).max(1)
    return residuals.names[int(magnitudes.argmax())], float(magnitudes.max())


def worst_series(check: RegisteredCheck, residuals: Residuals, result: TestResult) -> str:
    if len(result.names) == 1:
        return result.names[0]
    if check.find_series is not None:
        return check.find_series()
    if (table := result.by_series) is not None:
        return str(table.sort_values("statistic").index[-1])
    if "series" in result.details:
        return str(result.details["series"])
    pairs = result.pairs
    if pairs is None:
        return result.names[0]
    # If no pair is significant, the first is arbitrary. That matters in a panel, where the change
    # is made to the series that is named.
    stands_out = pairs["pvalue"].iloc[0] <= result.signif
    if residuals.model.members and "shape" in result.details and not stands_out:
        return strongest_own_lag(residuals, result)[0]
    return str(pairs["series"].iloc[0])
