"""Choosing a VAR's order by testing in sequence."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from statsmodels.tsa.vector_ar.var_model import VAR

from ._api import test_whiteness
from ._checks import check_choice, check_int
from ._exceptions import UnsupportedInputError
from ._prepare import check_rows, get_residuals
from ._result import TestResult
from ._stored import Stored


@dataclass(frozen=True, eq=False)
class OrderSelection(Stored):
    """What `select_var_order` returns.

    Attributes
    ----------
    order : int or None
        The smallest order that was not rejected; None if all were.
    results : tuple of TestResult
        The test of each order that was tried, from 0.
    """

    order: int | None
    results: tuple[TestResult, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each order that was tried."""
        rows = pd.concat([result.to_frame() for result in self.results], ignore_index=True)
        return rows.rename_axis("order")


def select_var_order(
    data: Any, max_order: int = 8, *, method: str = "subspace", trend: str = "c", **options: Any
) -> OrderSelection:
    """Fit VAR(0), VAR(1), ... until the null of white residuals is not rejected.

    Parameters
    ----------
    data : table
        Two or more series, with time in rows.
    max_order : int, default 8
        The last order to try.
    method : str, default "subspace"
        Any method of `test_whiteness`.
    trend : {"c", "n", "ct", "ctt"}
        As in statsmodels' VAR.
    **options
        Passed to `test_whiteness`. `calibration` defaults to "resample", because a
        conservative test stops too early. A given `nlags` is raised to one more than the
        order when it would leave no degrees of freedom.

    Returns
    -------
    OrderSelection

    References
    ----------
    Garcia-Hiernaux (2013), Revista Colombiana de Estadistica 36, 221-235, section 5.

    Examples
    --------
    >>> wn.select_var_order(macro, nlags=6, rng=0).results[0].conclusion
    'reject'
    """
    max_order = check_int("max_order", max_order, 0)
    check_choice("trend", trend, ("c", "n", "ct", "ctt"))
    record = get_residuals(data)
    p = len(record.names)
    if not record.model.is_data or p < 2:
        raise UnsupportedInputError("select_var_order takes a table of two or more series.")
    model = VAR(pd.DataFrame(record.values, columns=list(record.names)))
    nlags = options.pop("nlags", None)
    options.setdefault("calibration", "resample")
    results = []
    for order in range(max_order + 1):
        check_rows(record, (order + 1) * (p + 1) + 3, f"A VAR({order})", "Lower max_order.")
        fit = record if order == 0 and trend == "n" else model.fit(order, trend=trend)
        lags = None if nlags is None else max(check_int("nlags", nlags), order + 1)
        results.append(test_whiteness(fit, method, lags, **options))
        if results[-1].conclusion != "reject":
            return OrderSelection(order, tuple(results))
    return OrderSelection(None, tuple(results))
