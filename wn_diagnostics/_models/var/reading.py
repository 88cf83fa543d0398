"""Recovers the data of a VAR or VECM where they differ from those in `fit.model`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utility.exceptions import DataError, SplicedDataWarning
from ..shared.data import Data
from ..shared.reading import dropped_observations
from ..shared.script import Source

MISALIGNED = (
    "The fit removed observations after the start of the sample (missing='drop'), but statsmodels "
    "does not remove them from exog_coint, whose values then belong to other dates. Remove those "
    "observations from all the data yourself, and fit again."
)


def _is_reordered(results: Any) -> bool:
    """Whether the fit comes from `reorder()`, which leaves `fit.model` in the original order."""
    return list(results.names) != list(results.model.endog_names)


def check_reordering(results: Any) -> None:
    """Raise an error if `reorder()` lost the exogenous regressors or was given a name twice."""
    if results.model.exog is not None and results.exog is None:
        raise DataError(
            "reorder() lost this VAR's exogenous regressors, so its residuals are wrong. Reorder "
            "the columns of the data, and fit again."
        )
    if len(set(results.names)) < len(set(results.model.endog_names)):
        raise DataError("reorder() was given a series twice. Name each series once.")


def in_order_of(results: Any, data: Data) -> Data:
    """Return the model's data, with the series in the fit's order and under its names."""
    if not _is_reordered(results):
        return data
    source = data.script.sources["y"]
    if isinstance(source.value, pd.DataFrame):
        path = "pd.DataFrame(fit.endog, fit.model.data.row_labels, fit.names)"
        y = pd.DataFrame(results.endog, source.value.index, results.names)
    else:
        # An array would be named y1, y2, ... afresh, and those names would mean other series.
        path = "pd.DataFrame(fit.endog, columns=fit.names)"
        y = pd.DataFrame(results.endog, columns=results.names)
    return replace(data.taking("y", Source(path, y, True)), name=str(results.names))


def long_run_regressors(model: Any) -> Source:
    """Return a VECM's `exog_coint`, of which statsmodels uses the last rows if any were dropped."""
    table = model.exog_coint
    extra = 0 if table is None else len(table) - len(model.endog)
    if not extra:
        return Source("fit.model.exog_coint", table)
    if isinstance(table, pd.Series | pd.DataFrame):
        return Source(f"fit.model.exog_coint.iloc[{extra}:]", table.iloc[extra:])
    return Source(f"fit.model.exog_coint[{extra}:]", table[extra:])


def long_run_warnings(model: Any) -> tuple[Warning, ...]:
    dropped = dropped_observations(model)
    is_aligned = model.exog_coint is None or np.array_equal(dropped, np.arange(len(dropped)))
    return () if is_aligned else (SplicedDataWarning(MISALIGNED),)
