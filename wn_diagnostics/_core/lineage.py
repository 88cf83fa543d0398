"""Corrects the other fields when `dataclasses.replace` gives `Residuals` new values.

If the new values are exactly some observations or series of the old ones, the model's regressors
and its bootstrap still apply and are kept. For any other values they are dropped.
"""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .contents import Contents
from .derived import Derived
from .model_info import ModelInfo
from .parts import shares_regressors

Fields = dict[str, Any]
"""Arguments of `Residuals`, by name."""

# These fields of ModelInfo describe the fit as a whole, so they hold for any new values.
DESCRIPTIVE = (
    *("label", "family", "order", "period", "other_periods", "horizon"),
    *("fitted", "converged", "warnings"),
)
# A subsample without labels is sought wherever its first value occurs. Count data repeat their
# values often, so only this many starting points are tried.
MAX_STARTS = 100


def subsample_fields(old: Contents, rows: slice | Array) -> Fields:
    """Return the fields of a subsample. The bootstrap still estimates on the whole sample."""
    return {
        "values": old.values[rows],
        "index": old.index[rows],
        "regressors": None if old.regressors is None else old.regressors[rows],
        "refit": None,
        # A subsample of least squares residuals is no longer orthogonal to the regressors.
        "model": replace(old.model, estimator=Derived(old, rows=rows), response=None),
    }


def column_fields(old: Contents, columns: Sequence[int]) -> Fields:
    """Return the fields of some of the series. The bootstrap still estimates the whole model."""
    model = old.model
    p = len(old.names)
    columns = list(columns)
    if columns == list(range(p)):
        return {}
    # A system has the same number of coefficients for each pair of series.
    share = (len(columns) / p) ** 2
    series_df = None if model.series_df is None else [model.series_df[j] for j in columns]
    return {
        "values": old.values[:, columns],
        "names": [old.names[j] for j in columns],
        "model_df": round(old.model_df * share) if series_df is None else sum(series_df),
        "regressors": old.regressors if shares_regressors(old) else None,
        "refit": None,
        "model": replace(
            model,
            series_df=series_df,
            lag_counts={lag: round(count * share) for lag, count in model.lag_counts.items()},
            coefs=None,
            endog=None,
            specification=None,
            response=None if model.response is None else model.response[:, columns],
            variance_params=[model.variance_params[j] for j in columns if model.has_variance],
            estimator=Derived(old, matrices=np.eye(p)[columns]),
        ),
    }


def _possible_positions(old: Contents, values: Array, labels: pd.Index) -> Iterator[Array]:
    """Yield the positions in `old` that the values may have, by label or as a contiguous block."""
    n = len(values)
    dropped = len(old.index) - n
    if dropped > 0 and old.index.is_unique and labels.nlevels == old.index.nlevels:
        rows = old.index.get_indexer(labels)
        if len(rows) == n and rows.min() >= 0 and (np.diff(rows) > 0).all():
            yield rows
    if dropped >= 0:
        heads = old.values[: dropped + 1]
        same = np.isnan(heads) if np.isnan(values[0, 0]) else heads == values[0, 0]
        for start in np.flatnonzero(same.any(1))[:MAX_STARTS]:
            yield np.arange(start, start + n)


def _equal_columns(new: Array, old: Array) -> list[int] | None:
    """For each new column, the old one that it equals; None if any has none."""
    if np.array_equal(new, old, equal_nan=True):
        return list(range(new.shape[1]))
    positions = {column.tobytes(): j for j, column in enumerate(old.T)}
    columns = [positions.get(column.tobytes(), -1) for column in new.T]
    return None if -1 in columns else columns


def _unrelated_fields(old: Contents, values: Array, labels: pd.Index) -> Fields:
    n, p = values.shape
    found: Fields = {
        "index": old.index if n == len(old.index) else labels,
        "regressors": None,
        "refit": None,
        "model": ModelInfo(**{name: getattr(old.model, name) for name in DESCRIPTIVE}),
    }
    if p != len(old.names):
        found |= {"names": (), "model_df": 0}
    return found


def _true_fields(old: Contents, values: Array, labels: pd.Index) -> Fields:
    for rows in _possible_positions(old, values, labels):
        columns = _equal_columns(values, old.values[rows])
        if columns is None:
            continue
        if len(rows) == len(old.index):
            return column_fields(old, columns)
        of_rows = subsample_fields(old, rows)
        # Advice dates events from the end of the sample, which the subsample may not contain.
        of_rows["model"] = replace(of_rows["model"], endog=None, specification=None, members={})
        return of_rows | column_fields(replace(old, **of_rows, _origin=None), columns)
    return _unrelated_fields(old, values, labels)


def _inherited(new: Any, old: Any, true: Fields) -> Fields:
    """Return the correct values of those fields that `new` merely copied from `old`."""
    return {name: x for name, x in true.items() if getattr(new, name) is getattr(old, name)}


def corrections(new: Contents, old: Contents, values: Array, labels: pd.Index) -> Fields:
    """Return the fields to correct in a copy with new values, except those the caller set."""
    true = _true_fields(old, values, labels)
    found = _inherited(new, old, true)
    if "model" in true:
        # A caller who changed one field of the model has still inherited the others.
        parts = {each.name: getattr(true["model"], each.name) for each in fields(ModelInfo)}
        found["model"] = replace(new.model, **_inherited(new.model, old.model, parts))
    return found
