"""Turns what the user passed into residuals, and checks that they can be tested."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import NO_MODEL, Residuals, extremes, rescaled, subsample_of, with_note
from .._numerics.linalg import ROUNDING, inverse_root, transpose
from .._tables.dates import check_order, label_text
from .._tables.errors import forecast_errors
from .._tables.forecasts import CUTOFF, Names, columns_of, reading_of, stated_horizon
from .._tables.frames import read_table
from .._tables.stray_ids import stray_id_hint
from .._utility.checks import check_choice, counted, listing
from .._utility.exceptions import (
    DataError,
    InsufficientDataError,
    MissingDataError,
    OptionError,
    SingularCovarianceError,
)
from .._utility.keywords import Missing, checks_keywords
from .._utility.notes import as_notes
from . import read
from .panel.covariances import aligned_covariances

USE_PAIRWISE = 'Pass missing="pairwise" to compute each correlation from the available pairs.'

# With fewer observations, not even lag 1 can be tested.
MIN_NOBS = 5
# Statistics take fourth powers, which may overflow above this magnitude or underflow below its
# inverse.
MAX_MAGNITUDE = 1e60
# The user's conditional covariance matrices are checked in the form of correlation matrices. One is
# refused if its asymmetry exceeds ASYMMETRY, or its smallest eigenvalue is below SINGULAR.
ASYMMETRY = 1e-6
SINGULAR = 1e-12


class Checked(NamedTuple):
    """A private copy of checked residuals, so that several tests can share its cached values."""

    residuals: Residuals


@checks_keywords
def get_residuals(
    data: Any,
    *,
    model_df: int | None = None,
    missing: Missing = "raise",
    exog: Any = None,
    conditional_cov: Any = None,
) -> Residuals:
    """Return the checked residuals that a test would use, without presample observations.

    Parameters
    ----------
    data : fitted model, list or dict of univariate fits, or table
        A table has time in rows. One with the columns ``ds``, ``y`` and forecasts, and perhaps
        ``unique_id`` and ``cutoff``, gives the forecast errors of each series, model and horizon.
    model_df, missing, exog, conditional_cov
        See `WhitenessTest`.

    Returns
    -------
    Residuals

    Raises
    ------
    DataError
        If the values cannot support a test. The message names the cause and the fix.
    UnsupportedInputError
        If `data` is neither a table nor a known kind of fit.

    See Also
    --------
    screen : Tests each series of a long table on its own dates.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> growth = np.log(data).diff().dropna().to_numpy()
    >>> residuals = wn.get_residuals(sm.tsa.VAR(growth).fit(2))
    >>> residuals.values.shape, residuals.model_df
    ((200, 3), 18)
    """
    check_choice("missing", missing, ("raise", "pairwise"))
    if isinstance(data, Checked):
        return data.residuals
    # Copying clears the cache, because the caller's arrays may have changed since it was filled.
    residuals = copy.copy(read_unchecked(data))
    residuals = _with_warnings(residuals, check_order(residuals.index))
    if len(set(residuals.names)) < len(residuals.names):
        name = residuals.names[int(pd.Index(residuals.names).duplicated().argmax())]
        raise DataError(f"The column name {name!r} is a duplicate. Give each series its own name.")
    if model_df is not None:
        residuals = replace(
            residuals, model_df=model_df, model=replace(residuals.model, series_df=None)
        )
    if exog is not None:
        residuals = _with_exog(residuals, exog)
    if conditional_cov is not None:
        residuals = _standardized(residuals, conditional_cov)
    if not np.isfinite(residuals.values.sum()):
        residuals = _without_missing_ends(residuals, missing)
    _check_values(residuals)
    return residuals


def read_unchecked(data: Any) -> Residuals:
    """Return the unchecked residuals, or the forecast errors if `data` is a table of forecasts."""
    columns = columns_of(data, Names())
    if columns is None:
        return read(data)
    reading = reading_of(columns)
    if not reading.models:
        return _with_warnings(read(data), reading.warnings)
    stated = stated_horizon(columns, Names(), reading.models)
    errors = forecast_errors(columns, reading.models, MIN_NOBS)
    # Only a table with cutoffs determines the horizon of each column. For any other table the user
    # can still set it with the argument `horizon`.
    horizons = errors.horizons if CUTOFF in columns else None
    model = replace(
        NO_MODEL,
        label="forecast errors",
        horizon=stated or max(errors.horizons.values()),
        series_horizons=horizons,
        warnings=(*reading.warnings, *errors.warnings),
    )
    if horizons is not None:
        source = (
            "The overlap of the forecasts was computed from the cutoffs, not from the argument "
            "horizon."
        )
    elif stated is not None:
        source = (
            f"The table's horizon column says that the forecasts are {counted(stated, 'step')} "
            "ahead."
        )
    else:
        source = "Without cutoffs, the forecasts count as one step ahead unless horizon is set."
    notes = as_notes([*errors.notes, source], "sample")
    return Residuals(errors.values, list(errors.horizons), errors.index, notes=notes, model=model)


def _with_warnings(residuals: Residuals, problems: tuple[Warning, ...]) -> Residuals:
    known = residuals.model.warnings
    new = [problem for problem in problems if str(problem) not in map(str, known)]
    if not new:
        return residuals
    return replace(residuals, model=replace(residuals.model, warnings=(*known, *new)))


def _with_exog(residuals: Residuals, exog: Any) -> Residuals:
    if not residuals.model.is_data or residuals.regressors is not None:
        raise OptionError("exog is for plain data; a fitted model supplies its own regressors.")
    values = read_table(exog, allow_dates=True)[0]
    n = len(residuals.values)
    if len(values) != n:
        raise DataError(f"exog has {len(values)} rows and the data have {n}. Align them first.")
    return replace(residuals, regressors=np.column_stack([np.ones(n), values]))


def _standardized(residuals: Residuals, conditional_cov: Any) -> Residuals:
    if residuals.model.has_variance:
        raise OptionError(
            "The residuals of an arch fit are already standardized. Pass conditional_cov "
            "with the plain residuals as a table."
        )
    cov = aligned_covariances(residuals, conditional_cov)
    known = np.asarray(np.isfinite(cov).all((1, 2)))
    cov = np.where(known[:, None, None], cov, np.eye(len(residuals.names)))
    variances = np.einsum("tii->ti", cov)[..., None]
    sd = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = cov / sd / transpose(sd)
    bad = np.abs(correlation - transpose(correlation)).max((1, 2)) > ASYMMETRY
    bad |= np.linalg.eigvalsh(correlation)[:, 0] <= SINGULAR
    if bad.any():
        rows = listing(map(label_text, residuals.index[bad]))
        raise DataError(
            f"conditional_cov is not symmetric positive definite in rows {rows}. Pass one valid "
            "covariance matrix for each observation."
        )
    root = inverse_root(correlation) / transpose(sd)
    root[~known] = np.nan
    note = "The residuals were standardized by conditional_cov."
    return with_note(rescaled(residuals, root), note, "model")


def _without_missing_ends(residuals: Residuals, missing: str) -> Residuals:
    infinite = np.isinf(residuals.values)
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        raise DataError(
            f"Column {residuals.names[column]!r} has an infinite value (inf) in row "
            f"{label_text(residuals.index[row])}. Correct it, or set it to NaN and use "
            'a method that takes missing="pairwise".'
        )
    absent = np.isnan(residuals.values)
    if absent.all(0).any():
        name = residuals.names[int(absent.all(0).argmax())]
        raise MissingDataError(f"Column {name!r} is all NaN (missing). Remove it.")
    unusable = np.asarray(absent.any(1) if missing == "raise" else absent.all(1))
    first = int(unusable.argmin())
    stop = len(absent) - int(unusable[::-1].argmin())
    if first or stop < len(absent):
        note = (
            f"Dropped {first} leading and {len(absent) - stop} trailing observations with missing "
            "values."
        )
        residuals = with_note(subsample_of(residuals, slice(first, stop)), note, "sample")
    gaps = absent[first:stop]
    if not gaps.any():
        return residuals
    if missing == "raise":
        columns = listing(repr(residuals.names[j]) for j in np.flatnonzero(gaps.any(0)).tolist())
        raise MissingDataError(
            f"Values are missing (NaN) inside the sample, in column {columns}, rows "
            f"{listing(map(label_text, residuals.index[gaps.any(1)]))}. Removing the rows would "
            f"distort the lags. {USE_PAIRWISE}" + _stray_id(residuals)
        )
    note = (
        f"The sample has {counted(int(gaps.sum()), 'value')} missing, so each autocovariance uses "
        "the available pairs of observations."
    )
    return with_note(residuals, note, "sample")


def _stray_id(residuals: Residuals) -> str:
    times, series = np.nonzero(~np.isnan(residuals.values))
    return stray_id_hint(residuals.names, series, times)


def _check_values(residuals: Residuals) -> None:
    check_nobs(residuals, MIN_NOBS, "A test")
    low, high = extremes(residuals)
    largest = np.maximum(np.abs(high), np.abs(low))
    constant = ~(high - low > ROUNDING * largest)
    if constant.any():
        names = listing(repr(residuals.names[j]) for j in np.flatnonzero(constant).tolist())
        raise SingularCovarianceError(
            f"Column {names} is constant, so it has no autocorrelation. Remove it."
            + _stray_id(residuals)
        )
    extreme = (largest > MAX_MAGNITUDE) | (largest < 1 / MAX_MAGNITUDE)
    if extreme.any():
        j = int(extreme.argmax())
        raise DataError(
            f"Column {residuals.names[j]!r} has values of order {largest[j]:.0e}, whose powers are "
            "beyond the range of floating-point numbers. Rescale it."
        )
    if residuals.regressors is not None and not np.isfinite(residuals.regressors).all():
        raise DataError("The regressors (exog) contain NaN or inf. Fill or remove those rows.")


def check_nobs(residuals: Residuals, needed: int, what: str, advice: str = "") -> None:
    n, p = residuals.values.shape
    if n >= needed:
        return
    if p >= n > 0:
        advice += f" The shape is {n} rows by {p} series; if the series are in rows, transpose."
    raise InsufficientDataError(
        f"Too few observations. {what} needs at least {needed} observations and the sample has "
        f"{counted(n, 'usable observation')}. {advice.strip() or 'Use a longer sample.'}"
    )
