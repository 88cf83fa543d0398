"""Matches the user's conditional covariance matrices to the residuals by their labels."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core import Residuals
from ..._numerics.linalg import Array
from ..._tables.dates import calendar_of, label_text
from ..._utility.checks import listing
from ..._utility.exceptions import DataError
from .alignment import comparable_labels


def aligned_covariances(residuals: Residuals, conditional_cov: Any) -> Array:
    """Return an (n, p, p) array, with NaN for the dates that `conditional_cov` lacks."""
    n, p = residuals.values.shape
    index = getattr(conditional_cov, "index", None)
    if p > 1 and isinstance(conditional_cov, pd.DataFrame) and conditional_cov.index.nlevels == 2:
        cov, index = _unstacked(conditional_cov, list(residuals.names))
    else:
        cov = _numbers(conditional_cov)
    if (
        isinstance(index, pd.Index)
        and (rows := _matching_positions(residuals.index, index)) is not None
    ):
        cov = cov[rows]
        cov[rows < 0] = np.nan
    cov = cov.reshape(n, 1, 1) if p == 1 and cov.size == n else cov
    if cov.shape != (n, p, p):
        raise DataError(
            f"conditional_cov must have shape {(n, p, p)}; got {cov.shape}. Give it one matrix "
            "for each residual, or pass a pandas object with the same kind of labels as the data."
        )
    return cov


def _numbers(conditional_cov: Any) -> Array:
    try:
        return np.asarray(conditional_cov, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(
            "conditional_cov must be an array or a pandas object that holds only numbers. Move "
            "a column of dates to the index, and join a dict of DataFrames with pandas.concat."
        ) from error


def _unstacked(frame: pd.DataFrame, names: list[str]) -> tuple[Array, pd.Index]:
    """Convert a frame with a row per date and series, as from ``ewm().cov()``, to an array."""
    frame = frame.rename(columns=str).rename(index=str, level=1)
    named = set(frame) & set(frame.index.unique(1))
    if not (frame.index.is_unique and frame.columns.is_unique and set(names) <= named):
        raise DataError(
            f"conditional_cov must have a column for each of {listing(map(repr, names))}, and one "
            "row for each date and series, with the date as the first level of the index."
        )
    dates = frame.index.get_level_values(0).unique()
    ordered = frame.reindex(pd.MultiIndex.from_product([dates, names]))[names]
    return _numbers(ordered).reshape(len(dates), len(names), len(names)), dates


def _matching_positions(wanted: pd.Index, given: pd.Index) -> Array | None:
    """Return the position in `given` of each wanted label, or -1; None to match by position."""
    dates = calendar_of(given)
    if dates is None or calendar_of(wanted) is None:
        # Row numbers may have been reset, so they are used only if `given` has them all.
        has_all = given.is_unique and given.nlevels == wanted.nlevels and wanted.isin(given).all()
        return given.get_indexer(wanted) if has_all else None
    if dates.hasnans:
        raise DataError(
            f"conditional_cov has a missing or unreadable date at position {dates.isna().argmax()}."
            " Correct or remove it."
        )
    if not given.is_unique:
        twice = label_text(given[given.duplicated()][0])
        raise DataError(f"conditional_cov has the duplicate date {twice}. Keep one row for each.")
    own, other = comparable_labels([wanted, given])
    rows = other.get_indexer(own)
    if (rows < 0).all():
        raise DataError(
            f"conditional_cov has none of the residuals' dates ({label_text(wanted[0])} to "
            f"{label_text(wanted[-1])}). Give it those dates, or pass an array."
        )
    return rows
