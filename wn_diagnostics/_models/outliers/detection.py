"""Finds the few outlying observations that account for most of a series' variance."""

import numpy as np
from scipy.special import ndtri

from ..._core import Residuals, cached, extremes, filled, observed_cells
from ..._numerics.linalg import Array, centre, column_squares

# An outlier is more than this many robust standard deviations from the median. A normal error is so
# far out once in 500 million observations.
OUTLIER_DISTANCE = 6
# In a shorter sample the robust standard deviation is too noisy to identify outliers.
MIN_NOBS_FOR_OUTLIERS = 20
# A series whose kurtosis is below this value is not searched for outliers. If one observation has
# half the sum of squares, the kurtosis exceeds n / 4, and that is at least this value when n is
# MIN_NOBS_FOR_OUTLIERS or more.
LEAST_KURTOSIS = 5
# Two outliers belong to one group if at most this many observations, plus the model's longest lag,
# lie between them.
MAX_GAP_IN_GROUP = 3
# Outliers in more groups than this, or in a larger share of the sample, are a feature of the
# distribution and not an isolated event.
MAX_OUTLIER_GROUPS = 3
MAX_OUTLIER_SHARE = 0.1
# At least this share of the series must be affected. Among many series a few have an extreme value
# by chance, and the tests keep their power in the others.
MIN_AFFECTED_SHARE = 0.1
# From MIN_NOBS_TO_SUBSAMPLE observations on, the median and the median absolute deviation are first
# estimated from about SUBSAMPLE_SIZE observations. That rules out the series without extreme
# values, and avoids copying all the data.
MIN_NOBS_TO_SUBSAMPLE = 20_000
SUBSAMPLE_SIZE = 500

NO_OUTLIERS = np.zeros(0, int)


def _series_with_extremes(residuals: Residuals) -> Array:
    """Return the series that may have an outlier, judging a long sample by a subsample."""
    n, p = residuals.values.shape
    if n < MIN_NOBS_TO_SUBSAMPLE:
        return np.arange(p)
    sample = residuals.values[:: n // SUBSAMPLE_SIZE]
    if np.isnan(sample).any():
        return np.arange(p)
    middle = np.median(sample, 0)
    deviations = np.median(np.abs(sample - middle), 0) / ndtri(0.75)
    low, high = extremes(residuals)
    reach = np.maximum(high - middle, middle - low)
    return np.flatnonzero(reach > OUTLIER_DISTANCE * deviations)


def _heavy_tailed(residuals: Residuals) -> Array:
    """Return the series with a high kurtosis, so that medians are computed for those only."""
    columns = _series_with_extremes(residuals)
    which = slice(None) if len(columns) == len(residuals.names) else columns
    observed = observed_cells(residuals)
    observed = None if observed is None else observed[:, which]
    squares = centre(filled(residuals)[:, which], observed)
    squares *= squares
    rows = len(squares) if observed is None else observed.sum(0)
    return columns[rows * column_squares(squares)[0] > LEAST_KURTOSIS * squares.sum(0) ** 2]


def median_distances(values: Array) -> Array:
    """Return the absolute deviations from each series' median, with zeros for missing values."""
    return np.nan_to_num(np.abs(values - np.nanmedian(values, 0)))


def robust_distances(values: Array) -> tuple[Array, Array]:
    """Return the absolute deviations from the median, and each series' scaled MAD.

    The MAD is the median absolute deviation, scaled to estimate a normal standard deviation.
    """
    distances = median_distances(values)
    observed = np.where(np.isnan(values), np.nan, distances)
    return distances, np.nanmedian(observed, 0) / ndtri(0.75)


def _is_mostly_constant(residuals: Residuals, column: int) -> bool:
    """Whether the dependent variable or its difference mostly has one value, as rare events do."""
    model = residuals.model.members.get(residuals.names[column], residuals.model)
    if model.endog is None:
        return False
    data = np.asarray(model.endog, float).reshape(len(model.endog), -1)
    own = data[:, min(column, data.shape[1] - 1)]
    # The difference is checked for series such as a price that seldom changes.
    return any(robust_distances(x)[1] == 0 for x in (own, np.diff(own)))


def outlier_groups(residuals: Residuals, rows: Array) -> list[Array]:
    """Split outliers into groups. Those within the model's lags of each other share a group."""
    model = residuals.model
    is_differenced = model.specification is not None and model.specification.seasonal_differences
    reach = max(model.order, *model.lag_counts, (model.period or 0) if is_differenced else 0)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1 + MAX_GAP_IN_GROUP + reach) + 1)


def _largest_groups(rows: Array, shares: Array, residuals: Residuals) -> Array:
    """Return the outliers in the few groups that account for the largest shares of the variance."""
    groups = sorted(outlier_groups(residuals, rows), key=lambda group: -shares[group].sum())
    chosen = groups[:MAX_OUTLIER_GROUPS]
    fits = np.cumsum([len(group) for group in chosen]) <= MAX_OUTLIER_SHARE * len(shares)
    return np.sort(np.concatenate([NO_OUTLIERS, *chosen[: fits.sum()]]))


@cached
def outlier_cluster(residuals: Residuals) -> Array:
    """Return the sorted positions of the cluster of outliers, or an empty array if there is none.

    The outliers must form a few groups that account for over half of a series' sum of squares.
    Further outliers must not dominate the rest of the series, as they do in intermittent demand.
    """
    n, p = residuals.values.shape
    if n < MIN_NOBS_FOR_OUTLIERS:
        return NO_OUTLIERS
    candidates = _heavy_tailed(residuals)
    if len(candidates) < MIN_AFFECTED_SHARE * p:
        return NO_OUTLIERS

    distances, deviations = robust_distances(residuals.values[:, candidates])
    is_outlier = distances > OUTLIER_DISTANCE * deviations
    shares = distances**2 / np.sum(distances**2, 0)
    outlier_shares = shares * is_outlier
    is_dominated = (deviations > 0) & (outlier_shares.sum(0) > 0.5)
    is_dominated[is_dominated] = [
        not _is_mostly_constant(residuals, column) for column in candidates[is_dominated]
    ]
    shares = shares[:, is_dominated]
    outlier_shares = outlier_shares[:, is_dominated]

    by_row = outlier_shares.sum(1)
    rows = _largest_groups(np.flatnonzero(by_row), by_row, residuals)
    cluster_share = shares[rows].sum(0)
    other_outliers_share = np.delete(outlier_shares, rows, 0).sum(0)
    is_affected = (cluster_share > 0.5) & (other_outliers_share < (1 - cluster_share) / 2)
    return rows if is_affected.sum() >= MIN_AFFECTED_SHARE * p else NO_OUTLIERS
